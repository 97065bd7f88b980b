"""A fitted surrogate."""

import os
import uuid
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpimlski.arrays import Floats
from mpimlski.errors import InputError
from mpimlski.files.atomic import check_target
from mpimlski.inputs.bounds import Bounds, with_distributions
from mpimlski.inputs.curves.naming import Curve, curves_in
from mpimlski.inputs.curves.summary import short_names
from mpimlski.inputs.distributions import uniform
from mpimlski.inputs.named import as_floats
from mpimlski.methods.record import Level
from mpimlski.model.analysis import STATISTICS_POINTS, Analysis
from mpimlski.model.evaluation import Evaluator, thread_count
from mpimlski.model.quantiles import Probability, Sampled
from mpimlski.model.reader import model_identifier, read_record
from mpimlski.model.statistics import Sobol, Statistics
from mpimlski.model.writer import write_record
from mpimlski.options import Options
from mpimlski.parallel.team import Team
from mpimlski.validation import whole


class Model(Evaluator):
    """Call it on points (n, d), or on one point (d,). Made by `fit` and `load`.

    `workers` spreads a call over threads, and -1 takes every core. The results do not depend on it.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.record,)

    def __repr__(self) -> str:
        return f"<Model of {', '.join(short_names(self.outputs))} on {self._box}, from {self.record.count:,} samples>"

    @property
    def inputs(self) -> tuple[str, ...]:
        """Those that vary."""
        return self._box.names

    @property
    def fixed(self) -> dict[str, Any]:
        return {name: self._box.value(name, value) for _, name, value in self._box.fixed}

    @property
    def choices(self) -> dict[str, tuple[str, ...]]:
        """The names of each unordered input's values. An array holds a name's place among them, from 0."""
        return {self.inputs[axis]: levels.labels for axis, levels in self._box.choices.items()}

    @property
    def require(self) -> tuple[str, ...]:
        return self._box.require

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.record.output_names

    @property
    def curves(self) -> dict[str, Curve]:
        """By name, each with its `abscissae` and its `columns` among the outputs."""
        return curves_in(self.outputs)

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
        """The points (k, d) and values of the runs that only checked the model, or crashed; test points aside."""
        others = [samples for samples in self.record.results()[1:] if not samples.sites.is_test]
        points = np.concatenate(
            [np.zeros((0, self._box.dimension)), *(samples.sites.all_points() for samples in others)]
        )
        values = np.concatenate([np.zeros((0, self._outputs)), *(samples.values for samples in others)])
        return points, values.reshape(-1, *self._output_shape)

    @cached_property
    def analysis(self) -> Analysis:
        """What the statistics rest on."""
        return Analysis(self.record, self._surrogate, self.region)

    @cached_property
    def _uniform_analysis(self) -> Analysis:
        """With every input uniform in its own units, as an integral takes them."""
        for axis in self._box.levels:
            raise InputError(f"there is no integral over the discrete input {self.inputs[axis]}; ask for the mean")
        box = replace(
            self._box, distributions=tuple((axis, uniform(*self.bounds[axis])) for axis in self._box.logarithmic)
        )
        if box == self._box:
            return self.analysis
        return Analysis(replace(self.record, box=box), self._surrogate, self.region)

    def _ask(self, about_errors: bool = True) -> Analysis:
        self.analysis.warn(about_errors)
        return self.analysis

    def under(self, laws: Bounds) -> "Model":
        """The same surrogate, with other distributions for some of its inputs. They must lie within its box."""
        return Model(
            replace(self.record, box=with_distributions(self._box, laws, Options.tail), identifier=uuid.uuid4().hex)
        )

    def statistics(self, points: int = STATISTICS_POINTS, *, workers: int = 1) -> Statistics:
        """All the statistics, one row per output. `points` sizes the quasi-Monte Carlo, where that is needed."""
        return self._ask().statistics(_point_count(points), thread_count(workers))

    def _per_output(self, rows: Floats) -> Floats:
        return rows[0] if self.record.scalar else rows

    def mean(self, *, workers: int = 1) -> Floats:
        """Under the inputs' distributions, where runs succeed: a number, or (m,)."""
        return self._per_output(self._ask(about_errors=False).mean(thread_count(workers)))

    def integral(self, *, workers: int = 1) -> Floats:
        """Over the box, where runs succeed, in the inputs' own units, whatever their distributions and scales."""
        self._ask(about_errors=False)
        return self._per_output(self._uniform_analysis.mass(thread_count(workers)) * np.prod(self._box.widths))

    def sampled_integral(self, points: int = STATISTICS_POINTS, *, workers: int = 1) -> Sampled:
        """The integral of each output, with its error."""
        self._ask()
        mass = self._uniform_analysis.mass_with_error(_point_count(points), thread_count(workers))
        volume = np.prod(self._box.widths)
        return Sampled(mass.value * volume, mass.error * volume)

    def variance(self, *, workers: int = 1) -> Floats:
        """Without the noise of single runs."""
        return self._per_output(self._ask(about_errors=False).variance(thread_count(workers)))

    def sobol(self, *, workers: int = 1) -> Sobol:
        """Returns the first-order and total Sobol indices. NaN if runs crash in more than 5% of the box."""
        indices = self._ask().statistics(STATISTICS_POINTS, thread_count(workers)).sobol
        return Sobol(*map(self._per_output, vars(indices).values()))

    def drawn_outputs(self, points: int = STATISTICS_POINTS, *, workers: int = 1) -> Floats:
        """(replicates, n, m): the outputs at quasi-random samples of the inputs; NaN where runs crash."""
        return self._ask(about_errors=False).drawn_outputs(_point_count(points), thread_count(workers))

    def quantile(self, probability: ArrayLike, points: int = STATISTICS_POINTS, *, workers: int = 1) -> Sampled:
        """The `value` that an output, without noise, stays below with this probability, or these, and its `error`."""
        probabilities = as_floats("probability", probability)
        if not ((probabilities > 0) & (probabilities < 1)).all():
            raise InputError(f"the probability of a quantile is {probability!r}; give one between 0 and 1")
        found = self._ask().quantiles(probabilities, _point_count(points), thread_count(workers))
        return Sampled(*(part[..., 0][()] if self.record.scalar else part for part in found))

    def exceedance(self, threshold: ArrayLike, points: int = STATISTICS_POINTS, *, workers: int = 1) -> Probability:
        """The probability that each output, without noise, exceeds a threshold, or its own of (m,), and its `error`.

        If it cannot be told from 0 or 1, `below` or `above` is its bound.
        """
        thresholds = as_floats("threshold", threshold)
        if thresholds.shape not in ((), (self._outputs,)) or np.isnan(thresholds).any():
            raise InputError(f"the threshold is {threshold!r}; give one number, or one for each output")
        thresholds = np.broadcast_to(thresholds, self._outputs)
        found = self._ask().exceedance(thresholds, _point_count(points), thread_count(workers))
        return Probability(*map(self._per_output, found))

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


def _point_count(points: int) -> int:
    return whole("points", points, 16, 2**28)


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model that `fit` or `Model.save` wrote."""
    return Model(read_record(Path(path)))
