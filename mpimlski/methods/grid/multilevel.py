"""This module implements MLSKI (Georgoulis, Levesley and Subhan, 2013, section 4):

    S_0 = 0;  Delta_k = the sparse kernel-based interpolant of f - S_(k-1) on the grid of level k;
    S_k = S_(k-1) + Delta_k.

Delta_k is the combination of small anisotropic interpolants, one per sub-grid, and the ranks share those out.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpimlski.arrays import Blocks, Floats, Index
from mpimlski.methods.grid.gaussian import GaussianSubgrids
from mpimlski.methods.grid.interpolant import Interpolant, Subgrids
from mpimlski.methods.grid.interpolation.terms import Term, merge
from mpimlski.methods.grid.layout.nodes import NodeSet
from mpimlski.methods.grid.radial import RadialSubgrids
from mpimlski.methods.grid.settings import GridSettings
from mpimlski.methods.grid.worker import Worker, balance


class Multilevel:
    """Runs the multilevel residual correction (Floater and Iske, 1996) on sparse grids, one level per call."""

    def __init__(self, worker: Worker, settings: GridSettings) -> None:
        self._worker, self._team, self._settings = worker, worker.team, settings
        self._subgrids: Subgrids = (GaussianSubgrids if worker.basis.is_tensor else RadialSubgrids)(worker, settings)
        self._loads = [0.0] * self._team.size
        self.owned: set[Index] = set()
        """A sub-grid stays with its rank, so that later corrections can be merged into it."""

    def next_level(
        self, coarse: Interpolant, new: NodeSet, samples: Floats, shape: float, is_last: bool
    ) -> tuple[Interpolant, Blocks, float]:
        """Returns S_k from S_(k-1), with the new residual and largest condition number on this rank's blocks."""
        team, subgrids, multilevel = self._team, self._subgrids, self._settings.multilevel
        nodes = NodeSet(coarse.nodes.indices + new.indices, new.base)

        # 1. Rank 0 scatters the new sub-grids' multi-indices.
        mine = self._scatter(new, shape)

        # 2. The residual f - S_(k-1) at the new nodes, from the ranks' contributions.
        for contribution in subgrids.partial_sums(coarse):
            team.allreduce(contribution)
        predicted = subgrids.predict(coarse, new, mine, is_last)
        if not subgrids.owner_suffices:
            predicted = new.split(team.allreduce(new.join(predicted)))
        if self._settings.fill_failed:
            samples = np.where(np.isnan(samples), new.join(predicted), samples)
        f = coarse.samples | new.split(samples)
        residual = {index: np.subtract(f[index], guess, out=guess) for index, guess in predicted.items()}

        # 3. Each rank solves its anisotropic systems, and weights them by the combination formula.
        #    Single-level methods interpolate f itself.
        data = (coarse.residuals or {}) | residual if multilevel else f
        delta = subgrids.solve(nodes, mine, self.owned, data, shape)
        team.allreduce(delta.constant)

        # 4. The combination interpolates only if the kernel is a tensor product. Else it leaves a residual everywhere.
        left = None
        if not self._worker.basis.is_tensor:
            at_nodes = team.allreduce(self._worker.contribution(delta.terms, self._worker.basis.lattice(nodes)))
            left = nodes.split(nodes.join(data) - delta.constant - at_nodes)

        # 5. S_k = S_(k-1) + Delta_k.
        terms = merge(coarse.terms + delta.terms) if multilevel else delta.terms
        fine = Interpolant(nodes, coarse.constant * multilevel + delta.constant, terms, f, left)
        return fine, {index: residual[index] for index in mine}, delta.condition

    def _scatter(self, new: NodeSet, shape: float) -> list[Index]:
        team = self._team
        mine = team.scatter(balance(self._worker.basis, new.indices, shape, self._loads) if team.is_root else None)
        self.owned.update(mine)
        return mine

    def restore(
        self,
        saved: Interpolant,
        levels: list[tuple[NodeSet, float]],
        read_terms: Callable[[set[Index]], list[Term]],
        is_last: bool,
    ) -> Interpolant:
        """Distributes a saved interpolant, given its levels' new nodes and shapes, and returns this rank's part."""
        shares = [(new, self._scatter(new, shape)) for new, shape in levels]
        with self._team.together():
            saved = replace(saved, terms=read_terms(self.owned))
        if not is_last:
            self._subgrids.restore(saved, shares, self._team.allreduce)
        return saved
