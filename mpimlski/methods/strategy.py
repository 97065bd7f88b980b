"""What the loop serves: it asks for samples, is told them, and has a model at any time."""

import math
from abc import ABC, abstractmethod

from mpimlski.arrays import Floats
from mpimlski.methods.halton import halton_sites
from mpimlski.methods.method import Problem, RunContext
from mpimlski.methods.record import Level, Record, Round
from mpimlski.samples import Sites


class Strategy(ABC):
    """All ranks of the context's team make every call."""

    def __init__(self, problem: Problem, context: RunContext) -> None:
        self._box, self._context, self._team = problem.box, context, context.team
        self._tests = halton_sites(problem.box, problem.settings.test_points)
        self.gaps: list[Floats] = []
        """Points without a result that it cannot do without."""
        self.estimate = math.nan
        """The worst output's error so far."""
        self.reused = 0
        """How many saved samples it took without asking for them."""
        self._news: list[Level | Round | str] = []

    def news(self) -> list[Level | Round | str]:
        """What has been done since the last call: rows of diagnostics, and notes."""
        news, self._news = self._news, []
        return news

    @abstractmethod
    def ask(self, free_ranks: int) -> Sites | None:
        """The sites to sample next. None means the end, unless runs are in progress."""

    @abstractmethod
    def tell(self, sites: Sites, values: Floats) -> None:
        """The values (n, outputs) at sites that it asked for, with NaN where there is none."""

    @abstractmethod
    def record(self) -> Record | None:
        """The model as it stands, with this rank's share of it; None before the first."""

    @abstractmethod
    def load(self) -> tuple[int, int, float]:
        """This rank's sub-grids, coefficients and busy seconds."""
