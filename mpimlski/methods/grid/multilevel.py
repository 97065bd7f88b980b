"""This module implements MLSKI (Georgoulis, Levesley and Subhan, 2013, section 4):

    S_0 = 0;  Delta_k = the sparse kernel-based interpolant of f - S_(k-1) on the grid of level k;
    S_k = S_(k-1) + Delta_k.

Delta_k is the combination of small anisotropic interpolants, one per sub-grid, and the ranks share those out.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpimlski.arrays import Blocks, Index
from mpimlski.methods.grid.gaussian import GaussianSubgrids
from mpimlski.methods.grid.interpolant import Interpolant, Subgrids
from mpimlski.methods.grid.interpolation.terms import Term, merge
from mpimlski.methods.grid.layout.nodes import NodeSet
from mpimlski.methods.grid.radial import RadialSubgrids
from mpimlski.methods.grid.settings import GridSettings
from mpimlski.methods.grid.worker import Worker


class Multilevel:
    """Runs the multilevel residual correction (Floater and Iske, 1996) on sparse grids, one level per call."""

    def __init__(self, worker: Worker, settings: GridSettings) -> None:
        self._worker, self._team, self._settings = worker, worker.team, settings
        self._subgrids: Subgrids = (GaussianSubgrids if worker.basis.is_tensor else RadialSubgrids)(worker, settings)
        self.owned: set[Index] = set()
        """A sub-grid stays with its rank, so that later corrections can be merged into it."""

    def next_level(
        self, coarse: Interpolant, new: NodeSet, samples: Blocks, shape: float, is_last: bool
    ) -> tuple[Interpolant, Blocks, float]:
        """Returns S_k from S_(k-1), with the new residual and largest condition number on this rank's blocks."""
        team, subgrids, multilevel = self._team, self._subgrids, self._settings.multilevel
        nodes = NodeSet(coarse.nodes.indices + new.indices, new.base)

        # 1. Rank 0 scatters the new sub-grids' multi-indices.
        self._scatter(new, shape)

        # 2. The residual f - S_(k-1) at the new nodes. The ranks' contributions are summed for each block's holder.
        predicted = subgrids.predict(coarse, new, is_last)
        f = coarse.samples | {index: samples[index] for index in predicted}
        if self._settings.fill_failed:
            f |= {index: np.where(np.isnan(f[index]), guess, f[index]) for index, guess in predicted.items()}
        residual = {index: np.subtract(f[index], guess, out=guess) for index, guess in predicted.items()}

        # 3. Each rank solves its anisotropic systems, and weights them by the combination formula.
        #    Single-level methods interpolate f itself.
        data = (coarse.residuals or {}) | residual if multilevel else f
        delta = subgrids.solve(nodes, new, self.owned, data, shape)
        team.allreduce(delta.constant)

        # 4. The combination interpolates only if the kernel is a tensor product. Else it leaves a residual everywhere.
        left = None
        if not self._worker.basis.is_tensor:
            at_nodes = self._worker.sum_at_nodes(delta.terms, nodes)
            left = {index: data[index] - delta.constant - values for index, values in at_nodes.items()}

        # 5. S_k = S_(k-1) + Delta_k.
        terms = merge(coarse.terms + delta.terms) if multilevel else delta.terms
        fine = Interpolant(nodes, coarse.constant * multilevel + delta.constant, terms, f, left)
        return fine, residual, delta.condition

    def _scatter(self, new: NodeSet, shape: float) -> None:
        self.owned.update(self._team.scatter(self._subgrids.shares(new, shape) if self._team.is_root else None))

    def restore(
        self,
        saved: Interpolant,
        levels: list[tuple[NodeSet, float]],
        read_terms: Callable[[set[Index]], list[Term]],
        is_last: bool,
    ) -> Interpolant:
        """Distributes a saved interpolant, given its levels' new nodes and shapes, and returns this rank's part."""
        for new, shape in levels:
            self._scatter(new, shape)
        with self._team.together():
            saved = replace(saved, terms=read_terms(self.owned))
        if not is_last:
            self._subgrids.restore(saved, levels)
        return saved
