"""A learned model's values, gradients and error bars on the unit cube."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.inputs.box import Box
from mpimlski.methods.learned.description import ModelNumbers, model_numbers
from mpimlski.methods.learned.outputs import OutputMap
from mpimlski.methods.learned.process import Process
from mpimlski.methods.learned.smooth import SmoothValues, is_worth_smoothing


@dataclass(frozen=True)
class LearnedSurrogate:
    groups: list[list[Process]]
    """For each group of columns, the processes whose mean predicts it."""
    outputs: OutputMap
    chunk_points: ClassVar[int] = 2**12

    def numbers(self, inputs: int) -> ModelNumbers:
        return model_numbers(self.groups, self.outputs, inputs)

    @cached_property
    def _smooth(self) -> SmoothValues:
        return SmoothValues(self.numbers(self.groups[0][0].centres.shape[1]))

    def at_one_point(self, box: Box) -> Callable[[object, Floats], bool] | None:
        return self._smooth.at_one_point(box) if self.groups else None

    def columns(self, unit: Floats) -> Floats:
        means = [sum(process.values(unit) for process in group) / len(group) for group in self.groups]
        return np.concatenate([np.zeros((len(unit), 0)), *means], axis=1)

    def values(self, unit: Floats) -> Floats:
        if self.groups and is_worth_smoothing(unit):
            return self._smooth.values(unit)
        return self.outputs.bounded(self._unbounded(self.columns(unit)))

    def _unbounded(self, columns: Floats) -> Floats:
        return columns @ self.outputs.loadings + self.outputs.offset

    def gradients(self, unit: Floats) -> Floats:
        means = [sum(process.gradients(unit) for process in group) / len(group) for group in self.groups]
        slopes = self.outputs.loadings.T @ np.concatenate([np.zeros((len(unit), 0, unit.shape[1])), *means], axis=1)
        if self.outputs.has_bounds:
            slopes *= self.outputs.is_free(self._unbounded(self.columns(unit)))[:, :, None]
        return slopes

    def deviations(self, unit: Floats, noise: bool = True) -> Floats:
        """The mixture of each group's processes: their own variances, and how far they disagree."""
        means = [np.zeros((len(unit), 0))]
        variances = [np.zeros((len(unit), 0))]
        for group in self.groups:
            values, deviations = np.array([process.predict(unit, noise) for process in group]).swapaxes(0, 1)
            means.append(values.mean(axis=0))
            variances.append((deviations**2).mean(axis=0) + values.var(axis=0))
        deviations = self.in_outputs(np.concatenate(variances, axis=1), self.outputs.leftover)
        if self.outputs.has_bounds:
            return self.outputs.bounded_deviations(self._unbounded(np.concatenate(means, axis=1)), deviations)
        return deviations

    def in_outputs(self, variances: Floats, leftover: Floats | float = 0.0) -> Floats:
        """Standard deviations (..., outputs) from the variances of independent columns."""
        size = np.maximum(np.abs(self.outputs.loadings).max(axis=0, initial=0), np.finfo(np.float64).tiny)
        return np.hypot(size * np.sqrt(variances @ (self.outputs.loadings / size) ** 2), leftover)
