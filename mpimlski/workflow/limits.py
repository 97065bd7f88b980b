"""Refusing a run that cannot fit in memory, before it starts."""

import math
from dataclasses import replace
from itertools import takewhile

from mpimlski.errors import InputError
from mpimlski.fitting.resources import memory_per_rank
from mpimlski.parallel.memory import host_limit, in_units
from mpimlski.parallel.team import Team
from mpimlski.settings import Settings


def rank_limit(team: Team, memory_limit: float | None) -> tuple[float, str]:
    """The bytes that every rank may use, and what sets that. Collective."""
    if memory_limit is not None:
        return memory_limit * 2**30, "--memory-limit"
    ranks = team.ranks_on_host()
    limit, source = host_limit(ranks)
    return min(team.allgather((limit / ranks, source if ranks == 1 else f"{source}, shared by {ranks} ranks")))


def within_memory(
    settings: Settings, dimension: int, outputs: int, ranks: int, limit: tuple[float, str], perturbed: bool = False
) -> Settings:
    """The settings if they fit. With a tolerance the level is only a ceiling, and is lowered to one that fits."""

    def need(level: int | None) -> float:
        return memory_per_rank(replace(settings, level=level), dimension, max(1, outputs), ranks, perturbed)

    if need(settings.level) <= limit[0]:
        return settings
    size, mend = f"a budget of {settings.budget or 0:,} samples", "lower --budget"
    if settings.level is not None:
        fitting = list(takewhile(lambda level: need(level) <= limit[0], settings.levels))
        if fitting and settings.tol is not None and (isinstance(settings.shape, str) or len(settings.shape) == 1):
            return replace(settings, level=fitting[-1])
        nodes = settings.node_count(dimension, settings.level)
        counted = f"{nodes:,}" if nodes < 1e15 else f"about 1e{math.log10(nodes):.0f}"
        size = f"level {settings.level} has {counted} nodes, and"
        mend = f"level {fitting[-1]} would fit" if fitting else "use --grid centre or --budget, or ask for more memory"
    raise InputError(
        f"{size} needs about {in_units(need(settings.level))} of memory per rank, but the limit is "
        f"{in_units(limit[0])} ({limit[1]}); {mend}"
    )
