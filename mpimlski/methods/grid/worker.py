"""This module does one rank's share of a grid fit: it times the work, and evaluates the rank's sub-grids."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from mpimlski.arrays import Blocks, Floats, Index
from mpimlski.files.hdf5 import in_pieces
from mpimlski.methods.grid.balance import assign
from mpimlski.methods.grid.interpolation.basis import Basis
from mpimlski.methods.grid.interpolation.lattice import family
from mpimlski.methods.grid.interpolation.segments import near_points, rows_near
from mpimlski.methods.grid.interpolation.terms import Term
from mpimlski.methods.grid.layout.nodes import NodeSet
from mpimlski.methods.grid.partition import Partition
from mpimlski.parallel.shares import BATCH_VALUES, batches, deliver
from mpimlski.parallel.stopping import StopFlag

WORK_BETWEEN_CHECKS = 5e8
"""The stop flag is checked after about this many kernel values or multiply-adds."""
TOLERATED_IMBALANCE = 1.08


def balance(basis: Basis, indices: list[Index], shape: float, loads: list[float]) -> list[list[Index]]:
    """Returns each rank's share of the solves on some new sub-grids, and adds their costs to `loads`."""
    return assign({index: basis.cost(index, shape) for index in indices}, loads, family)


class Worker:
    def __init__(self, basis: Basis, outputs: int, partition: Partition, stop: StopFlag) -> None:
        self.basis, self.outputs, self.partition, self.stop = basis, outputs, partition, stop
        self.team = partition.team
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

    def sum_at(self, terms: list[Term], lattice: Floats) -> Floats:
        """Returns on every rank the sum of all ranks' `terms` at some points. All ranks must call it."""
        values = np.zeros((len(lattice), self.outputs))
        with self.working("evaluate"):
            # Laying out a term copies it, so only some are laid out at a time.
            for some in batches(terms, lambda term: term.coefficients.size):
                last = some[-1]  # a very long term ends its batch
                if last.new_only and 2 ** max(last.index) > 2 * rows_near(len(lattice), last.shape):
                    short, moved = near_points(some.pop(), lattice, self.basis.base)
                    values += self.basis.sum([short], self.outputs).values(moved)
                total = self.basis.sum(some, self.outputs)
                for rows in self._steps(len(lattice), self._cost(some)):
                    self.stop.check()
                    values[rows] += total.values(lattice[rows])
        return self.team.allreduce(values)

    def sum_at_nodes(self, terms: list[Term], nodes: NodeSet) -> Blocks:
        """Returns the sum of all ranks' `terms` on the blocks that this rank holds. All ranks must call it."""
        team, (ordered, cuts) = self.team, self.partition.by_rank(nodes)
        costs = team.allgather(self._cost(terms))
        if max(costs) <= TOLERATED_IMBALANCE * sum(costs) / len(costs):
            values = self._reduced(terms, max(costs), ordered, cuts)
        else:
            values = deliver(team, self._with_borrowed(terms, costs, ordered), cuts, self.outputs)
        return self.partition.own(nodes).split(values)

    def _reduced(self, terms: list[Term], cost: float, nodes: NodeSet, cuts: list[int]) -> Floats:
        """Allreduces the ranks' contributions a piece at a time, and keeps this rank's rows of each."""
        first, last = cuts[self.team.rank : self.team.rank + 2]
        own, total = np.empty((last - first, self.outputs)), None
        for rows in self._steps(len(nodes), cost):
            with self.working("evaluate"):
                total = total or self.basis.sum(terms, self.outputs)
                values = total.values(self.basis.lattice(nodes, np.arange(rows.start, rows.stop)))
            self.team.allreduce(values)
            if (low := max(first, rows.start)) < (high := min(last, rows.stop)):
                own[low - first : high - first] = values[low - rows.start : high - rows.start]
        return own

    def _with_borrowed(self, terms: list[Term], costs: list[float], nodes: NodeSet) -> list[tuple[int, Floats]]:
        """Shares the nodes where sub-grids are too few to balance: each rank lends its terms to all, in turn."""
        share = self.team.share(len(nodes))
        lattice = self.basis.lattice(nodes, np.arange(share.start, share.stop))
        values = np.zeros((len(share), self.outputs))
        broadcasts = ((self.team.broadcast(terms, owner), cost) for owner, cost in enumerate(costs) if cost)
        with self.working("evaluate", broadcasts):
            for borrowed, cost in broadcasts:
                total = self.basis.sum(borrowed, self.outputs)
                for rows in self._steps(len(share), cost):
                    self.stop.check()
                    values[rows] += total.values(lattice[rows])
        return [(share.start + rows.start, values[rows]) for rows in in_pieces(range(len(share)), self.outputs)]

    def _cost(self, terms: list[Term]) -> float:
        return sum(self.basis.cost(term.index, term.shape) for term in terms)

    def _steps(self, count: int, cost: float) -> list[slice]:
        step = max(2**16 if self.basis.is_tensor else 2**10, int(WORK_BETWEEN_CHECKS / max(cost, 1)))
        step = min(step, max(2**8, BATCH_VALUES // self.outputs))
        return [slice(start, min(start + step, count)) for start in range(0, count, step)]
