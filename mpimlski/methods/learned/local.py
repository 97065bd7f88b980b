"""This module configures the Gaussian process for trust regions, where it is fitted afresh for every run.

The full learned kernel is made to predict. With few runs its many hyperparameters leave it too sure of itself to
explore, and one kernel for the whole box cannot follow the last digits near an optimum. The local kernel has only a
length scale and a warp for each input (Snoek et al., 2014), and a warp of the output (Snelson et al., 2004).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.methods.learned.kernel import Embedded, LearnedKernel, Parameters, Part, Profile
from mpimlski.methods.learned.kriging import solve
from mpimlski.methods.learned.likelihood import optimise
from mpimlski.methods.learned.priors import Prior
from mpimlski.methods.learned.process import GaussianProcess
from mpimlski.methods.learned.transform import LogitTransform, PowerTransform

# All these constants are tuned on the benchmark `optimum`.
QUIET = -18.0
"""A nugget whose logarithm is at most this is rounding, and no noise."""
PRIORS = {
    "size": Prior(0.5, 1, -6, 6, 1),
    "scale": Prior(0, 0.5, -8, 6, 2),
    "growth": Prior(0, 1, -5, 5, 2),
    "below": Prior(2, 3, -16, 5, 4),
    "above": Prior(2, 3, -16, 5, 4),
    "roughness": Prior(0, 100, -14, 4, 8),
    "nugget": Prior(-28, 5, -28, 1, 10),
}
NOISE_EVIDENCE = 1.0
"""Noise is assumed only if it raises the log posterior by this much."""
EVALUATIONS, TOLERANCE = 20, 3e-5
"""They end the search for the hyperparameters."""


@dataclass(frozen=True)
class LocalKernel(LearnedKernel):
    """Mixes a Matern 5/2 kernel with a share 1 / (1 + e^roughness) of a Gaussian one, if it has that profile.

    An input x becomes the feature log(1 + (e^growth - 1) x) / growth * e^(size + scale) / sqrt(d). With a positive
    growth that is the logarithm of an input whose bounds are a factor e^growth apart.
    """

    most_nugget: float = PRIORS["nugget"].most

    @cached_property
    def parts(self) -> list[Part]:
        ones = np.ones(len(self.parameters["scale"]))
        if Profile.GAUSSIAN not in self.profiles:
            return [Part(Profile.MATERN52, 1.0, ones, None)]
        smooth = 1 / (1 + float(np.exp(self.parameters["roughness"])))
        # With this scale the two profiles curve alike at 0, so that they can share their lengths.
        return [Part(Profile.MATERN52, 1 - smooth, ones, None), Part(Profile.GAUSSIAN, smooth, 1.265 * ones, None)]

    @cached_property
    def _scales(self) -> Floats:
        return np.exp(self.parameters["size"] + self.parameters["scale"]) / np.sqrt(len(self.parameters["scale"]))

    @cached_property
    def _growth(self) -> tuple[Floats, Floats]:
        """This is the growth, kept off 0, and e^growth - 1."""
        growth = np.where(np.abs(self.parameters["growth"]) < 1e-6, 1e-6, self.parameters["growth"])
        return growth, np.expm1(growth)

    def embed(self, unit: Floats) -> Embedded:
        growth, rate = self._growth
        warped = np.log1p(rate * unit) / growth
        return Embedded(warped, unit[:, :0], (warped - 0.5) * self._scales, np.ones(len(unit)))

    def input_gradient(self, unit: Floats, at: Embedded, by_feature: Floats, by_log_amplitude: Floats) -> Floats:
        growth, rate = self._growth
        return by_feature * (self._scales * rate / growth) / (1 + rate * unit)

    def parameter_gradient(
        self, unit: Floats, at: Embedded, sums: list[Floats], by_log_amplitude: Floats
    ) -> Parameters:
        (growth, rate), by_feature = self._growth, self.by_features(sums)
        by_scale = (by_feature * at.features).sum(axis=0)
        by_growth = (by_feature * ((1 + rate) * unit / (1 + rate * unit) - at.warped)).sum(axis=0) / growth
        gradient = {"size": by_scale.sum(), "scale": by_scale, "growth": by_growth * self._scales}
        if len(sums) == 2:
            smooth = self.parts[1].amplitude
            gradient["roughness"] = (smooth * sums[0][:, 0].sum() - (1 - smooth) * sums[1][:, 0].sum()) / 2
        return gradient

    def transformed(self, values: Floats, size: float | None) -> tuple[Floats, Parameters]:
        return LogitTransform.of(self.parameters).with_unit_jacobian(values)

    def priors(self, name: str) -> Floats:
        prior = PRIORS[name]._replace(most=self.most_nugget) if name == "nugget" else PRIORS[name]
        return np.array([prior] * self.parameters[name].size)


class Prediction(NamedTuple):
    """Holds the mean and standard deviation of the warped output at some points, or the gradients of those."""

    mean: Floats
    deviation: Floats


@dataclass(frozen=True)
class LocalProcess:
    """Models one output on a trust region's unit cube. It predicts warped values, which span 0 to 1 over its runs."""

    process: GaussianProcess
    warp: LogitTransform

    @property
    def noise(self) -> float:
        """This is the noise's standard deviation after the warp, or 0 unless the runs show it plainly."""
        kernel = self.process.kernel
        return float(np.sqrt(kernel.nugget * self.process.variance[0])) if kernel.parameters["nugget"] > QUIET else 0.0

    def mean(self, x: Floats) -> Floats:
        return self.process.values(x)[:, 0]

    def values(self, x: Floats) -> Floats:
        """Returns the mean (points, 1) in the output's own units."""
        return self.warp.inverse(self.process.values(x))

    def bound_and_gradient(self, point: Floats, deviations: float) -> tuple[float, Floats]:
        """Returns the mean plus so many deviations at one point, and the gradient of that."""
        if not deviations:
            mean, gradient = self.process.at(point[None]).mean_and_gradient()
            return mean[0], gradient[0]
        at, by = self.predict_with_gradients(point[None])
        return at.mean[0] + deviations * at.deviation[0], by.mean[0] + deviations * by.deviation[0]

    def predict(self, x: Floats) -> Prediction:
        posterior = self.process.at(x)
        return Prediction(posterior.mean[:, 0], np.sqrt((posterior.variance + 1e-15) * self.process.variance))

    def predict_with_gradients(self, x: Floats) -> tuple[Prediction, Prediction]:
        posterior, prior_variance = self.process.at(x), self.process.variance
        mean, mean_gradient = posterior.mean_and_gradient()
        deviation = np.sqrt((posterior.variance + 1e-15) * prior_variance)
        deviation_gradient = posterior.variance_gradient * (prior_variance / (2 * deviation))[:, None]
        return Prediction(mean, deviation), Prediction(mean_gradient, deviation_gradient)

    def with_pending(self, x: Floats) -> "LocalProcess":
        return replace(self, process=self.process.with_pending(x))


def fit_local(x: Floats, values: Floats, *, is_smooth: bool, may_warp: bool = True) -> LocalProcess:
    """Fits by the highest posterior. Only a process that `is_smooth` has the Gaussian part."""
    least = float(values.min())
    span = float(np.ptp(values)) or abs(least) or 1.0
    u, rows = (values[:, None] - least) / span, [np.arange(len(x))]
    first = _first_kernel(x.shape[1], is_smooth)
    if may_warp:
        median = float(np.clip(np.median(u), 1e-6, 1 - 1e-6))
        first = first.changed(below=_first_shift(median), above=_first_shift(1 - median))
    exact = replace(first, most_nugget=QUIET).changed(nugget=np.array(PRIORS["nugget"].least))
    kernel: LearnedKernel = exact
    if u.any():
        kernel, cost = optimise(first, x, u, rows, EVALUATIONS, TOLERANCE)
        if kernel.parameters["nugget"] > QUIET:
            exact_kernel, exact_cost = optimise(exact, x, u, rows, EVALUATIONS, TOLERANCE)
            if exact_cost <= cost + NOISE_EVIDENCE:
                kernel = exact_kernel
    warp = replace(LogitTransform.of(kernel.parameters), least=least, span=span)
    process = solve(kernel, x, warp.forward(values[:, None]), PowerTransform(unit=0, power=1))[0]
    if not u.any():  # a constant is taken as nearly certain
        process = replace(process, variance=np.array([1e-6]))
    return LocalProcess(process, warp)


def _first_shift(median: float) -> Floats:
    """Returns the logarithm of a shift that spaces the least, the median and the greatest value about evenly."""
    return np.log(min(1.0, median**2 / max(1 - 2 * median, 1e-9) + 0.3 * median))


def _first_kernel(dimension: int, is_smooth: bool) -> LocalKernel:
    zeros = np.zeros(dimension)
    parameters = {"size": np.array(PRIORS["size"].mean), "scale": zeros, "growth": zeros, "nugget": np.array(-7.0)}
    if not is_smooth:
        return LocalKernel((Profile.MATERN52,), parameters)
    return LocalKernel((Profile.MATERN52, Profile.GAUSSIAN), parameters | {"roughness": np.array(-1.0)})
