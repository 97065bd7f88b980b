"""What a goal is. It keeps no state: all follows from the runs, so one goal's runs serve the next."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.goals.search import Search
from mpimlski.inputs.box import Box
from mpimlski.methods.learned.record import LearnedRecord
from mpimlski.methods.learned.settings import LearnedSettings
from mpimlski.methods.sobol import sobol
from mpimlski.samples import Runs

TABLE_DIGITS = 4
"""On the unit cube: a table may bring a site back rounded to so many."""


class Goal(ABC):
    def __init__(self, box: Box, settings: LearnedSettings) -> None:
        self.box, self.settings = box, settings

    def rounds(self, done: int) -> list[int]:
        """The runs between one fit and the next, for the rest of the budget."""
        return self.settings.rounds(self.box.dimension, done)

    def first_sites(self, runs: Runs, count: int) -> Floats:
        """While no model can guide: the first Sobol points under the inputs' laws that have not been run."""
        box = self.box
        taken = np.concatenate([runs.points, runs.in_progress, runs.dropped.reshape(-1, box.dimension)])
        points = box.place_all(box.draw(sobol(len(taken) + count, box.dimension, self.settings.seed)))
        points, taken = points[_unmatched(points, taken)], taken[_unmatched(taken, points)]
        rounded, taken = (box.to_unit(own).round(TABLE_DIGITS) for own in (points, taken))
        return points[_unmatched(rounded, taken)][:count]

    @abstractmethod
    def next_sites(self, model: LearnedRecord, runs: Runs, count: int, search: Search) -> Floats:
        """The points (count, d) to run next, best first. The model may lack the latest of the runs."""

    @abstractmethod
    def is_met(self, model: LearnedRecord) -> bool:
        """Whether the rest of the budget can be saved."""

    @abstractmethod
    def answered(self, model: LearnedRecord) -> LearnedRecord:
        """The model, with this goal's answer in it."""


GoalFactory = Callable[[Box, LearnedSettings], Goal]


def _unmatched(rows: Floats, others: Floats) -> np.ndarray:
    """Which rows are left when each of the others has cancelled one that equals it."""
    left = Counter(map(bytes, others + 0.0))  # which makes -0 equal to 0
    is_left = np.ones(len(rows), dtype=bool)
    for number, key in enumerate(map(bytes, rows + 0.0)):
        is_left[number] = left[key] <= 0
        left[key] -= 1
    return is_left
