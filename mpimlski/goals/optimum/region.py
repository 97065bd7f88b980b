"""A part of the unit cube, with guides that are fitted to the runs in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpimlski.arrays import Floats, Ints
from mpimlski.goals.optimum.aim import is_feasible
from mpimlski.goals.optimum.guide import Guide, fit_guide
from mpimlski.goals.optimum.score import Improvement
from mpimlski.goals.optimum.space import Space

MOST_RUNS = 160
"""That a guide is fitted to."""
APART = 0.02
"""Per axis, in the mean square: runs that are nearer to each other crowd."""
NOISY = 0.02
"""Noise beyond this share of a cost's range in a region makes it too small."""
UNEXPLAINED = 0.25
"""So does a guide that misses a typical run, left out, by this share of their deviation: it may be following noise."""
SAFETY = 0.7
"""A site is at most this share as far from a run that succeeded as from any that crashed."""
WARINESS = 1.0
"""Deviations by which sites keep to the side where runs succeed. A crashed run tells far less than a broken limit."""


@dataclass(frozen=True)
class Region:
    lower: Floats
    upper: Floats
    x: Floats
    """Its runs, in its own unit cube."""
    rows: Ints
    costs: Floats
    guides: list[Guide]
    """One for each cost; and a last one of crashing, if runs have."""

    def inner(self, unit: Floats) -> Floats:
        return (unit - self.lower) / (self.upper - self.lower)

    def outer(self, x: Floats) -> Floats:
        return self.lower * (1 - x) + self.upper * x

    def is_safe(self, x: Floats) -> np.ndarray:
        """Whether the nearest run is clearly one that succeeded. Beyond, no promise of the objective's is believed."""
        from scipy.spatial.distance import cdist  # slow to import

        has_crashed = np.isnan(self.costs).any(axis=1)
        if not has_crashed.any():
            return np.ones(len(x), dtype=bool)
        distances = cdist(x, self.x)
        return distances[:, ~has_crashed].min(axis=1) < SAFETY * distances[:, has_crashed].min(axis=1)

    def noise(self, column: int, cost: float) -> float:
        """The standard deviation of runs that give about this cost."""
        return self.guides[column].noise * self.guides[column].cost_per_unit(cost)

    def smoothed(self) -> Floats:
        costs = self.costs.copy()
        for cost, guide in zip(costs.T, self.guides, strict=False):
            if guide.noise:
                cost[:] = np.where(np.isnan(cost), np.nan, guide.cost(guide.believe(self.x).mean))
        return costs

    def score(self, best: float, pending: Floats | None = None) -> Improvement:
        """Of improving on a cost, which may be infinite."""
        ceilings = [guide.warped(0.0 if number else best) for number, guide in enumerate(self.guides)]
        wariness = np.where(np.arange(len(ceilings)) < self.costs.shape[1], 0, WARINESS)
        score = Improvement(self.guides, np.array(ceilings), wariness)
        if pending is None:
            return score
        x = self.inner(pending)
        return score.with_pending(np.clip(x[(np.abs(x - 0.5) < 0.5 + 1e-6).all(axis=1)], 0, 1))

    @cached_property
    def best(self) -> float:
        costs = self.smoothed()
        return float(costs[is_feasible(costs), 0].min(initial=np.inf))


def whole_cube(unit: Floats, costs: Floats) -> Region:
    """The runs are best first. Those that crowd about an optimum would make the guides too sure, and are left out."""
    rows = spread_out(unit)
    if len(rows) > MOST_RUNS:
        rest = np.random.default_rng(0).permutation(rows[MOST_RUNS // 4 :])
        rows = np.concatenate([rows[: MOST_RUNS // 4], rest])[:MOST_RUNS]
    return _region(np.zeros(unit.shape[1]), np.ones(unit.shape[1]), unit, costs, rows, is_smooth=False)


def neighbourhood(space: Space, unit: Floats, costs: Floats, centre: int) -> Region:
    """The box of the runs nearest to one. It shrinks as they gather, but not so far that noise is all it holds."""
    nearest = np.argsort(np.linalg.norm(unit - unit[centre], axis=1), kind="stable")
    succeeded = np.cumsum(np.isfinite(costs[nearest]).all(axis=1))
    count = 8 + 5 * unit.shape[1]
    while True:
        rows = nearest[succeeded <= count][:MOST_RUNS]
        reach = np.abs(unit[rows] - unit[centre]).max(axis=0)
        reach = np.maximum(reach, max(0.3 * reach.mean(), 1e-9))
        lower, upper = (space.on_levels(np.clip(unit[centre] + own, 0, 1)) for own in (-reach, reach))
        upper = np.maximum(upper, lower + 1e-13)  # where all have one level
        region = _region(lower, upper, unit, costs, rows, is_smooth=True)
        if all(map(_is_clear, region.guides[: costs.shape[1]])) or len(rows) >= min(len(unit), MOST_RUNS):
            return region
        count *= 2


def spread_out(unit: Floats) -> Ints:
    """The rows that are not close to an earlier one of them."""
    is_kept = np.ones(len(unit), dtype=bool)
    for row, point in enumerate(unit):
        if is_kept[row]:
            is_kept[row + 1 :] &= np.linalg.norm(unit[row + 1 :] - point, axis=1) > APART * np.sqrt(len(point))
    return np.flatnonzero(is_kept)


def _depths(x: Floats, has_crashed: np.ndarray) -> Floats:
    """How far each run is from the nearest of the other fate: negative if it succeeded. Unlike a step, it is smooth."""
    from scipy.spatial.distance import cdist  # slow to import

    distances = np.where(has_crashed[:, None] != has_crashed, cdist(x, x), np.inf).min(axis=1)
    return np.where(has_crashed, distances, -distances)


def _is_clear(guide: Guide) -> bool:
    return guide.noise < NOISY * guide.width and guide.unexplained < UNEXPLAINED


def _region(lower: Floats, upper: Floats, unit: Floats, costs: Floats, rows: Ints, is_smooth: bool) -> Region:
    x, costs = np.clip((unit[rows] - lower) / (upper - lower), 0, 1), costs[rows]
    is_known = np.isfinite(costs)
    guides = [fit_guide(x[own], cost[own], is_smooth=is_smooth) for own, cost in zip(is_known.T, costs.T, strict=True)]
    if not is_known.all():
        guides.append(fit_guide(x, _depths(x, np.asarray(~is_known.all(axis=1))), is_smooth=False, may_warp=False))
    return Region(lower, upper, x, rows, costs, guides)
