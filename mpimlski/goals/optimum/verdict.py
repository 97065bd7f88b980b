"""Which run is the best, and how much more the guides think could be gained."""

from dataclasses import dataclass, field

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.goals.optimum.aim import is_feasible, ranking
from mpimlski.goals.optimum.seeker import Seeker

HOPE = 2.0
"""Deviations in our favour, for the most that could be gained."""


@dataclass(frozen=True)
class Verdict:
    row: int
    """Among the runs that were judged."""
    noise: Floats
    """Per cost, about that run."""
    is_binding: np.ndarray
    """Per limit."""
    smoothed: float = np.nan
    gains: dict[str, float] = field(default_factory=lambda: dict.fromkeys(("expected", "at_most", "elsewhere"), np.nan))


def judge(seeker: Seeker | None, points: Floats, costs: Floats) -> Verdict:
    """Among some of the seeker's runs, which include all that succeeded."""
    count = costs.shape[1]
    if seeker is None or not is_feasible(costs).any():
        return Verdict(int(ranking(costs)[0]), np.zeros(count), np.zeros(count - 1, dtype=bool))
    near, random = seeker.near(0), np.random.default_rng(0)
    smoothed = near.smoothed()
    # It must hold by what it gave, too.
    place = next(place for place in ranking(smoothed) if is_feasible(near.costs)[place])
    best, start, row = smoothed[place, 0], near.x[place], near.rows[place]
    score, prospect = near.score(best), seeker.prospect(near, best)
    means = score.means(prospect.optimum(start))[0]
    hoped = near.guides[0].believe(prospect.optimum(start, hope=HOPE, caution=-HOPE))
    expected = max(best - float(near.guides[0].cost(means[0])), prospect.near_step(1, random, is_bold=False).gain)
    at_most = best - float(near.guides[0].cost(hoped.mean - HOPE * hoped.deviation)[0])
    elsewhere = seeker.prospect(seeker.whole, best).far_step(random).gain
    is_run = (points == seeker.points[row]).all(axis=1) & (costs == near.costs[place]).all(axis=1)
    return Verdict(
        row=int(is_run.argmax()),
        noise=np.array([near.noise(column, smoothed[place, column]) for column in range(count)]),
        is_binding=(means > score.ceilings - 1e-4)[1:count],
        smoothed=best,
        gains={"expected": expected, "at_most": max(expected, at_most), "elsewhere": elsewhere},
    )
