"""Asking for nodes to run elsewhere."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.errors import InputError
from mpimlski.log import Log
from mpimlski.parallel.stopping import StopFlag
from mpimlski.parallel.team import Team
from mpimlski.record import Origin
from mpimlski.sampling.bank import Bank
from mpimlski.sampling.sampler import Sampler
from mpimlski.workflow.layers import Acquisition
from mpimlski.workflow.limits import rank_limit, within_memory
from mpimlski.workflow.problem import Problem, box_and_settings, regular_nodes
from mpimlski.workflow.request import Request
from mpimlski.workflow.table_problem import table_problem


@dataclass(frozen=True)
class WantedNodes:
    names: tuple[str, ...]
    count: int
    points: Callable[[slice], Floats]


def wanted_nodes(request: Request, team: Team, log: Log) -> WantedNodes:
    """The nodes of a level, or an adaptive fit's next round, without those that the request's data has."""
    if not {"level", "budget"} & set(request.settings):
        raise InputError("say which nodes: give --level or --budget")
    limit = rank_limit(team, request.memory_limit)
    with team.together():
        if request.data:
            problem = table_problem(request, log)
        else:
            box, settings = box_and_settings(request)
            problem = Problem(box, settings, Origin("data", ""), Bank(settings.base))
        box, settings = problem.box, problem.settings
        within_memory(settings, box.dimension, 1, team.size, limit)
    if not request.data and settings.budget is None:
        nodes = regular_nodes(settings, box.dimension)
        return WantedNodes(box.names, len(nodes), lambda rows: nodes.points(box, np.arange(*rows.indices(len(nodes)))))
    acquisition = Acquisition(problem, Sampler(None, box, problem.bank, team, StopFlag(), log), team)
    for _ in acquisition:
        pass
    points = np.concatenate([np.zeros((0, box.dimension)), *acquisition.gaps])
    return WantedNodes(box.names, len(points), points.__getitem__)
