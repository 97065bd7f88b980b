"""This module does one rank's share of a grid fit: it times the work, and evaluates the rank's sub-grids."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from mpimlski.arrays import Floats, Index
from mpimlski.methods.grid.balance import assign
from mpimlski.methods.grid.interpolation.basis import Basis
from mpimlski.methods.grid.interpolation.lattice import family
from mpimlski.methods.grid.interpolation.terms import Term
from mpimlski.parallel.stopping import StopFlag
from mpimlski.parallel.team import Team

WORK_BETWEEN_CHECKS = 5e8
"""The stop flag is checked after about this many kernel values or multiply-adds."""
TOLERATED_IMBALANCE = 1.08


def balance(basis: Basis, indices: list[Index], shape: float, loads: list[float]) -> list[list[Index]]:
    """Returns each rank's share of some new sub-grids, and adds their costs to `loads`."""
    return assign({index: basis.cost(index, shape) for index in indices}, loads, None if basis.is_tensor else family)


class Worker:
    def __init__(self, basis: Basis, outputs: int, team: Team, stop: StopFlag) -> None:
        self.basis, self.outputs, self.team, self.stop = basis, outputs, team, stop
        self.seconds = {"solve": 0.0, "evaluate": 0.0}
        """These times count computing only, and not waiting for other ranks."""

    @contextmanager
    def working(self, task: str, exchanges: Iterable[object] = ()) -> Iterator[None]:
        """Times a rank's local work, and raises its errors and stop requests on every rank.

        `exchanges` are collective steps that the work draws on. They are completed even if it is cut short.
        """
        with self.team.together():
            started = time.perf_counter()
            try:
                self.stop.check()
                yield
            finally:
                deque(exchanges, maxlen=0)
            self.seconds[task] += time.perf_counter() - started

    def contribution(self, terms: list[Term], points: Floats) -> Floats:
        """Returns this rank's part of the sum of all ranks' `terms` at lattice points. All ranks must call it."""
        values = np.zeros((len(points), self.outputs))
        costs = self.team.allgather(sum(self.basis.cost(term.index, term.shape) for term in terms))
        if self.basis.is_tensor or max(costs) <= TOLERATED_IMBALANCE * sum(costs) / len(costs):
            with self.working("evaluate"):
                self._add(terms, costs[self.team.rank], points, values)
        else:
            # Too few sub-grids to balance: each owner broadcasts its terms in turn, and the points are shared.
            mine = slice(self.team.share(len(points)).start, self.team.share(len(points)).stop)
            broadcasts = ((self.team.broadcast(terms, owner), cost) for owner, cost in enumerate(costs) if cost)
            with self.working("evaluate", broadcasts):
                for received, cost in broadcasts:
                    self._add(received, cost, points[mine], values[mine])
        return values

    def _add(self, terms: list[Term], cost: float, points: Floats, values: Floats) -> None:
        if not terms:
            return
        total = self.basis.sum(terms, self.outputs)
        step = max(2**16 if self.basis.is_tensor else 2**10, int(WORK_BETWEEN_CHECKS / cost))
        for start in range(0, len(points), step):
            self.stop.check()
            values[start : start + step] += total.values(points[start : start + step])
