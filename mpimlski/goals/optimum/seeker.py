"""Choosing sites, by turns: anywhere in the box, and near the best run, or in other basins once its own is spent."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.goals.optimum.aim import is_feasible, ranking
from mpimlski.goals.optimum.prospect import Offer, Prospect
from mpimlski.goals.optimum.region import Region, neighbourhood, spread_out, whole_cube
from mpimlski.goals.optimum.space import Space

TURNS = ("far", "bold", "sure")
ENDING = 0.1
"""The last share of the budget, which takes only sure steps while they gain."""
PRECISION = 1e-6
"""Of the best cost: a basin that promises less is spent."""
HOPELESS = 0.02
"""So is another basin that promises less than this share of what it lacks."""
OTHER_BASINS = 3
BETTERS = 3


class Seeker:
    """For one set of finished runs, whose order makes no difference."""

    def __init__(self, space: Space, points: Floats, costs: Floats, seed: int) -> None:
        order = np.lexsort(points.T)
        order = order[ranking(costs[order])]
        self.points = points[order]
        """Best first, as the rows of its regions count."""
        self._space, self._seed = space, seed
        self._unit, self._costs = space.unit(self.points), costs[order]
        self._neighbourhoods: dict[int, Region] = {}

    @cached_property
    def whole(self) -> Region:
        return whole_cube(self._unit, self._costs)

    def near(self, centre: int) -> Region:
        if centre not in self._neighbourhoods:
            self._neighbourhoods[centre] = neighbourhood(self._space, self._unit, self._costs, centre)
        return self._neighbourhoods[centre]

    def prospect(self, region: Region, best: float) -> Prospect:
        """With no run in progress."""
        return Prospect(self._space, region, best, self._unit, self._unit[:0])

    def next_sites(self, in_progress: Floats, count: int, budget: int, barred: Floats | None = None) -> Floats:
        """Each is chosen as if those before it had given what the guides expect. None is `barred`."""
        taken = self._unit if barred is None else np.concatenate([self._unit, self._space.unit(barred)])
        pending = self._space.unit(in_progress)
        for _ in range(count):
            pending = np.vstack([pending, self._space.snapped(self._next_offer(taken, pending, budget).site[None])])
        return self._space.points(pending[-count:])

    def _next_offer(self, taken: Floats, pending: Floats, budget: int) -> Offer:
        started = len(self._unit) + len(pending)
        random = np.random.default_rng([self._seed, started])
        turn = "sure" if started >= (1 - ENDING) * budget else TURNS[started % len(TURNS)]
        if turn != "far":
            for centre in islice(self._basins(), 1 + OTHER_BASINS):
                region = self.near(centre)
                best = self._costs[centre, 0] if centre else region.best
                # Another basin is searched only half way to any better run, or the search would slide out of it.
                reach = np.abs(region.x[region.rows < centre] - region.x[0]).max(axis=1).min(initial=2) / 2
                prospect = Prospect(self._space, region, best, taken, pending)
                offer = prospect.near_step(reach, random, is_bold=turn == "bold")
                if offer.gain > max(self._precision, HOPELESS * (self._costs[centre, 0] - self._costs[0, 0])):
                    return offer
        return Prospect(self._space, self.whole, self.whole.best, taken, pending).far_step(random)

    @cached_property
    def _precision(self) -> float:
        """The spread of the costs stands in for a best cost that is near 0, or that is mostly an offset."""
        best = self._costs[0, 0]
        spread = np.nanmedian(np.abs(self._costs[spread_out(self._unit), 0] - best))
        return float(PRECISION * np.clip(abs(best), 1e-3 * spread, spread))

    def _basins(self) -> Iterator[int]:
        """The best run; then good ones that a hill, a limit or a level parts from each of their nearest betters."""
        yield 0
        whole, steps = self.whole, np.linspace(0, 1, 9)[1:-1, None, None]
        rows = np.sort(whole.rows[is_feasible(whole.costs)])
        for place, row in enumerate(rows[1:].tolist(), start=1):
            point, betters = self._unit[row], self._unit[rows[:place]]
            betters = betters[(betters == point)[:, self._space.is_discrete].all(axis=1)]
            betters = betters[np.argsort(np.linalg.norm(betters - point, axis=1))[:BETTERS]]
            paths = (point + steps * (betters - point)).reshape(-1, len(point))
            score = whole.score(self._costs[row, 0])
            is_hill = (score.means(paths) > score.ceilings).any(axis=1)
            if is_hill.reshape(len(steps), len(betters)).any(axis=0).all():
                yield row
