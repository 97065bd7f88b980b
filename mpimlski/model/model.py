"""A fitted surrogate."""

import math
import os
import uuid
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpimlski.arrays import Floats
from mpimlski.errors import InputError
from mpimlski.files.atomic import check_target
from mpimlski.inputs.bounds import Bounds, with_laws
from mpimlski.inputs.laws import uniform
from mpimlski.inputs.named import as_floats
from mpimlski.methods.record import Level, Record, Surrogate
from mpimlski.model import distribution
from mpimlski.model.distribution import Sampled
from mpimlski.model.points import as_rows, edge_slack, refusal
from mpimlski.model.reader import model_identifier, read_record
from mpimlski.model.statistics import Sobol, Statistics, compute_statistics
from mpimlski.model.writer import write_record
from mpimlski.options import Options
from mpimlski.parallel.launch import usable_cores
from mpimlski.parallel.team import Team
from mpimlski.parallel.threads import map_in_threads
from mpimlski.validation import one_of, whole

OUTSIDE = ("error", "clip", "nan", "extrapolate")
CHUNK_VALUES = 2**22
STATISTICS_POINTS = 2**15
Compute = Callable[[Floats], Floats]


def _threads(workers: int) -> int:
    return 1 if workers == 1 else len(usable_cores()) if workers == -1 else whole("workers", workers, 1, 4096)


class Model:
    """Call it on points (n, d), or on one point (d,). Made by `fit` and `load`.

    `workers` spreads a call over threads, and -1 takes every core. The results do not depend on it.
    """

    def __init__(self, record: Record) -> None:
        self.record = record
        self._box, self._outputs = record.box, len(record.output_names)
        self._output_shape = () if record.scalar else (self._outputs,)
        self._statistics: dict[int, Statistics] = {}
        self._drawn: dict[int, Floats] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.record,)

    def __repr__(self) -> str:
        return f"<Model of {', '.join(self.outputs)} on {self._box}, from {self.record.count:,} samples>"

    @property
    def inputs(self) -> tuple[str, ...]:
        """Those that vary."""
        return self._box.names

    @property
    def fixed(self) -> dict[str, float]:
        return {name: value for _, name, value in self._box.fixed}

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.record.output_names

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:
        return self._box.bounds

    @property
    def levels(self) -> list[Level]:
        """The diagnostics of each level, or of each round of a learned model."""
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

    @property
    def checks(self) -> tuple[Floats, Floats]:
        """The points (k, d) and values of the runs that only checked the model, or failed; test points aside."""
        others = [samples for samples in self.record.results()[1:] if not samples.sites.is_test]
        points = np.concatenate(
            [np.zeros((0, self._box.dimension)), *(samples.sites.all_points() for samples in others)]
        )
        values = np.concatenate([np.zeros((0, self._outputs)), *(samples.values for samples in others)])
        return points, values.reshape(-1, *self._output_shape)

    @cached_property
    def _surrogate(self) -> Surrogate:
        return self.record.surrogate()

    @cached_property
    def _at_one_point(self) -> Callable[[object, Floats], bool] | None:
        return self._surrogate.at_one_point(self._box)

    def __call__(self, points: ArrayLike, *, outside: str = "error", workers: int = 1) -> Floats:
        """(n, d) -> (n,) or (n, m). Points beyond the box are an error, or: clip, nan, extrapolate."""
        if (quickly := self._at_one_point) and outside == "error" and type(points) in (np.ndarray, list, tuple):
            values = np.empty(self._outputs)
            if quickly(points, values):
                values = values[None] if getattr(points, "ndim", 1) == 2 or self._box.dimension == 1 else values
                return values[..., 0][()] if self.record.scalar else values
        return self._map(self._surrogate.values, points, outside, (), workers)

    def gradient(self, points: ArrayLike, *, outside: str = "error", workers: int = 1) -> Floats:
        """(n, d) -> (n, d) or (n, m, d)."""
        return self._map(self._gradients, points, outside, (self._box.dimension,), workers)

    def std(self, points: ArrayLike, *, outside: str = "error", workers: int = 1) -> Floats:
        """A learned model's error bars, shaped as its values: the standard deviation of a new run about them."""
        return self._map(self._surrogate.deviations, points, outside, (), workers)

    def _gradients(self, unit: Floats) -> Floats:
        return self._surrogate.gradients(unit) / self._box.stretch(unit)[:, None]

    def _map(self, compute: Compute, given: ArrayLike, outside: str, tail: tuple[int, ...], workers: int) -> Floats:
        one_of("outside", outside, OUTSIDE)
        points, leading = as_rows(given, self._box)

        def chunk(rows: slice) -> Floats:
            unit = self._box.to_unit(points[rows])
            if unit.min() >= 0 and unit.max() <= 1:
                return compute(unit)
            beyond = ~(np.abs(unit - 0.5) <= 0.5 + edge_slack(self._box, points.dtype))
            refused = beyond if outside in ("error", "nan") else ~np.isfinite(unit)
            for axis in self._box.logarithmic * (outside == "extrapolate"):
                refused[:, axis] |= points[rows, axis] <= 0
            if outside != "nan" and refused.any():
                raise refusal(self._box, points[rows], refused, rows.start)
            results = compute(
                np.clip(unit, -1e30, 1e30) if outside == "extrapolate" else np.clip(np.nan_to_num(unit), 0, 1)
            )
            results[refused.any(axis=1)] = np.nan
            return results * ~beyond[:, None, :] if tail and outside == "clip" else results

        return self._in_chunks(chunk, len(points), tail, workers).reshape(leading + self._output_shape + tail)[()]

    def _in_chunks(self, compute: Callable[[slice], Floats], count: int, tail: tuple[int, ...], workers: int) -> Floats:
        threads = _threads(workers)
        most = min(self._surrogate.chunk_points, max(2**8, CHUNK_VALUES // (self._outputs * math.prod(tail))))
        if 0 < count <= (most if tail else self._surrogate.chunk_points):
            return compute(slice(0, count))
        # The chunks are the same for any number of threads, and so are the results.
        results, step = (
            np.empty((count, self._outputs, *tail)),
            most if count > 2 * most else max(1, -(-count // 2)),
        )

        def fill(start: int) -> None:
            results[start : start + step] = compute(slice(start, start + step))

        map_in_threads(fill, range(0, count, step), threads)
        return results

    def _at_uniform(self, uniform: Floats, workers: int) -> Floats:
        """(n, outputs), at the points that uniform numbers stand for under the inputs' laws."""
        spare = -(-_threads(workers) // distribution.REPLICATES)  # the replicates have a thread each already
        return self._in_chunks(
            lambda rows: self._surrogate.values(self._box.draw(uniform[rows])), len(uniform), (), spare
        )

    def under(self, laws: Bounds) -> "Model":
        """The same surrogate, with other laws for some of its inputs. They must lie within its box."""
        return Model(replace(self.record, box=with_laws(self._box, laws, Options.tail), identifier=uuid.uuid4().hex))

    def statistics(self, points: int = STATISTICS_POINTS, *, workers: int = 1) -> Statistics:
        """All the statistics, one row per output. `points` sizes the quasi-Monte Carlo, where that is needed."""
        if whole("points", points, 16, 2**28) not in self._statistics:
            self._statistics[points] = compute_statistics(
                self.record, partial(self._at_uniform, workers=workers), points, _threads(workers)
            )
        return self._statistics[points]

    def _per_output(self, rows: Floats) -> Floats:
        return rows[0] if self.record.scalar else rows

    def _sampled_mean(self, points: int = STATISTICS_POINTS, workers: int = 1) -> Sampled:
        if (exact := self.record.exact_mean()) is not None:
            return Sampled(exact, np.zeros_like(exact))
        statistics = self.statistics(points, workers=workers)
        return Sampled(statistics.mean, statistics.mean_error)

    def mean(self, *, workers: int = 1) -> Floats:
        """Under the inputs' laws: a number, or (m,)."""
        return self._per_output(self._sampled_mean(workers=workers).value)

    def integral(self, *, workers: int = 1) -> Floats:
        """Over the box, in the inputs' own units, whatever their laws and scales."""
        return self._per_output(self.sampled_integral(workers=workers).value)

    def sampled_integral(self, points: int = STATISTICS_POINTS, *, workers: int = 1) -> Sampled:
        """The integral of each output with its sampling error, which is 0 where it is exact."""
        box = replace(self._box, laws=tuple((axis, uniform(*self.bounds[axis])) for axis in self._box.logarithmic))
        mean = (self if box == self._box else Model(replace(self.record, box=box)))._sampled_mean(points, workers)
        return Sampled(mean.value * np.prod(box.widths), mean.error * np.prod(box.widths))

    def variance(self, *, workers: int = 1) -> Floats:
        return self._per_output(self.statistics(workers=workers).variance)

    def sobol(self, *, workers: int = 1) -> Sobol:
        """First-order and total indices, under the inputs' laws."""
        return Sobol(*map(self._per_output, vars(self.statistics(workers=workers).sobol).values()))

    def drawn_outputs(self, points: int = STATISTICS_POINTS, *, workers: int = 1) -> Floats:
        """(replicates, n, m): the outputs at quasi-random inputs that follow the laws."""
        if whole("points", points, 16, 2**28) not in self._drawn:
            evaluate = partial(self._at_uniform, workers=workers)
            drawn = distribution.replicated(evaluate, self._box.dimension, points, _threads(workers))
            self._drawn = {points: np.array(drawn)}
        return self._drawn[points]

    def quantile(self, probability: ArrayLike, points: int = STATISTICS_POINTS, *, workers: int = 1) -> Sampled:
        """The `value` that an output stays below with this probability, or these, and its sampling `error`."""
        probabilities = as_floats("probability", probability)
        if not ((probabilities > 0) & (probabilities < 1)).all():
            raise InputError(f"the probability of a quantile is {probability!r}; give one between 0 and 1")
        found = distribution.quantiles(self.drawn_outputs(points, workers=workers), probabilities)
        return Sampled(*(part[..., 0][()] if self.record.scalar else part for part in found))

    def exceedance(self, threshold: ArrayLike, points: int = STATISTICS_POINTS, *, workers: int = 1) -> Sampled:
        """The probability that each output exceeds a threshold, or its own of (m,), and its sampling `error`."""
        thresholds = as_floats("threshold", threshold)
        if thresholds.shape not in ((), (self._outputs,)) or np.isnan(thresholds).any():
            raise InputError(f"the threshold is {threshold!r}; give one number, or one for each output")
        return Sampled(
            *map(self._per_output, distribution.exceedance(self.drawn_outputs(points, workers=workers), thresholds))
        )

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
