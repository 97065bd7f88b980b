"""This module solves Gaussian sub-grid systems on unperturbed grids, where they are Kronecker products."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from mpimlski.arrays import Blocks, Floats, Index
from mpimlski.methods.grid.interpolant import Correction, Interpolant
from mpimlski.methods.grid.interpolation.axis import axis_for
from mpimlski.methods.grid.interpolation.lattice import family
from mpimlski.methods.grid.interpolation.nodal import values_at_nodes
from mpimlski.methods.grid.interpolation.surplus import PartialSums
from mpimlski.methods.grid.interpolation.terms import Term
from mpimlski.methods.grid.layout.indices import block_size, combination_weights
from mpimlski.methods.grid.layout.nodes import NodeSet, gather
from mpimlski.methods.grid.layout.spacing import Spacing
from mpimlski.methods.grid.settings import GridSettings
from mpimlski.methods.grid.worker import Worker


class GaussianSubgrids:
    def __init__(self, worker: Worker, settings: GridSettings) -> None:
        self._worker, self._base, self._spacing = worker, settings.base, settings.spacing
        self._hierarchical = settings.method == "mlski"
        self.owner_suffices = self._hierarchical and settings.start_level == settings.base and not settings.fill_failed
        self._sums: dict[float, PartialSums] = {}
        self._last: NodeSet | None = None
        self._unshared: dict[float, Floats] = {}
        """These are the last level's partial sums, by shape. They are summed over the ranks only if a level follows."""

    def predict(self, coarse: Interpolant, new: NodeSet, mine: list[Index], is_last: bool) -> Blocks:
        self._last = new
        with self._worker.working("evaluate"):
            predicted = self._carry_surpluses(new, mine, is_last)
            if self.owner_suffices:
                return predicted
            blocks = new.split(np.zeros((len(new), self._worker.outputs)))
            for part in (predicted, *self._nodal_values(coarse.terms, {*coarse.nodes.indices, *new.indices})):
                for index in part.keys() & blocks.keys():
                    blocks[index] += part[index]
        return blocks

    def restore(
        self, saved: Interpolant, levels: list[tuple[NodeSet, list[Index]]], allreduce: Callable[[Floats], Floats]
    ) -> None:
        """Rebuilds the partial sums, which are d times the size of the model and so are not saved."""
        for new, mine in levels:
            for contribution in self.partial_sums(saved):
                allreduce(contribution)
            self._last = new
            self._carry_surpluses(new, mine, False)

    def _empty_partial_sums(self, blocks: NodeSet) -> Floats:
        return np.zeros((len(blocks), len(blocks.indices[0]) * self._worker.outputs))

    def _per_block(self, blocks: NodeSet, partial_sums: Floats) -> Blocks:
        outputs = self._worker.outputs
        return {index: part.reshape(len(index), -1, outputs) for index, part in blocks.split(partial_sums).items()}

    def partial_sums(self, coarse: Interpolant) -> list[Floats]:
        if not self._hierarchical or self._last is None:
            return []
        last, latest, contributions = self._last, set(self._last.indices), []
        surpluses = [term for term in coarse.terms if term.new_only and term.index in latest]
        for shape in sorted(set().union(*self._worker.team.allgather({term.shape for term in surpluses}), self._sums)):
            contributions.append(self._unshared.pop(shape) if shape in self._sums else self._empty_partial_sums(last))
            blocks = self._per_block(last, contributions[-1])
            for term in surpluses:
                if term.shape == shape:
                    blocks[term.index] += term.coefficients
            sums = self._sums.setdefault(shape, PartialSums(shape, self._base, self._spacing, self._worker.outputs))
            sums.extend(blocks)
        return contributions

    def _carry_surpluses(self, new: NodeSet, mine: list[Index], is_last: bool) -> Blocks:
        predicted: Blocks = {}
        for shape, sums in self._sums.items():
            partial_sums = {}
            if not is_last:
                self._unshared[shape] = self._empty_partial_sums(new)
                partial_sums = self._per_block(new, self._unshared[shape])
            for index in mine:
                values = sums.predict(index, partial_sums.get(index))
                predicted[index] = predicted[index] + values if index in predicted else values
        return predicted or {index: np.zeros((block_size(index, self._base), self._worker.outputs)) for index in mine}

    def _nodal_values(self, terms: list[Term], targets: set[Index]) -> Iterator[Blocks]:
        nodal = [term for term in terms if not term.new_only]
        for shape in sorted({term.shape for term in nodal}):
            terms = [term for term in nodal if term.shape == shape]
            yield values_at_nodes(terms, targets, self._base, self._spacing)

    def solve(self, nodes: NodeSet, mine: list[Index], owned: set[Index], data: Blocks, shape: float) -> Correction:
        """Returns the data as coefficients in the cardinal basis. The solves happen per axis, on evaluation."""
        assert self._last is not None
        worker, base = self._worker, self._base
        with worker.working("solve"):
            if self._hierarchical and (len(nodes.indices) == 1 or len(nodes) > len(self._last)):
                terms = [Term(index, shape, data[index], new_only=True) for index in mine]
            else:
                blocks = {index: np.zeros((block_size(index, base), worker.outputs)) for index in nodes.indices} | data
                terms = [
                    Term(index, shape, gather(blocks, index, base).reshape(-1, worker.outputs), weight)
                    for index, weight in combination_weights(nodes.indices, base).items()
                    if index in owned
                ]
            conditions = [_condition(family(term.index), term.shape, self._spacing) for term in terms]
        return Correction(terms, np.zeros(worker.outputs), max(conditions, default=1.0))


@lru_cache(maxsize=4096)
def _condition(levels: Index, shape: float, spacing: Spacing) -> float:
    return math.prod(axis_for(level, shape, spacing).condition for level in levels)
