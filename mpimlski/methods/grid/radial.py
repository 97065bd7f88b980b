"""This module solves sub-grid systems that are not Kronecker products: other kernels, or perturbed sites."""

import numpy as np

from mpimlski.arrays import Blocks, Floats, Index
from mpimlski.methods.grid.interpolant import Correction, Interpolant
from mpimlski.methods.grid.interpolation.lattice import family, solve_family
from mpimlski.methods.grid.interpolation.linear import CheckedSystems
from mpimlski.methods.grid.interpolation.scattered import solve_scattered
from mpimlski.methods.grid.interpolation.terms import Term
from mpimlski.methods.grid.layout.indices import below, combination_weights
from mpimlski.methods.grid.layout.nodes import NodeSet, gather
from mpimlski.methods.grid.settings import GridSettings
from mpimlski.methods.grid.worker import Worker, balance


class RadialSubgrids:
    def __init__(self, worker: Worker, settings: GridSettings) -> None:
        self._worker, self._basis = worker, worker.basis
        self._loads = [0.0] * worker.team.size
        self._conditions: dict[tuple[Index, float], float] = {}

    def shares(self, new: NodeSet, shape: float) -> list[list[Index]]:
        return balance(self._basis, new.indices, shape, self._loads)

    def restore(self, saved: Interpolant, levels: object) -> None:
        """Does nothing, since this solver keeps no state from one level to the next."""

    def predict(self, coarse: Interpolant, new: NodeSet, is_last: bool) -> Blocks:
        predicted = self._worker.sum_at_nodes(coarse.terms, new)
        return {index: values + coarse.constant for index, values in predicted.items()}

    def solve(self, nodes: NodeSet, new: NodeSet, owned: set[Index], data: Blocks, shape: float) -> Correction:
        worker = self._worker
        weights = combination_weights(nodes.indices, nodes.base)
        mine = list(filter(owned.__contains__, weights))
        data = worker.partition.fetched(data, {block for index in mine for block in below(index, nodes.base)})
        families: dict[Index, list[Index]] = {}
        for index in mine:
            families.setdefault(family(index) if self._basis.sites is None else index, []).append(index)
        terms, constant, condition = [], np.zeros(worker.outputs), 1.0
        with worker.working("solve"):
            for key, members in families.items():
                worker.stop.check()
                systems = CheckedSystems(
                    self._basis.kernel, shape, wants_condition=(key, shape) not in self._conditions
                )
                with worker.stop.abandonable():
                    solved = self._solve(systems, members, data)
                for index, coefficients, own in zip(members, *solved, strict=True):
                    terms.append(Term(index, shape, coefficients, weights[index]))
                    constant += weights[index] * own
                condition = max(condition, self._conditions.setdefault((key, shape), systems.condition))
        return Correction(terms, constant, condition)

    def _solve(self, systems: CheckedSystems, members: list[Index], data: Blocks) -> tuple[list[Floats], Floats]:
        arrays = [gather(data, index, self._basis.base) for index in members]
        if self._basis.sites is None:
            return solve_family(systems, arrays)
        values = arrays[0].reshape(-1, self._worker.outputs)
        coefficients, constant = solve_scattered(systems, self._basis.centres(members[0]), values)
        return [coefficients], constant[None]
