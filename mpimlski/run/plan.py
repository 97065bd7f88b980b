"""What a fit would take, worked out without sampling."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

from mpimlski.checks import whole
from mpimlski.errors import InputError
from mpimlski.methods.grid.adaptive import round_size
from mpimlski.methods.grid.method import level_groups
from mpimlski.methods.grid.resources import count, file_size, memory_per_rank
from mpimlski.methods.grid.settings import GridSettings
from mpimlski.methods.grid.workload import MOST_SUBGRIDS, workload
from mpimlski.options import Options
from mpimlski.report.remarks import describe_run
from mpimlski.report.report import Report
from mpimlski.run.problem import box_problem
from mpimlski.run.tables import table_problem


@dataclass(frozen=True)
class PlannedLevel:
    level: int
    nodes: int
    subgrids: int
    memory_per_rank: float


@dataclass(frozen=True)
class Plan:
    description: str
    ranks: int
    nodes: int
    levels: list[PlannedLevel]
    memory_per_rank: float
    memory_limit: float
    limit_source: str
    fits: bool
    file_size: float
    balance: float | None
    """The busiest rank's load over the mean. None where the sub-grids are not known, or too many to list."""
    useful_ranks_sampling: int
    useful_ranks_fitting: int | None
    sampling_seconds: float | None
    fitting_seconds: float | None


def make_plan(options: Options, ranks: int, sample_seconds: float | None, limit: tuple[float, str]) -> Plan:
    whole("ranks", ranks, 1, 10**6)
    problem, source = (box_problem(options), None) if options.data is None else table_problem(options, Report())
    box, settings, outputs = (
        problem.box,
        problem.settings,
        len((source and source.output_names) or options.outputs or "y"),
    )
    assert isinstance(settings, GridSettings)
    dimension, levels, work = box.dimension, [], None
    if settings.level is not None and settings.node_count(dimension, settings.level) > 1e18:
        raise InputError(f"level {settings.level} has more than 1e18 nodes; lower it, or use --grid centre or --budget")
    for level in settings.levels if settings.budget is None else ():
        counts, memory = (
            count(settings, dimension, level),
            memory_per_rank(replace(settings, level=level), dimension, outputs, ranks),
        )
        levels.append(PlannedLevel(level, counts.nodes, counts.subgrids, memory))
    if levels and levels[-1].subgrids <= MOST_SUBGRIDS:
        work = workload(settings, dimension, outputs, ranks)
    queues, memory = (sample_queues(settings, dimension, ranks), memory_per_rank(settings, dimension, outputs, ranks))
    turns = sum(math.ceil(size / ranks) for size in [*queues, settings.test_points])
    return Plan(
        describe_run(box, settings, ranks),
        ranks,
        sum(queues),
        levels,
        memory,
        *limit,
        memory <= limit[0],
        file_size(settings, dimension, outputs),
        work.balance if work else None,
        max(sample_queues(settings, dimension, sum(queues))),
        work.useful_ranks if work else None,
        sample_seconds and sample_seconds * turns,
        work.seconds if work else None,
    )


def sample_queues(settings: GridSettings, dimension: int, ranks: int) -> list[int]:
    """How many nodes are sampled between one wait for all ranks and the next."""
    if settings.budget is None:
        totals = [0, *(settings.node_count(dimension, group[-1]) for group in level_groups(settings, dimension, ranks))]
        return [after - before for before, after in pairwise(totals)]
    queues = [min(settings.budget, 4 * dimension + 1)]
    while left := settings.budget - sum(queues):
        queues.append(min(left, round_size(sum(queues), settings.budget)))
    return queues
