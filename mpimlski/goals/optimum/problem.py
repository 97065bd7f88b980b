"""This module states the objective and the constraints as costs: the first is minimised, the others must be <= 0."""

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
class DesignProblem:
    box: Box
    output_names: tuple[str, ...]
    objective: Formula
    sense: str
    """This is minimize or maximize."""
    constraints: tuple[Inequality, ...]

    @classmethod
    def parse(cls, options: OptimizeOptions, box: Box, output_names: Sequence[str]) -> "DesignProblem":
        names = (*output_names, *box.all_names)
        sense = "maximize" if options.minimize is None else "minimize"
        objective = parse_formula(sense, getattr(options, sense), names)
        if not objective.names:
            raise InputError(f"--{sense} is {objective.text!r}, a number; give an output's name, such as {names[0]}")
        conditions = parse_conditions("subject-to", options.subject_to or (), names)
        problem = cls(box, tuple(output_names), objective, sense, tuple(s for own in conditions for s in own.sides))
        for name in problem.names - set(output_names):
            if name in box.names and box.names.index(name) in box.choices:
                raise InputError(f"{name} is a choice and no number; have the solver give an output that follows it")
        return problem

    @property
    def sign(self) -> int:
        return 1 if self.sense == "minimize" else -1

    @property
    def names(self) -> frozenset[str]:
        """These are the outputs and inputs that it reads."""
        return self.objective.names.union(*(constraint.names for constraint in self.constraints))

    def costs(self, points: Floats, values: Floats) -> Floats:
        """Returns (n, 1 + constraints), with NaN where a run gives none, or was made before --require forbade it."""
        columns = self.box.columns(points, self.output_names, values)
        violations = [-constraint.margin(columns) for constraint in self.constraints]
        costs = np.column_stack([self.sign * self.objective(columns), *violations])
        for k, constraint in enumerate(self.constraints, start=1):
            if constraint.is_strict:
                costs[costs[:, k] == 0, k] = np.finfo(np.float64).tiny
        costs[~np.isfinite(costs)] = np.nan
        costs[np.isnan(values).all(axis=1) | ~self.box.allows(points)] = np.nan
        return costs


def is_feasible(costs: Floats) -> np.ndarray:
    return np.asarray(np.isfinite(costs[:, 0]) & (costs[:, 1:] <= 0).all(axis=1))


def ranking(costs: Floats) -> np.ndarray:
    """Orders rows by Deb's (2000) rule: feasible ones by their cost, then by their violation, and last the crashed."""
    is_whole = np.isfinite(costs).all(axis=1)
    violation = np.full(len(costs), np.inf)
    if is_whole.any():
        constraints = costs[is_whole, 1:]
        sizes = np.maximum(np.median(np.abs(constraints), axis=0), 1e-9 * np.abs(constraints).max(axis=0) + 1e-300)
        violation[is_whole] = np.maximum(constraints / sizes, 0).sum(axis=1)
    return np.lexsort((np.nan_to_num(costs[:, 0]), violation, ~is_feasible(costs)))
