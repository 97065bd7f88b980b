"""Sampling over the ranks: each point once, by whichever rank is free, and saved as soon as it is done."""

import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass

import numpy as np

from mpimlski.arrays import Floats, Ints
from mpimlski.grids.box import Box
from mpimlski.grids.halton import halton
from mpimlski.grids.nodes import NodeSet
from mpimlski.log import Log
from mpimlski.parallel.dispatch import claims
from mpimlski.parallel.stopping import Interrupted, StopFlag
from mpimlski.parallel.team import Team
from mpimlski.sampling.bank import Bank
from mpimlski.sampling.batching import Batcher
from mpimlski.sampling.source import Outcome, Source
from mpimlski.storage.journal import NODE, Frame, Journal

MANY_POINTS = 2000
"""With so many to sample, one larger batch is a small risk to take."""
SLOW_SAMPLE_SECONDS = 1e-5
"""Faster samples cost less to repeat than to journal. The checkpoints keep them."""
DESCRIBED_FAILURES = 1000


@dataclass(frozen=True)
class Failure:
    point: str
    problem: str


@dataclass(frozen=True)
class Targets:
    """Numbered points to sample."""

    count: int
    points: Callable[[Ints], Floats]
    keys: Callable[[Ints], Floats]
    """What the journal files them under."""


class Sampler:
    """Gives every rank the values at any nodes: from the bank, or else from the source. A failure is NaN."""

    def __init__(
        self,
        source: Source | None,
        box: Box,
        bank: Bank,
        team: Team,
        stop: StopFlag,
        log: Log,
        batch: int | None = None,
    ) -> None:
        self.source, self.box, self.bank = source, box, bank
        self._team, self._stop, self._log = team, stop, log
        self.journal: Journal | None = None
        self.batcher = Batcher(source.largest_batch if source else 1, batch)
        self.failures: list[Failure] = []
        self.failed = 0
        """On all ranks."""

    def nodes(self, nodes: NodeSet, sites: Floats | None = None) -> Floats:
        """(nodes, outputs). `sites` are the nodes' true lattice coordinates on a perturbed grid."""
        targets = Targets(
            len(nodes),
            lambda at: nodes.points(self.box, at) if sites is None else self.box.from_unit(sites[at]),
            lambda at: np.column_stack([np.full(len(at), NODE), nodes.lattice(at)]),
        )
        return self._complete(targets, self.bank.lookup(nodes))

    def tests(self, count: int) -> Floats:
        """(count, outputs), at the Halton points."""
        targets = Targets(
            count,
            lambda at: self.box.from_unit(halton(at, self.box.dimension)),
            lambda at: np.column_stack([at, halton(at, self.box.dimension)]),
        )
        failed, failures = self.failed, list(self.failures)
        values = self._complete(targets, self.bank.lookup_tests(count))
        self.failed, self.failures = failed, failures  # the model does not depend on them
        return values

    def _complete(self, targets: Targets, known: Floats | None) -> Floats:
        missing = None if known is None else np.flatnonzero(np.isnan(known[:, 0]))
        count = targets.count if missing is None else len(missing)
        if self.source is None or not count:
            return np.full((targets.count, max(1, self.bank.outputs)), np.nan) if known is None else known
        done, failures = self._work(self.source, targets, count, missing)
        own_failed = sum(len(part) if outcome is None else int(np.isnan(outcome[:, 0]).sum()) for part, outcome in done)
        reports = self._team.allgather((self.bank.outputs, self.bank.scalar, own_failed, failures))
        for outputs, scalar, failed, described in reports:
            if outputs:
                self.bank.note_outputs(outputs, scalar, "on one rank")
            self.failed += failed
            self.failures += described
        values = np.zeros((count, max(1, self.bank.outputs)))
        while done:
            part, outcome = done.pop()
            values[part.start : part.stop] = np.nan if outcome is None else outcome
        self._team.add_up(values)
        if known is None:
            return values
        known[missing] = values
        return known

    def _work(
        self, source: Source, targets: Targets, count: int, missing: Ints | None
    ) -> tuple[list[tuple[range, Floats | None]], list[Failure]]:
        """This rank's samples, by their place among the missing ones."""
        done: list[tuple[range, Floats | None]] = []
        failures: list[Failure] = []
        ending = False
        self.batcher.may_try = self.journal is None or count >= MANY_POINTS
        queue = claims(
            self._team, count, lambda: 0 if ending or self._stop.reason else self.batcher.claim, source.runs_in_python
        )
        with self._team.together():
            try:
                for claim in queue:
                    self._log.progress("sampling", claim.start, count)
                    while claim and not self._stop.reason:
                        part, claim = claim[: self.batcher.size], claim[self.batcher.size :]
                        at = np.arange(part.start, part.stop) if missing is None else missing[part.start : part.stop]
                        done.append((part, self._call(source, targets, at, failures)))
            finally:
                ending = True
                for _ in queue:  # tells the other ranks to finish, and waits for them
                    pass
                self._log.end_progress()
            self._stop.check()
        return done, failures

    def _call(self, source: Source, targets: Targets, at: Ints, failures: list[Failure]) -> Floats | None:
        points, outcome = targets.points(at), Outcome(None)
        started = time.perf_counter()
        # A command watches the flag itself, because it has a process to kill.
        with (
            suppress(Interrupted),
            self._stop.interruptible() if source.runs_in_python else nullcontext(),
        ):
            outcome = source(points)
        seconds = time.perf_counter() - started
        self.batcher.record(len(at), seconds)
        values, good = outcome.values, np.zeros(len(at), dtype=bool)
        if values is not None:
            self.bank.note_outputs(values.shape[1], outcome.scalar, f"at {self.box.describe(points[0])}")
            good[:] = np.isfinite(values).all(axis=1)
            if self.journal and good.any() and not source.is_cheap and seconds > SLOW_SAMPLE_SECONDS * len(at):
                self.journal.append(Frame(targets.keys(at[good]), values[good], outcome.scalar))
            values[~good] = np.nan
        for row in np.flatnonzero(~good)[: DESCRIBED_FAILURES - len(failures)].tolist():
            failures.append(Failure(self.box.describe(points[row]), outcome.problems.get(row, "gave NaN or infinity")))
        return values
