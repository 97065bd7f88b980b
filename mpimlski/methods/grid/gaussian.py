"""This module solves Gaussian sub-grid systems on unperturbed grids, where they are Kronecker products."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from mpimlski.arrays import Blocks, Index
from mpimlski.methods.grid.interpolant import Correction, Interpolant
from mpimlski.methods.grid.interpolation.axis import axis_for
from mpimlski.methods.grid.interpolation.lattice import family
from mpimlski.methods.grid.interpolation.nodal import values_at_nodes
from mpimlski.methods.grid.interpolation.surplus import PartialSums
from mpimlski.methods.grid.interpolation.terms import Term
from mpimlski.methods.grid.layout.indices import below, block_size, combination_weights
from mpimlski.methods.grid.layout.nodes import NodeSet, gather
from mpimlski.methods.grid.layout.spacing import Spacing
from mpimlski.methods.grid.poles import carry_level
from mpimlski.methods.grid.settings import GridSettings
from mpimlski.methods.grid.worker import Worker


class GaussianSubgrids:
    def __init__(self, worker: Worker, settings: GridSettings) -> None:
        self._worker, self._partition = worker, worker.partition
        self._base, self._spacing = settings.base, settings.spacing
        self._hierarchical = settings.method == "mlski"
        self._has_nodal_terms = not self._hierarchical or settings.start_level > settings.base
        self._sums: dict[float, PartialSums] = {}
        self._is_last = False

    def shares(self, new: NodeSet, shape: float) -> list[list[Index]]:
        return self._partition.shares(new.indices)

    def predict(self, coarse: Interpolant, new: NodeSet, is_last: bool) -> Blocks:
        predicted = self._carried(new, is_last)
        if self._has_nodal_terms:
            targets = {*coarse.nodes.indices, *new.indices}
            parts: Blocks = {}
            with self._worker.working("evaluate"):
                for values in self._nodal_values(coarse.terms, targets):
                    parts |= {index: values[index] + parts.get(index, 0) for index in new.indices if index in values}
            self._partition.add_to_holders(predicted, parts)
        return predicted

    def restore(self, saved: Interpolant, levels: list[tuple[NodeSet, float]]) -> None:
        """Rebuilds the partial sums, which are d times the size of the model and so are not saved."""
        surpluses = {term.index: term for term in saved.terms if term.new_only}
        for number, (new, shape) in enumerate(levels):
            self._carried(new, is_last=False)
            if self._takes_surpluses(new, is_first=not number):
                self._keep([surpluses[index] for index in self._partition.own(new).indices], shape)

    def _carried(self, new: NodeSet, is_last: bool) -> Blocks:
        """Returns the surpluses' part of the prediction. A last level keeps no partial sums."""
        own, self._is_last = self._partition.own(new), is_last
        totals = own.split(np.zeros((len(own), self._worker.outputs)))
        for sums in self._sums.values():
            carry_level(self._worker, sums, new, totals, is_last)
        if is_last:
            self._sums = {}
        return totals

    def _takes_surpluses(self, new: NodeSet, is_first: bool) -> bool:
        """Returns whether a level's terms are surpluses. A first level of several blocks is combined as SKI is."""
        return self._hierarchical and not (is_first and len(new.indices) > 1)

    def _keep(self, surpluses: list[Term], shape: float) -> None:
        sums = self._sums.setdefault(shape, PartialSums(shape, self._base, self._spacing, self._worker.outputs))
        for term in surpluses:
            if term.index not in sums.blocks:
                sums.blocks[term.index] = np.zeros((len(term.index), *term.coefficients.shape))
            sums.blocks[term.index] += term.coefficients

    def _nodal_values(self, terms: list[Term], targets: set[Index]) -> Iterator[Blocks]:
        nodal = [term for term in terms if not term.new_only]
        for shape in sorted({term.shape for term in nodal}):
            terms = [term for term in nodal if term.shape == shape]
            yield values_at_nodes(terms, targets, self._base, self._spacing)

    def solve(self, nodes: NodeSet, new: NodeSet, owned: set[Index], data: Blocks, shape: float) -> Correction:
        """Returns the data as coefficients in the cardinal basis. The solves happen per axis, on evaluation."""
        worker = self._worker
        if self._takes_surpluses(new, is_first=len(nodes) == len(new)):
            with worker.working("solve"):
                terms = [Term(index, shape, data[index], new_only=True) for index in new.indices if index in owned]
                if not self._is_last:
                    self._keep(terms, shape)
        else:
            terms = self._combination(nodes, owned, data, shape)
        conditions = [_condition(family(term.index), term.shape, self._spacing) for term in terms]
        return Correction(terms, np.zeros(worker.outputs), max(conditions, default=1.0))

    def _combination(self, nodes: NodeSet, owned: set[Index], data: Blocks, shape: float) -> list[Term]:
        base, outputs = self._base, self._worker.outputs
        weights = {i: weight for i, weight in combination_weights(nodes.indices, base).items() if i in owned}
        wanted = {block for index in weights for block in below(index, base)}
        data = self._partition.fetched(data, wanted)
        with self._worker.working("solve"):
            data |= {index: np.zeros((block_size(index, base), outputs)) for index in wanted - data.keys()}
            return [Term(i, shape, gather(data, i, base).reshape(-1, outputs), weight) for i, weight in weights.items()]


@lru_cache(maxsize=4096)
def _condition(levels: Index, shape: float, spacing: Spacing) -> float:
    return math.prod(axis_for(level, shape, spacing).condition for level in levels)
