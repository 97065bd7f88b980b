"""What the goals with an answer share: many small rounds, between which the kernels are mostly kept."""

from abc import abstractmethod
from collections.abc import Callable

from mpimlski.arrays import Floats
from mpimlski.goals.answer import Answer
from mpimlski.goals.goal import Goal
from mpimlski.methods.learned.record import LearnedRecord
from mpimlski.samples import Runs


class Question(Goal):
    growth = 1.3
    """The kernels are searched anew when the runs have grown by this factor, and at the end."""

    def first_round(self) -> int:
        return max(12, 2 * self.box.dimension + 4)

    def later_round(self, done: int) -> int:
        """Its size, unless --round-size asks for more. It must not follow the ranks, or the sites would."""
        return max(1, done // 100)

    def rounds(self, done: int) -> list[int]:
        sizes, least = [], self.settings.round_size
        while (left := (self.settings.budget or 0) - done) > 0:
            if done < self.first_round():
                size = -(-(self.first_round() - done) // least) * least  # whole waves of the ranks
            else:
                size = max(least, self.later_round(done))
            sizes.append(min(size, left))
            done += sizes[-1]
        return sizes

    def keeps_kernels(self, searched: int, finished: int) -> bool:
        return finished < self.growth * searched

    def reserve(self, runs: Runs, free_ranks: int) -> int:
        return free_ranks

    def is_met(self, model: LearnedRecord) -> bool:
        return False

    def answered(self, model: LearnedRecord) -> LearnedRecord:
        return model

    @abstractmethod
    def answer(self, model: LearnedRecord, locate: Callable[[Floats], str]) -> Answer: ...
