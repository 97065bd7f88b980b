"""A guide: a plain Gaussian process of one cost in one region, cheap enough to fit afresh for every run.

The learned kernel is made to predict. With few runs its many parameters leave it too sure of itself to explore, and
one kernel for the whole box cannot follow the last digits near an optimum.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.goals.optimum.posterior import CENTRE, Parameters, correlations_of, solve, whitener_of
from mpimlski.goals.optimum.warp import bent

LEAST_NUGGET = -28.0
"""A logarithm, as are all parameters but the bends."""
QUIET = -18.0
"""A nugget up to here is rounding."""
EVIDENCE = 1.0
"""Of log posterior, by which noise must explain the runs better than its absence."""
EVALUATIONS = 40


class Belief(NamedTuple):
    """Of the warped cost at points (n, d), with the derivatives (n, d) if they were asked for."""

    mean: Floats
    deviation: Floats
    mean_slopes: Floats
    deviation_slopes: Floats


@dataclass(frozen=True)
class Guide:
    """Its points are in the region's own unit cube. Its beliefs are in units of its prior deviation."""

    parameters: Parameters
    least: float
    span: float
    """The cost is least + span * u."""
    offset: float
    size: float
    """The warped cost is offset + size * belief."""
    features: Floats
    weights: Floats
    whitener: Floats
    """The inverse of the lower Cholesky factor."""
    misfit: float
    """Minus the log posterior."""
    unexplained: float
    """The median error of a run that is left out, over the standard deviation of the runs."""

    def warped(self, costs: Floats | float) -> Floats:
        return (self.parameters.warp(np.asarray((costs - self.least) / self.span)) - self.offset) / self.size

    def cost(self, warped: Floats | float) -> Floats:
        return self.least + self.span * self.parameters.warp.inverse(np.asarray(self.offset + self.size * warped))

    def cost_per_unit(self, cost: float) -> float:
        return float(self.span * self.size / self.parameters.warp.slope(np.asarray((cost - self.least) / self.span)))

    @property
    def width(self) -> float:
        """The range of its runs, warped."""
        return float(self.parameters.warp(np.ones(())) / self.size)

    @property
    def noise(self) -> float:
        """Warped; 0 unless the runs show it plainly."""
        return float(np.exp(self.parameters.nugget / 2)) if self.parameters.nugget > QUIET else 0.0

    def believe(self, x: Floats, slopes: bool = False) -> Belief:
        p = self.parameters
        value, by_x, _ = bent(x, p.bends)
        features = (value - 0.5) * np.exp(p.scales)
        correlations, falls, _ = correlations_of(features, self.features, p.rough_share)
        whitened = correlations @ self.whitener.T
        deviation = np.sqrt(np.maximum(1 - np.einsum("ij,ij->i", whitened, whitened), 0) + 1e-15)
        if not slopes:
            return Belief(correlations @ self.weights, deviation, x, x)
        # d k(x, y) / dx = -falls * (x - y), in features
        pulls = falls * np.array([np.broadcast_to(self.weights, falls.shape), whitened @ self.whitener])
        by_feature = pulls @ self.features - pulls.sum(axis=2, keepdims=True) * features
        by_feature *= by_x * np.exp(p.scales)
        return Belief(correlations @ self.weights, deviation, by_feature[0], -by_feature[1] / deviation[:, None])

    def with_pending(self, x: Floats) -> "Guide":
        """The same means, and the deviations that will be left once these points are run too."""
        p = self.parameters
        features = np.concatenate([self.features, (bent(x, p.bends)[0] - 0.5) * np.exp(p.scales)])
        whitener = whitener_of(correlations_of(features, features, p.rough_share)[0], p.nugget)
        return replace(self, features=features, weights=np.pad(self.weights, (0, len(x))), whitener=whitener)


def fit_guide(x: Floats, costs: Floats, *, is_smooth: bool, may_warp: bool = True) -> Guide:
    """By the highest posterior. Only a guide that `is_smooth` may prefer the Gaussian kernel to Matern's."""
    guide = _fit(x, costs, is_smooth, may_warp, may_be_noisy=True)
    if not guide.noise:
        return guide
    exact = _fit(x, costs, is_smooth, may_warp, may_be_noisy=False)
    return guide if guide.misfit + EVIDENCE < exact.misfit else exact


def _fit(x: Floats, costs: Floats, is_smooth: bool, may_warp: bool, may_be_noisy: bool) -> Guide:
    from scipy.optimize import minimize  # slow to import

    dimension, least = x.shape[1], float(costs.min())
    span = float(np.ptp(costs)) or abs(least) or 1.0
    u = (costs - least) / span
    start, lowest, highest, steps = np.array(_ranges(u, dimension, is_smooth, may_warp, may_be_noisy)).T
    steps = steps / np.sqrt(len(x))

    def objective(scaled: Floats) -> tuple[float, Floats]:
        solved = solve(Parameters.of(scaled * steps), x, u)
        return solved.misfit, solved.slopes * steps

    best = start
    if not u.any():
        best[-1] = QUIET
    else:
        bounds = np.column_stack([lowest, highest]) / steps[:, None]
        options = {"maxfun": EVALUATIONS, "maxcor": 30, "ftol": 3e-5, "gtol": 0.02, "maxls": 6}
        best = steps * minimize(objective, start / steps, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    parameters = Parameters.of(best)
    misfit, _, offset, size, features, weights, whitener = solve(parameters, x, u)
    errors = size * np.abs(weights) / (whitener**2).sum(axis=0)
    unexplained = float(np.median(errors) / (parameters.warp(u).std() or 1))
    return Guide(parameters, least, span, offset, size, features, weights, whitener, misfit, unexplained)


class _Range(NamedTuple):
    start: float
    least: float
    most: float
    step: float = 1.0
    """The optimiser's unit for the parameter."""


def _ranges(u: Floats, dimension: int, is_smooth: bool, may_warp: bool, may_be_noisy: bool) -> list[_Range]:
    """In the order of `Parameters`."""
    ranges = [_Range(CENTRE - np.log(dimension) / 2, -6, 5)] * dimension + [_Range(0, -5, 5)] * dimension
    middle = np.clip(np.median(u), 1e-6, 1 - 1e-6)
    for side in (middle, 1 - middle):
        # This start spaces the least, the median and the greatest cost about evenly.
        shift = np.log(min(1.0, side**2 / max(1 - 2 * side, 1e-9) + 0.3 * side))
        ranges.append(_Range(shift, -16, 5, step=2) if may_warp else _Range(5, 5, 5))
    roughness = _Range(-1, -14, 4, step=4) if is_smooth else _Range(20, 20, 20)
    if may_be_noisy:
        return [*ranges, roughness, _Range(-7, LEAST_NUGGET, 1, step=5)]
    return [*ranges, roughness, _Range(LEAST_NUGGET, LEAST_NUGGET, QUIET, step=5)]
