"""Stages for kernels that do not factor over the axes, and for any kernel on perturbed sites.

Their combination does not interpolate, so each stage is evaluated at every node, old ones too.
"""

import numpy as np

from mpimlski.arrays import Blocks, Floats, Index
from mpimlski.fitting.share import Share
from mpimlski.fitting.stage import Stage
from mpimlski.grids.indices import combination_weights
from mpimlski.grids.nodes import NodeSet, gather
from mpimlski.solvers.lattice import family, solve_family
from mpimlski.solvers.linear import Checker
from mpimlski.solvers.scattered import solve_scattered
from mpimlski.solvers.terms import Term


class RadialSolver:
    def __init__(self, share: Share) -> None:
        self._share, self._space = share, share.space
        self._conditions: dict[tuple[Index, float], float] = {}

    def _points(self, nodes: NodeSet) -> Floats:
        return nodes.lattice() if self._space.sites is None else nodes.join(self._space.sites)

    def predict(self, nodes: NodeSet, new: NodeSet, mine: list[Index], final: bool) -> Blocks:
        return new.split(self._share.values(self._share.terms, self._points(new)) + self._share.constant)

    def solve(self, nodes: NodeSet, mine: list[Index], data: Blocks, shape: float) -> Stage:
        share = self._share
        weights = combination_weights(nodes.indices, nodes.base)
        families: dict[Index, list[Index]] = {}
        for index in filter(share.owned.__contains__, weights):
            families.setdefault(family(index) if self._space.sites is None else index, []).append(index)
        terms, constant, condition = [], np.zeros(share.outputs), 1.0
        with share.working():
            for key, members in families.items():
                share.check_stop()
                checker = Checker(self._space.kernel, shape, wants_condition=(key, shape) not in self._conditions)
                for index, coefficients, own in zip(members, *self._solve(checker, members, data), strict=True):
                    terms.append(Term(index, shape, coefficients, weights[index]))
                    constant += weights[index] * own
                condition = max(condition, self._conditions.setdefault((key, shape), checker.condition))
        share.team.add_up(constant)
        residuals = nodes.join(data) - constant - share.values(terms, self._points(nodes))
        return Stage(terms, max(share.team.allgather(condition)), constant, nodes.split(residuals))

    def _solve(self, checker: Checker, members: list[Index], data: Blocks) -> tuple[list[Floats], Floats]:
        arrays = [gather(data, index, self._space.base) for index in members]
        if self._space.sites is None:
            return solve_family(checker, arrays)
        values = arrays[0].reshape(-1, self._share.outputs)
        coefficients, constant = solve_scattered(checker, self._space.centres(members[0]), values)
        return [coefficients], constant[None]
