"""The kernels of one group of columns, as they are fitted to more and more rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mpimlski.arrays import Floats, Ints
from mpimlski.methods.learned import search
from mpimlski.methods.learned.indicators import Indicators
from mpimlski.methods.learned.kernel import LearnedKernel
from mpimlski.methods.learned.neighbours import Neighbours
from mpimlski.methods.learned.settings import GROWTH

FIRST_STEP = 32
LEAST_UNSEEN = 1 / 6
"""The share of the rows that the kernels of a check have not seen."""

Map = Callable[[Sequence[Callable[[], Any]]], list[Any]]
"""Does tasks across the ranks, and gives each rank all the results."""


class Generation(NamedTuple):
    rows: Ints
    """That it was fitted to."""
    population: list[search.Candidate]


class Step(NamedTuple):
    rows: Ints
    sites: int
    """How many places they stand for."""


@dataclass
class Lineage:
    generations: list[Generation] = field(default_factory=list)
    indicators: Indicators = field(default_factory=Indicators)
    is_output: bool = False
    """Whether its column is one of the source's outputs, and no component or label."""

    @property
    def latest(self) -> Generation:
        return self.generations[-1] if self.generations else Generation(np.zeros(0, dtype=np.int64), [])

    def members(self, count: int) -> list[LearnedKernel]:
        return search.members(self.latest.population, count)

    def fit(self, trial: search.Trial, unit: Floats, values: Floats) -> search.Candidate:
        return search.fit_trial(trial._replace(may_shift=self.is_output), unit, values)

    def steps(self, rows: Ints, neighbours: Neighbours | None = None) -> list[Step]:
        """Up to all these rows, in steps small enough for the kernels to grow. The last step adds whole clusters."""
        if np.array_equal(rows, self.latest.rows):
            return []
        is_old = np.isin(rows, self.latest.rows)
        old, new, count = np.flatnonzero(is_old), np.flatnonzero(~is_old), len(rows)
        places = [np.arange(count)]
        if count > 2 * len(old):
            count = max(2, int(count / GROWTH))
            is_late = neighbours.last_clusters(new, len(rows) - count) if neighbours else new >= count
            if len(rows) - is_late.sum() < 2:
                is_late = new >= count
            places.insert(0, np.concatenate([old, new[~is_late]]))
            while len(places[0]) > max(2 * len(old), FIRST_STEP * GROWTH):
                places.insert(0, places[0][: int(len(places[0]) / GROWTH)])
        return [Step(rows[own], neighbours.sites(own) if neighbours else len(own)) for own in places]

    def for_check(self, rows: Ints, weights: Floats) -> Generation:
        """The latest generation that has not seen a fair share of these rows. A few new ones would prove little."""
        for generation in reversed(self.generations):
            if weights[~np.isin(rows, generation.rows)].sum() >= LEAST_UNSEEN * weights.sum():
                return generation
        return self.generations[0]


def climb(ladders: list[tuple[Lineage, Floats, list[Step]]], unit: Floats, map_tasks: Map) -> None:
    """Fit each lineage to its table, step by step, and all side by side."""
    for left in range(max((len(steps) for _, _, steps in ladders), default=0), 0, -1):
        active = [(lineage, table, steps[-left]) for lineage, table, steps in ladders if len(steps) >= left]
        trials = [
            (number, trial, partial(lineage.fit, trial, unit[step.rows], table[step.rows]))
            for number, (lineage, table, step) in enumerate(active)
            for trial in search.trials(
                lineage.latest.population, len(step.rows), step.sites, unit.shape[1], lineage.indicators
            )
        ]
        trials.sort(key=lambda own: not own[1].kernel.is_product)  # the dearer ones, so that each rank gets its share
        fitted = map_tasks([task for _, _, task in trials])
        for number, (lineage, _, step) in enumerate(active):
            own = [candidate for trial, candidate in zip(trials, fitted, strict=True) if trial[0] == number]
            lineage.generations.append(Generation(step.rows, search.survivors(own)))
