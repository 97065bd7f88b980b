"""What a goal is. It keeps no state: all follows from the runs, so one goal's runs serve the next."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.goals.answer import Answer
from mpimlski.goals.search import Search
from mpimlski.inputs.box import Box
from mpimlski.inputs.joint import joint_of
from mpimlski.methods.learned.record import LearnedRecord
from mpimlski.methods.learned.settings import LearnedSettings
from mpimlski.methods.record import Round
from mpimlski.samples import Runs
from mpimlski.sampling.quasi_random import sobol

TABLE_DIGITS = 4
"""On the unit cube: a table may bring a site back rounded to so many."""


class Goal(ABC):
    """All ranks make every call, but under --asynchronous, where rank 0 alone does."""

    polish = 0
    """Evaluations of the likelihood that a kernel gets when it is kept."""

    def __init__(self, box: Box, settings: LearnedSettings) -> None:
        self.box, self.settings = box, settings

    def rounds(self, done: int) -> list[int]:
        """The runs between one fit and the next, for the rest of the budget."""
        return self.settings.rounds(self.box.dimension, done)

    def keeps_kernels(self, searched: int, finished: int) -> bool:
        """Whether kernels that were searched for at so many runs will do for a model of those now finished."""
        return False

    def reserve(self, runs: Runs, free_ranks: int) -> int:
        """How many sites to choose at once under --asynchronous, where many cost little more than one."""
        return max(free_ranks, len(runs.in_progress) // 2, runs.started // 8)

    def check(self, output_names: Sequence[str]) -> None:  # noqa: B027
        """Refuse outputs that do not suit the goal. It is called as soon as they are known."""

    def progress(self, model: LearnedRecord) -> Round | str:
        """What to show after a round."""
        return model.rows()[-1]

    def spread(self, uniform: Floats) -> Floats:
        """The unit coordinates of first sites, from uniform numbers."""
        return joint_of(self.box).from_uniform(uniform)

    def first_sites(self, runs: Runs, count: int) -> Floats:
        """While no model can guide: the first Sobol points that have not been run."""
        box = self.box
        taken = np.concatenate([runs.points, runs.in_progress, runs.dropped.reshape(-1, box.dimension)])
        points = box.place_all(self.spread(sobol(len(taken) + count, box.dimension, self.settings.seed)))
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
        """The model, with the status that this goal gives it."""

    def answer(self, model: LearnedRecord, locate: Callable[[Floats], str]) -> Answer | None:
        """For the model file, also at checkpoints. `locate` gives the folder of the run at a point."""
        return None


GoalFactory = Callable[[Box, LearnedSettings], Goal]


def _unmatched(rows: Floats, others: Floats) -> np.ndarray:
    """Which rows are left when each of the others has cancelled one that equals it."""
    left = Counter(map(bytes, others + 0.0))  # which makes -0 equal to 0
    is_left = np.ones(len(rows), dtype=bool)
    for number, key in enumerate(map(bytes, rows + 0.0)):
        is_left[number] = left[key] <= 0
        left[key] -= 1
    return is_left
