"""Which run is the best, and how much more the guides think could be gained."""

from dataclasses import dataclass, field

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.goals.optimum.aim import is_feasible, ranking
from mpimlski.goals.optimum.region import Region
from mpimlski.goals.optimum.seeker import FEWEST_RUNS, Seeker
from mpimlski.goals.optimum.space import Space
from mpimlski.methods.learned.record import LearnedRecord

HOPE = 2.0
"""Deviations in our favour, for the most that could be gained."""


@dataclass(frozen=True)
class Verdict:
    row: int
    """Among the model's runs."""
    noise: Floats
    """Per cost, about that run."""
    is_binding: np.ndarray
    """Per limit."""
    smoothed: float = np.nan
    gains: dict[str, float] = field(default_factory=lambda: dict.fromkeys(("expected", "at_most"), np.nan))


def judge(model: LearnedRecord, costs: Floats) -> Verdict:
    """`costs` are those of the model's runs."""
    count = costs.shape[1]
    if np.isfinite(costs).all(axis=1).sum() < FEWEST_RUNS or not is_feasible(costs).any():
        return Verdict(int(ranking(costs)[0]), np.zeros(count), np.zeros(count - 1, dtype=bool))
    points = np.concatenate([model.points, model.failed.reshape(-1, model.box.dimension)])
    costs = np.pad(costs, ((0, len(model.failed)), (0, 0)), constant_values=np.nan)
    allowed = np.flatnonzero(model.box.allows(points))
    seeker = Seeker(Space(model.box), points[allowed], costs[allowed], model.settings.seed)
    near, whole, random = seeker.near(0), seeker.whole, np.random.default_rng(0)
    smoothed = near.smoothed()
    # It must hold by what it gave, too.
    place = next(place for place in ranking(smoothed) if is_feasible(near.costs)[place])
    best, site = smoothed[place, 0], near.outer(near.x[place])
    score = near.score(best)
    is_binding = score.means(seeker.prospect(near, best).optimum(near.x[place]))[0] > score.ceilings - 1e-4
    offers = seeker.prospect(near, best).near_step(1, random, False), seeker.prospect(whole, best).far_step(random)
    at_most = max(_most_gain(seeker, region, site, best) for region in (near, whole))
    expected = max(offer.gain for offer in offers)
    return Verdict(
        row=int(allowed[seeker.order[near.rows[place]]]),
        noise=np.array([near.noise(column, smoothed[place, column]) for column in range(count)]),
        is_binding=is_binding[1:count],
        smoothed=best,
        gains={"expected": expected, "at_most": max(expected, at_most)},
    )


def _most_gain(seeker: Seeker, region: Region, site: Floats, best: float) -> float:
    top = seeker.prospect(region, best).optimum(np.clip(region.inner(site), 0, 1), hope=HOPE, caution=-HOPE)
    belief = region.guides[0].believe(top)
    return max(0.0, float(best - region.guides[0].cost(belief.mean - HOPE * belief.deviation)[0]))
