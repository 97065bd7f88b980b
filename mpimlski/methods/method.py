"""What a method is: it asks for samples, is told them, and has a model at any time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from mpimlski.arrays import Blocks, Floats
from mpimlski.inputs.box import Box
from mpimlski.methods.halton import halton_sites
from mpimlski.methods.record import Level, Record, Settings
from mpimlski.options import Options
from mpimlski.parallel.stopping import StopFlag
from mpimlski.parallel.team import Team
from mpimlski.samples import Sites

Steps = Generator[Sites, Floats, Any]


@dataclass(frozen=True)
class Problem:
    box: Box
    settings: Settings
    perturbed: Blocks | None = None
    """The true unit coordinates of a grid's nodes, if the user gives them."""
    rows: int = 0
    """How many samples a table gives."""


@dataclass(frozen=True)
class PlannedLevel:
    level: int
    nodes: int
    subgrids: int
    memory_per_rank: float


@dataclass(frozen=True)
class Needs:
    """Of a fit, worked out without sampling. None is "not known"."""

    nodes: int
    queues: list[int]
    """How many points are sampled between one wait for all ranks and the next."""
    useful_ranks_sampling: int
    memory_per_rank: float
    file_size: float
    balance: float | None
    """The busiest rank's load over the mean."""
    useful_ranks_fitting: int | None
    fitting_seconds: float | None
    levels: list[PlannedLevel] = field(default_factory=list)


@dataclass(frozen=True)
class RunContext:
    team: Team
    stop: StopFlag
    memory_limit: tuple[float, str]
    """The bytes that a rank may use, and what sets that."""
    earlier: dict[Path, Record] = field(default_factory=dict)
    """Saved models of the same source, without their coefficients."""
    saved: Callable[[Sites], tuple[Floats, Floats]] = lambda _: (np.zeros((0, 0)), np.zeros((0, 0)))
    """All the points and values that the store has, but for some sites. A run that failed has NaN."""
    find: Callable[[Sites], Floats | None] = lambda _: None
    """A look into the store, which runs nothing."""
    can_run: bool = True
    """False if the user must fetch what the method asks for."""
    wants_model: bool = True
    """False if only the sites are wanted."""


class Method(ABC):
    """All ranks make every call. A subclass writes `steps`, which yields sites and is sent their values."""

    record_type: ClassVar[type[Record]]

    def __init__(self, problem: Problem, context: RunContext) -> None:
        self._box, self._context, self._team = problem.box, context, context.team
        self._tests = halton_sites(problem.box, problem.settings.test_points)
        self.gaps: list[Floats] = []
        """Points without a result that the method cannot do without."""
        self.estimate = math.nan
        """The worst output's error so far."""
        self.reused = 0
        """How many saved samples it took without asking for them."""
        self._news: list[Level | str] = []
        self._steps = self.steps()
        self._wanted: Sites | None = None

    def ask(self) -> Sites | None:
        """The sites to sample next, or None at the end."""
        self._wanted = self._wanted or next(self._steps, None)
        return self._wanted

    def tell(self, values: Floats) -> None:
        """The values (n, outputs) at those sites, with NaN where there is none."""
        try:
            self._wanted = self._steps.send(values)
        except StopIteration:
            self._wanted = None

    def news(self) -> list[Level | str]:
        """What has been done since the last call: rows of diagnostics, and notes."""
        news, self._news = self._news, []
        return news

    @classmethod
    @abstractmethod
    def settings_for(cls, options: Options, dimension: int) -> Settings: ...

    @classmethod
    @abstractmethod
    def within_memory(cls, problem: Problem, outputs: int, context: RunContext) -> Problem:
        """The problem if it fits, perhaps with a lower ceiling; else an error."""

    @classmethod
    @abstractmethod
    def plan(cls, problem: Problem, outputs: int, ranks: int) -> Needs: ...

    @abstractmethod
    def steps(self) -> Steps: ...

    @abstractmethod
    def record(self) -> Record | None:
        """The model as it stands, with this rank's share of it; None before the first."""

    @abstractmethod
    def load(self) -> tuple[int, int, float]:
        """This rank's sub-grids, coefficients and busy seconds."""
