"""This module evaluates the limit states on the emulator, with their standard errors, in standard normal variables."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mpimlski.arrays import Floats, Ints, is_round_off
from mpimlski.goals.emulator import Emulator
from mpimlski.inputs.conditions import Condition
from mpimlski.inputs.joint import joint_of
from mpimlski.methods.learned.crashes import margin_deviation

EXTRAPOLATION_ERROR = 0.5
"""Until a run has failed, the deviation is at least this share of how far the model goes below every run.

A positive output is often modelled by its logarithm, which is sure that it never reaches 0. Tuned on `risk`.
"""


class LimitStates:
    """Has a limit state for each condition, and a last one for crashes if runs have crashed. Below 0 is failure.

    Each is in units of its spread among the runs, so that the least of them leads to the likeliest failure.
    """

    def __init__(self, emulator: Emulator, conditions: Sequence[Condition]) -> None:
        self.emulator, self.conditions, self.box = emulator, conditions, emulator.box
        self.joint = joint_of(self.box)
        self.has_crashes = len(emulator.crashed) > 0
        self.count = len(conditions) + self.has_crashes
        self.outputs = [[k for k, name in enumerate(emulator.output_names) if name in own.names] for own in conditions]
        """These are the outputs that each condition reads."""
        self.run_z = self.joint.to_normal(emulator.crashes.succeeded)
        self.crash_z = self.joint.to_normal(emulator.crashes.crashed)
        columns = self.box.columns(emulator.points, emulator.output_names, emulator.samples)
        self.has_failed = np.column_stack([condition.holds(columns) for condition in conditions])
        self.at_runs = np.column_stack([-condition.margin(columns) for condition in conditions])
        """These are the limit states (runs, conditions) in their own units, with NaN where a formula has no value."""
        known = [column[np.isfinite(column)] for column in self.at_runs.T]
        reads_outputs = np.array([len(outputs) > 0 for outputs in self.outputs])
        self.is_flat = reads_outputs & [len(own) < 2 or is_round_off(own[:, None])[0] for own in known]
        """The outputs of such a condition have never changed, so that the model knows nothing of it."""
        self.is_clipped = (self.at_runs == 0).sum(axis=0) > 2
        """Such a condition stays exactly on its limit, where the model's least ripple decides."""
        self.scales = np.array([own.std() if len(own) and own.std() > 0 else 1.0 for own in known])
        self._least_seen = np.array([own.min(initial=np.inf) for own in known]) / self.scales
        self.is_unseen = reads_outputs & ~self.has_failed.any(axis=0) & np.isfinite(self._least_seen)

    @cached_property
    def ignored(self) -> Ints:
        """These runs are left out of the model as outliers, though they are nearer to failure than it says."""
        rows = self.emulator.outliers
        if not len(rows):
            return rows
        values, deviations = (own[:, : len(self.conditions)] for own in self.with_deviations(self.run_z[rows]))
        return rows[(self.at_runs[rows] / self.scales < values - 3 * deviations).any(axis=1)]

    def points(self, z: Floats) -> Floats:
        return self.box.place_all(self.joint.from_normal(z))

    def values(self, z: Floats) -> Floats:
        unit = self.joint.from_normal(z)
        return self._values(unit, self._columns(unit))

    def with_deviations(self, z: Floats, noise: bool = True) -> tuple[Floats, Floats]:
        """Returns the limit states and their standard errors, which follow from moving each output by its own."""
        unit, names = self.joint.from_normal(z), self.emulator.output_names
        columns, spreads = self._columns(unit), self.emulator.surrogate.deviations(unit, noise)
        values = self._values(unit, columns)
        deviations = np.zeros(values.shape)
        for number, condition in enumerate(self.conditions):
            margin = condition.margin(columns)
            for k in self.outputs[number]:
                moved = [columns | {names[k]: columns[names[k]] + sign * spreads[:, k]} for sign in (-1, 1)]
                with np.errstate(invalid="ignore"):
                    change = np.fmax(*(np.abs(condition.margin(own) - margin) for own in moved))
                change = np.nan_to_num(change / self.scales[number], nan=1.0, posinf=1.0)
                deviations[:, number] = np.hypot(deviations[:, number], change)
            if self.is_unseen[number]:
                unseen = EXTRAPOLATION_ERROR * (self._least_seen[number] - values[:, number])
                deviations[:, number] = np.maximum(deviations[:, number], unseen)
        if self.has_crashes:
            deviations[:, -1] = margin_deviation(values[:, -1])
        return values, deviations

    def if_allowed(self, z: Floats, scores: Floats) -> Floats:
        """Makes the scores of a search huge beyond --require."""
        return np.where(self.joint.allows_normal(z), scores, 1e100)

    def _columns(self, unit: Floats) -> dict[str, Floats]:
        emulator = self.emulator
        return self.box.columns(self.box.place_all(unit), emulator.output_names, emulator.surrogate.values(unit))

    def _values(self, unit: Floats, columns: dict[str, Floats]) -> Floats:
        values = np.empty((len(unit), self.count))
        for number, condition in enumerate(self.conditions):
            # A condition that has no value, as by the root of a negative number, is not taken for safe.
            own = np.nan_to_num(-condition.margin(columns) / self.scales[number], nan=-1e-9, posinf=1e9, neginf=-1e9)
            if not any(side.is_strict for side in condition.sides):
                own[own == 0] = -1e-300
            values[:, number] = own
        if self.has_crashes:
            values[:, -1] = self.emulator.crashes.margin(unit)
        return values
