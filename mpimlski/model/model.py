"""A fitted surrogate."""

import math
import os
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpimlski.analysis.statistics import Sobol, Statistics, compute_statistics
from mpimlski.arrays import Floats
from mpimlski.checks import one_of, whole
from mpimlski.errors import InputError
from mpimlski.files.atomic import check_target
from mpimlski.model.reader import model_identifier, read_record
from mpimlski.model.writer import write_record
from mpimlski.parallel.team import Team
from mpimlski.record import Level, Record, Surrogate
from mpimlski.solvers.kernel_sum import CHUNK_POINTS

OUTSIDE = ("error", "clip", "nan", "extrapolate")
EDGE_ROUNDING = 1e-7
"""Of an axis's width: a point this close to the box is inside it."""
CHUNK_VALUES = 2**22
STATISTICS_POINTS = 2**15


class OutsideError(InputError):
    """A point is not in the box. `row` says which."""

    def __init__(self, problem: str, row: int = 0) -> None:
        super().__init__(problem)
        self.row = row


class Model:
    """Call it on points (n, d), or on one point (d,). Made by `fit` and `load`."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self._box, self._outputs = record.box, len(record.output_names)
        self._output_shape = () if record.scalar else (self._outputs,)
        ends = np.maximum(np.abs(self._box.lower), np.abs(self._box.upper))
        self._slack = EDGE_ROUNDING + 4 * np.spacing(ends) / self._box.widths
        self._statistics: dict[int, Statistics] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.record,)

    def __repr__(self) -> str:
        return f"<Model of {', '.join(self.outputs)} on {self._box}, from {self.record.count:,} samples>"

    @property
    def inputs(self) -> tuple[str, ...]:
        return self._box.names

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.record.output_names

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:
        return self._box.bounds

    @property
    def levels(self) -> list[Level]:
        """The diagnostics of each level."""
        return self.record.levels

    @property
    def error_estimate(self) -> float:
        """RMS error over standard deviation, for the worst output, estimated from the samples."""
        return self.levels[-1].error_estimate

    @property
    def error_estimates(self) -> Floats:
        """The same for each output, (m,)."""
        return self.record.estimates.copy()

    @property
    def nodes(self) -> Floats:
        """(n, d): where the samples were taken."""
        return self.record.sampled().sites.all_points()

    @property
    def samples(self) -> Floats:
        """(n,) or (n, m)."""
        return self.record.sampled().values.reshape(-1, *self._output_shape)

    @cached_property
    def _surrogate(self) -> Surrogate:
        return self.record.surrogate()

    def __call__(self, points: ArrayLike, *, outside: str = "error") -> Floats:
        """(n, d) -> (n,) or (n, m). Points beyond the box are an error, or: clip, nan, extrapolate."""
        return self._map(self._values, points, outside, ())

    def gradient(self, points: ArrayLike, *, outside: str = "error") -> Floats:
        """(n, d) -> (n, d) or (n, m, d)."""
        return self._map(self._gradients, points, outside, (self._box.dimension,))

    def std(self, points: ArrayLike, *, outside: str = "error") -> Floats:
        """A learned model's error bars, shaped as its values: the standard deviation of a new run about them."""
        return self._map(self._surrogate.deviations, points, outside, ())

    def _map(
        self, compute: Callable[[Floats], Floats], given: ArrayLike, outside: str, tail: tuple[int, ...]
    ) -> Floats:
        one_of("outside", outside, OUTSIDE)
        points, leading = self._as_rows(given)
        results = np.empty((len(points), self._outputs, *tail))
        step = min(CHUNK_POINTS, max(2**10, CHUNK_VALUES // math.prod(results.shape[1:])))
        for start in range(0, len(points), step):
            chunk = results[start : start + step]
            unit = self._box.to_unit(points[start : start + step])
            if unit.min() >= 0 and unit.max() <= 1:
                chunk[:] = compute(unit)
                continue
            beyond = ~(np.abs(unit - 0.5) <= 0.5 + self._slack)
            refused = beyond if outside in ("error", "nan") else ~np.isfinite(unit)
            if outside != "nan" and refused.any():
                raise self._refusal(points, start, refused)
            kept = np.clip(unit, -1e30, 1e30) if outside == "extrapolate" else np.clip(np.nan_to_num(unit), 0, 1)
            chunk[:] = compute(kept)
            chunk[refused.any(axis=1)] = np.nan
            if tail and outside == "clip":
                chunk *= ~beyond[:, None, :]
        return results.reshape(leading + self._output_shape + tail)[()]

    def _as_rows(self, given: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        dimension = self._box.dimension
        try:
            points = np.asarray(given)
            points = np.asarray(points.tolist()) if points.dtype.kind == "O" else points
            points = points if points.dtype.kind == "f" else points.astype(np.float64, casting="same_kind")
        except (TypeError, ValueError):
            raise InputError(f"points must be real numbers, shaped (n, {dimension})") from None
        if dimension == 1 and points.ndim < 2:
            points = points[..., None]
        if points.shape[-1:] != (dimension,):
            raise InputError(f"points has shape {points.shape}; give (n, {dimension}), for {', '.join(self.inputs)}")
        return points.reshape(-1, dimension), points.shape[:-1]

    def _refusal(self, points: Floats, start: int, refused: np.ndarray) -> OutsideError:
        row, axis = np.argwhere(refused)[0].tolist()
        point, (low, high) = points[start + row], self.bounds[axis]
        problem = f"is outside the box: {self.inputs[axis]} runs from {low!r} to {high!r}"
        if not np.isfinite(point[axis]):
            return OutsideError(
                f"the point {self._box.describe(point)} is not finite; remove it, or use --outside nan", start + row
            )
        return OutsideError(
            f"the point {self._box.describe(point)} {problem}; use --outside clip, nan or extrapolate", start + row
        )

    def _values(self, unit: Floats) -> Floats:
        return self._surrogate.values(unit)

    def _gradients(self, unit: Floats) -> Floats:
        return self._surrogate.gradients(unit) / self._box.widths

    def statistics(self, points: int = STATISTICS_POINTS) -> Statistics:
        """All the statistics, one row per output. `points` sizes the quasi-Monte Carlo, where that is needed."""
        if whole("points", points, 16, 2**28) not in self._statistics:
            self._statistics[points] = compute_statistics(self.record, self._values, points)
        return self._statistics[points]

    def _per_output(self, rows: Floats) -> Floats:
        return rows[0] if self.record.scalar else rows

    def mean(self) -> Floats:
        """Over the box: a number, or (m,)."""
        exact = self.record.exact_mean()
        return self._per_output(self.statistics().mean if exact is None else exact)

    def integral(self) -> Floats:
        return self.mean() * np.prod(self._box.widths)

    def variance(self) -> Floats:
        return self._per_output(self.statistics().variance)

    def sobol(self) -> Sobol:
        """First-order and total indices, for inputs that are uniform in the box."""
        return Sobol(*map(self._per_output, vars(self.statistics().sobol).values()))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model atomically. Under MPI any rank may call it, or all of them."""
        path = Path(path)
        try:
            check_target(path, overwrite, "pass overwrite=True to replace it")
        except InputError:
            if model_identifier(path) != self.record.identifier:  # another rank may have been quicker
                raise
        else:
            write_record(path, self.record, Team())


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model that `fit` or `Model.save` wrote."""
    return Model(read_record(Path(path)))
