"""What a method is given, and what it tells of a fit beforehand."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mpimlski.arrays import Blocks, Floats
from mpimlski.inputs.box import Box
from mpimlski.methods.record import Record, Settings
from mpimlski.options import Options
from mpimlski.parallel.stopping import StopFlag
from mpimlski.parallel.team import Team
from mpimlski.samples import Sites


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
    """All the points and values that the store has, but for some sites. A run that crashed has NaN."""
    dropped: Floats = field(default_factory=lambda: np.zeros(0))
    """The sites of saved runs that the user has set aside."""
    find: Callable[[Sites], Floats | None] = lambda _: None
    """A look into the store, which runs nothing."""
    output_names: Callable[[], tuple[str, ...]] = tuple
    """Known once a run has succeeded."""
    locate: Callable[[Floats], str] = lambda _: ""
    """Where the user finds the run at a point: its folder, or its line of a table. Empty if nowhere."""
    can_run: bool = True
    """False if the user must fetch what the method asks for."""
    wants_model: bool = True
    """False if only the sites are wanted."""


@dataclass(frozen=True, kw_only=True)
class Method:
    """What --method chooses."""

    record_type: type[Record]
    settings_for: Callable[[Options, int], Settings]
    """From the options and the number of inputs."""
    within_memory: Callable[[Problem, int, RunContext], Problem]
    """For so many outputs: the problem if it fits, perhaps with a lower ceiling; else an error."""
    plan: Callable[[Problem, int, int], Needs]
    """For so many outputs and ranks."""
