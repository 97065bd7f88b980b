"""One rank's share of a model, and sums over all the shares."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from mpimlski.arrays import Floats, Index
from mpimlski.parallel.balance import assign
from mpimlski.parallel.stopping import StopFlag
from mpimlski.parallel.team import Team
from mpimlski.solvers.lattice import family
from mpimlski.solvers.space import Space
from mpimlski.solvers.terms import Term

WORK_BETWEEN_CHECKS = 5e8
"""Kernel values or multiply-adds between two looks at the stop flag."""
TOLERATED_IMBALANCE = 1.08


def partition(space: Space, indices: list[Index], shape: float, loads: list[float]) -> list[list[Index]]:
    """Each rank's part of some new sub-grids. Their costs are added to `loads`."""
    return assign({index: space.cost(index, shape) for index in indices}, loads, None if space.is_tensor else family)


class Share:
    def __init__(self, space: Space, outputs: int, team: Team, stop: StopFlag) -> None:
        self.space, self.outputs, self.team, self._stop = space, outputs, team, stop
        self.owned: set[Index] = set()
        """A sub-grid stays with its rank, so that later stages can be merged into it."""
        self.terms: list[Term] = []
        self.constant = np.zeros(outputs)
        self.busy_seconds = 0.0
        self._loads = [0.0] * team.size

    def take_on(self, indices: list[Index], shape: float) -> list[Index]:
        """Rank 0 scatters new sub-grids, balanced by cost. Returns this rank's."""
        mine = self.team.scatter(partition(self.space, indices, shape, self._loads) if self.team.is_root else None)
        self.owned.update(mine)
        return mine

    @contextmanager
    def working(self, exchanges: Iterable[object] = ()) -> Iterator[None]:
        """Rank-local work: timed, and with its errors and stops agreed on.

        `exchanges` are collective steps that the work draws on. They are completed even if it is cut short.
        """
        with self.team.together():
            started = time.perf_counter()
            try:
                self._stop.check()
                yield
            finally:
                deque(exchanges, maxlen=0)
            self.busy_seconds += time.perf_counter() - started

    def check_stop(self) -> None:
        self._stop.check()

    def values(self, terms: list[Term], points: Floats) -> Floats:
        """The sum of all ranks' `terms` at lattice coordinates, on every rank."""
        values = np.zeros((len(points), self.outputs))
        costs = self.team.allgather(sum(self.space.cost(term.index, term.shape) for term in terms))
        if self.space.is_tensor or max(costs) <= TOLERATED_IMBALANCE * sum(costs) / len(costs):
            with self.working():
                self._add(terms, costs[self.team.rank], points, values)
        else:
            # Too few sub-grids to balance: each owner lends its terms in turn, and the points are shared.
            mine = slice(self.team.share(len(points)).start, self.team.share(len(points)).stop)
            loans = ((self.team.broadcast(terms, owner), cost) for owner, cost in enumerate(costs) if cost)
            with self.working(loans):
                for lent, cost in loans:
                    self._add(lent, cost, points[mine], values[mine])
        return self.team.add_up(values)

    def _add(self, terms: list[Term], cost: float, points: Floats, values: Floats) -> None:
        if not terms:
            return
        total = self.space.sum(terms, self.outputs)
        step = max(2**16 if self.space.is_tensor else 2**10, int(WORK_BETWEEN_CHECKS / cost))
        for start in range(0, len(points), step):
            self._stop.check()
            values[start : start + step] += total.values(points[start : start + step])
