"""Stages for Gaussians on unperturbed grids, where everything factors over the axes."""

import math
from collections.abc import Iterator

import numpy as np

from mpimlski.arrays import Blocks, Floats, Index
from mpimlski.fitting.share import Share
from mpimlski.fitting.stage import Stage
from mpimlski.grids.indices import block_size, combination_weights
from mpimlski.grids.nodes import NodeSet, gather
from mpimlski.settings import Settings
from mpimlski.solvers.axis import axis_for
from mpimlski.solvers.nodal import values_at_nodes
from mpimlski.solvers.surplus import Sweep
from mpimlski.solvers.terms import Term


class GaussianSolver:
    def __init__(self, share: Share, settings: Settings) -> None:
        self._share, self._base, self._mirrored = share, settings.base, share.space.mirrored
        self._hierarchical = settings.method == "mlski"
        self._surpluses_only = self._hierarchical and settings.start_level == settings.base and not settings.fill_failed
        self._sweeps: dict[float, Sweep] = {}
        self._last: NodeSet | None = None
        self._unshared: dict[float, Floats] = {}
        """The last level's partial sums by shape. They are summed over the ranks only if a level follows."""

    def predict(self, nodes: NodeSet, new: NodeSet, mine: list[Index], final: bool) -> Blocks:
        share = self._share
        if self._hierarchical and self._last:
            self._share_partial_sums()
        self._last = new
        with share.working():
            predicted = self._carry_surpluses(new, mine, final)
        if self._surpluses_only:
            # A block's residual concerns its owner alone, until the partial sums carry it to all.
            return predicted
        total = np.zeros((len(new), share.outputs))
        with share.working():
            blocks = new.split(total)
            for part in (predicted, *self._nodal_values(nodes)):
                for index in part.keys() & blocks.keys():
                    blocks[index] += part[index]
        return new.split(share.team.add_up(total))

    def _empty_partial_sums(self, blocks: NodeSet) -> Floats:
        return np.zeros((len(blocks), len(blocks.indices[0]) * self._share.outputs))

    def _per_block(self, blocks: NodeSet, partial_sums: Floats) -> Blocks:
        outputs = self._share.outputs
        return {index: part.reshape(len(index), -1, outputs) for index, part in blocks.split(partial_sums).items()}

    def _share_partial_sums(self) -> None:
        assert self._last is not None
        last, share = self._last, self._share
        latest = set(last.indices)
        surpluses = [term for term in share.terms if term.new_only and term.index in latest]
        for shape in sorted(set().union(*share.team.allgather({term.shape for term in surpluses}), self._sweeps)):
            partial_sums = self._unshared.pop(shape) if shape in self._sweeps else self._empty_partial_sums(last)
            blocks = self._per_block(last, partial_sums)
            for term in surpluses:
                if term.shape == shape:
                    blocks[term.index] += term.coefficients
            share.team.add_up(partial_sums)
            sweep = self._sweeps.setdefault(shape, Sweep(shape, self._base, self._mirrored, share.outputs))
            sweep.partial_sums.update(blocks)

    def _carry_surpluses(self, new: NodeSet, mine: list[Index], final: bool) -> Blocks:
        predicted: Blocks = {}
        for shape, sweep in self._sweeps.items():
            partial_sums = {}
            if not final:
                self._unshared[shape] = self._empty_partial_sums(new)
                partial_sums = self._per_block(new, self._unshared[shape])
            for index in mine:
                values = sweep.predict(index, partial_sums.get(index))
                predicted[index] = predicted[index] + values if index in predicted else values
        return predicted or {index: np.zeros((block_size(index, self._base), self._share.outputs)) for index in mine}

    def _nodal_values(self, nodes: NodeSet) -> Iterator[Blocks]:
        nodal = [term for term in self._share.terms if not term.new_only]
        for shape in sorted({term.shape for term in nodal}):
            terms = [term for term in nodal if term.shape == shape]
            yield values_at_nodes(terms, set(nodes.indices), self._base, self._mirrored)

    def solve(self, nodes: NodeSet, mine: list[Index], data: Blocks, shape: float) -> Stage:
        """In the cardinal basis the data are the coefficients: the solves happen axis by axis, on use."""
        assert self._last is not None
        share, base = self._share, self._base
        with share.working():
            if self._hierarchical and (len(nodes.indices) == 1 or len(nodes) > len(self._last)):
                terms = [Term(index, shape, data[index], new_only=True) for index in mine]
            else:
                blocks = {index: np.zeros((block_size(index, base), share.outputs)) for index in nodes.indices} | data
                terms = [
                    Term(index, shape, gather(blocks, index, base).reshape(-1, share.outputs), weight)
                    for index, weight in combination_weights(nodes.indices, base).items()
                    if index in share.owned
                ]
            conditions = [
                math.prod(axis_for(level, shape, self._mirrored).condition for level in term.index if level)
                for term in terms
            ]
        return Stage(terms, max(share.team.allgather(max(conditions, default=1.0))))
