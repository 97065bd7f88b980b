"""How far the model is from each way to fail, and how sure of that."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mpimlski.arrays import Floats, Ints, is_round_off
from mpimlski.goals.risk.normal import NormalSpace
from mpimlski.inputs.conditions import Condition
from mpimlski.methods.learned.record import LearnedRecord

CRASH = "crash"
CRASH_DEVIATION = 0.3
"""Of the model of crashes, midway from 1 at a run that succeeded to -1 at one that crashed. At those it is sure."""
UNSEEN_DOUBT = 0.5
"""The least deviation, as a share of how far the model goes below every run, until one has failed that way.

A positive output is often modelled by its logarithm, which is sure that it never reaches 0.
"""


class Safety:
    """A column for each condition, and a last for crashes if runs have crashed. Below 0 is failure.

    Each is in units of its spread among the runs, so that the least of them leads to the likeliest failure.
    """

    def __init__(self, model: LearnedRecord, conditions: Sequence[Condition], space: NormalSpace) -> None:
        self.model, self.conditions, self.space = model, conditions, space
        self.has_crashes = len(model.crashed) > 0
        self.names = [condition.text for condition in conditions]
        if self.has_crashes:
            self.names.append(CRASH)
        self.outputs = [
            [k for k, name in enumerate(model.output_names) if name in condition.names] for condition in conditions
        ]
        """Those that each condition reads."""
        self.run_z = space.from_unit(model.box.to_unit(model.points))
        self.crash_z = space.from_unit(model.box.to_unit(model.crashed.reshape(-1, space.dimension)))
        columns = self._columns(model.points, model.samples)
        self.has_failed = np.column_stack([condition.holds(columns) for condition in conditions])
        """(runs, conditions)."""
        self.at_runs = np.column_stack([-condition.margin(columns) for condition in conditions])
        """(runs, conditions), in the conditions' own units. NaN where a run does not say."""
        known = [column[np.isfinite(column)] for column in self.at_runs.T]
        self.is_flat = np.array([len(own) < 2 or is_round_off(own[:, None])[0] for own in known])
        self.is_flat &= [len(outputs) > 0 for outputs in self.outputs]
        """Per condition: its outputs have never changed, so that the model knows nothing of it."""
        self.is_clipped = (self.at_runs == 0).sum(axis=0) > 2
        """Per condition: it stays exactly on its limit, where the model's least ripple decides."""
        self.scales = np.array([own.std() if len(own) and own.std() > 0 else 1.0 for own in known])
        self._least_seen = np.array([own.min(initial=np.inf) for own in known]) / self.scales
        self.is_unseen = ~self.has_failed.any(axis=0) & np.isfinite(self._least_seen)
        self.is_unseen &= [len(outputs) > 0 for outputs in self.outputs]

    @cached_property
    def ignored(self) -> Ints:
        """The runs that the model leaves out as suspect, though they are nearer to failure than it says."""
        rows = np.array(sorted(self.model.outliers), dtype=np.int64)
        if not len(rows):
            return rows
        values, deviations = (own[:, : len(self.conditions)] for own in self.with_deviations(self.run_z[rows]))
        return rows[(self.at_runs[rows] / self.scales < values - 3 * deviations).any(axis=1)]

    def values(self, z: Floats) -> Floats:
        unit = self.space.to_unit(z)
        columns = self._columns(self.model.box.place_all(unit), self.model.learned.values(unit))
        return self._with_crashes(unit, self._of_conditions(columns))

    def with_deviations(self, z: Floats, doubts_unseen: bool = True, noise: bool = True) -> tuple[Floats, Floats]:
        unit, model = self.space.to_unit(z), self.model
        outputs, spreads = model.learned.values(unit), model.learned.deviations(unit, noise)
        columns = self._columns(model.box.place_all(unit), outputs)
        values = self._of_conditions(columns)
        deviations = np.zeros(values.shape)
        for number, condition in enumerate(self.conditions):
            margin = condition.margin(columns)
            for k in self.outputs[number]:
                moved = [columns | {model.output_names[k]: outputs[:, k] + sign * spreads[:, k]} for sign in (-1, 1)]
                with np.errstate(invalid="ignore"):
                    change = np.fmax(*(np.abs(condition.margin(own) - margin) for own in moved))
                change = np.nan_to_num(change / self.scales[number], nan=1.0, posinf=1.0)
                deviations[:, number] = np.hypot(deviations[:, number], change)
            if doubts_unseen and self.is_unseen[number]:
                unseen = UNSEEN_DOUBT * (self._least_seen[number] - values[:, number])
                deviations[:, number] = np.maximum(deviations[:, number], unseen)
        values = self._with_crashes(unit, values)
        if self.has_crashes:
            deviations = np.column_stack([deviations, CRASH_DEVIATION * np.maximum(1 - values[:, -1] ** 2, 0)])
        return values, deviations

    def if_allowed(self, z: Floats, scores: Floats) -> Floats:
        """For a search, which must keep to --require."""
        return np.where(self.space.allows(z), scores, 1e100)

    def _columns(self, points: Floats, outputs: Floats) -> dict[str, Floats]:
        return dict(self.model.box.columns(points, self.model.output_names, outputs))

    def _of_conditions(self, columns: dict[str, Floats]) -> Floats:
        values = np.empty((len(columns[self.model.box.names[0]]), len(self.conditions)))
        for number, condition in enumerate(self.conditions):
            # A condition that has no value, as by the root of a negative number, is not taken for safe.
            own = np.nan_to_num(-condition.margin(columns) / self.scales[number], nan=-1e-9, posinf=1e9, neginf=-1e9)
            if not any(side.is_strict for side in condition.sides):
                own[own == 0] = -1e-300
            values[:, number] = own
        return values

    def _with_crashes(self, unit: Floats, values: Floats) -> Floats:
        if not self.has_crashes:
            return values
        return np.column_stack([values, self.model.margin(unit)])
