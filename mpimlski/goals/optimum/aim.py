"""What is asked for, as costs: the first is to be least, and each other must be at most 0."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.errors import InputError
from mpimlski.inputs.box import Box
from mpimlski.inputs.conditions import Inequality, parse_conditions
from mpimlski.inputs.formulas import Formula, parse_formula
from mpimlski.options.optimize import OptimizeOptions


@dataclass(frozen=True)
class Aim:
    box: Box
    output_names: tuple[str, ...]
    objective: Formula
    sense: str
    """minimize or maximize."""
    limits: tuple[Inequality, ...]

    @classmethod
    def parse(cls, options: OptimizeOptions, box: Box, output_names: Sequence[str]) -> "Aim":
        names = (*output_names, *box.all_names)
        sense = "maximize" if options.minimize is None else "minimize"
        objective = parse_formula(sense, getattr(options, sense), names)
        if not objective.names:
            raise InputError(f"--{sense} is {objective.text!r}, a number; give an output's name, such as {names[0]}")
        conditions = parse_conditions("subject-to", options.subject_to or (), names)
        limits = tuple(side for condition in conditions for side in condition.sides)
        for name in objective.names.union(*(limit.names for limit in limits)) - set(output_names):
            if name in box.names and box.names.index(name) in box.choices:
                raise InputError(f"{name} is a choice and no number; have the solver give an output that follows it")
        return cls(box, tuple(output_names), objective, sense, limits)

    @property
    def sign(self) -> int:
        return 1 if self.sense == "minimize" else -1

    def costs(self, points: Floats, values: Floats) -> Floats:
        """(n, 1 + limits), with NaN where a run gives none, or was made before --require forbade it."""
        columns = self.box.columns(points, self.output_names, values)
        costs = np.column_stack([self.sign * self.objective(columns), *(-own.margin(columns) for own in self.limits)])
        for k, limit in enumerate(self.limits, start=1):
            if limit.is_strict:
                costs[costs[:, k] == 0, k] = np.finfo(np.float64).tiny
        costs[~np.isfinite(costs)] = np.nan
        costs[np.isnan(values).all(axis=1) | ~self.box.allows(points)] = np.nan
        return costs

    def shortfall(self, costs: Floats) -> str:
        """Why a run with these costs is not feasible, as the end of a sentence."""
        if np.isnan(costs[0]):
            return f"has no value of {self.objective.text}"
        return ", and ".join(
            f"has no value for {limit.text}" if np.isnan(cost) else f"breaks {limit.text} by {cost:.3g}"
            for limit, cost in zip(self.limits, costs[1:], strict=True)
            if not cost <= 0
        )


def is_feasible(costs: Floats) -> np.ndarray:
    return np.asarray(np.isfinite(costs[:, 0]) & (costs[:, 1:] <= 0).all(axis=1))


def ranking(costs: Floats) -> np.ndarray:
    """The rows, best first: feasible ones by their cost, then by how far they break limits, and last the crashed."""
    is_whole = np.isfinite(costs).all(axis=1)
    excess = np.full(len(costs), np.inf)
    if is_whole.any():
        limits = costs[is_whole, 1:]
        sizes = np.maximum(np.median(np.abs(limits), axis=0), 1e-9 * np.abs(limits).max(axis=0) + 1e-300)
        excess[is_whole] = np.maximum(limits / sizes, 0).sum(axis=1)
    return np.lexsort((np.nan_to_num(costs[:, 0]), excess, ~is_feasible(costs)))
