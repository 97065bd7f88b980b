"""Sampling over the ranks: each point once, by whichever rank is free, and saved as soon as it is done."""

import time
from contextlib import nullcontext, suppress

import numpy as np

from mpimlski.arrays import Floats, Ints
from mpimlski.campaign.store import SampleStore, UnlikeResult, without_marks
from mpimlski.inputs.box import Box
from mpimlski.parallel.dispatch import claims
from mpimlski.parallel.stopping import Interrupted, StopFlag
from mpimlski.parallel.team import Team
from mpimlski.report.report import Report
from mpimlski.samples import Sites
from mpimlski.sources.batching import Batcher
from mpimlski.sources.source import Outcome, Source

MANY_POINTS = 2000
"""With so many to sample, one larger batch is a small risk to take."""
SLOW_SAMPLE_SECONDS = 1e-5
"""Faster samples cost less to repeat than to journal. The checkpoints keep them."""
DESCRIBED_FAILURES = 1000
NO_NUMBER = "gave NaN, infinity or a value in --missing"
HOPELESS_AFTER = 9
"""A run ends once a batch is done with this many failures and no success."""


class Sampler:
    def __init__(
        self, source: Source, box: Box, store: SampleStore, team: Team, stop: StopFlag, report: Report
    ) -> None:
        self._source, self._box, self._store = source, box, store
        self._team, self._stop, self._report = team, stop, report
        self.batcher = Batcher(source.largest_batch, source.fixed_batch)
        self.failures: list[str] = []
        """On all ranks: a line for each, up to a limit."""
        self.failed = self.succeeded = 0

    @property
    def is_hopeless(self) -> bool:
        return not self._store.outputs and self.failed >= HOPELESS_AFTER

    def complete(self, sites: Sites, known: Floats | None) -> Floats:
        """The values (sites, outputs) on every rank: those `known`, and the source's for the rest. A failure is NaN."""
        missing = None if known is None else np.flatnonzero(np.isnan(known[:, 0]))
        count = sites.count if missing is None else len(missing)
        if not self._source.can_run or not count:
            return np.full((sites.count, max(1, self._store.outputs)), np.nan) if known is None else known
        done, failures = self._work(sites, count, missing)
        own_failed = sum(len(part) if outcome is None else int(np.isnan(outcome[:, 0]).sum()) for part, outcome in done)
        reports = self._team.allgather(
            (self._store.outputs, self._store.scalar, self._store.names, own_failed, failures)
        )
        for outputs, scalar, names, failed, described in reports:
            if outputs:
                self._store.note_outputs(outputs, scalar, "on one rank", names)
            if not sites.is_test:
                self.failed += failed
                self.failures += described
        self.succeeded += count - sum(report[3] for report in reports)
        values = np.zeros((count, max(1, self._store.outputs)))
        while done:
            part, outcome = done.pop()
            values[part.start : part.stop] = np.nan if outcome is None else outcome
        self._team.allreduce(values)
        if known is None:
            return values
        known[missing] = values
        return known

    def _work(
        self, sites: Sites, count: int, missing: Ints | None
    ) -> tuple[list[tuple[range, Floats | None]], list[str]]:
        """This rank's samples, by their place among the missing ones."""
        done: list[tuple[range, Floats | None]] = []
        failures: list[str] = []
        ending = False
        may_try = self._store.journal is None or count >= MANY_POINTS
        queue = claims(
            self._team,
            count,
            lambda: 0 if ending or self._stop.reason else self.batcher.claim,
            self._source.runs_in_python,
        )
        with self._team.together():
            try:
                for claim in queue:
                    self._report.progress("sampling", claim.start, count)
                    while claim and not self._stop.reason:
                        part, claim = claim[: self.batcher.size], claim[self.batcher.size :]
                        at = np.arange(part.start, part.stop) if missing is None else missing[part.start : part.stop]
                        done.append((part, self._call(sites, at, failures, may_try)))
            finally:
                ending = True
                for _ in queue:  # tells the other ranks to finish, and waits for them
                    pass
                self._report.end_progress()
            self._stop.check()
        return done, failures

    def _call(self, sites: Sites, at: Ints, failures: list[str], may_try: bool) -> Floats | None:
        points, outcome = sites.points(at), Outcome(None)
        started = time.perf_counter()
        # A command watches the flag itself, because it has a process to kill.
        with suppress(Interrupted), self._stop.interruptible() if self._source.runs_in_python else nullcontext():
            outcome = self._source(points)
        seconds = time.perf_counter() - started
        self.batcher.note_call(len(at), seconds, may_try)
        values, good = outcome.values, np.zeros(len(at), dtype=bool)
        if values is not None:
            try:
                values = self._store.align(values, outcome.scalar, outcome.names, f"at {self._box.describe(points[0])}")
            except UnlikeResult as problem:
                values, outcome = None, Outcome(None, problems=dict.fromkeys(range(len(at)), str(problem)))
        if values is not None:
            values = without_marks(values, self._store.missing)
            good[:] = np.isfinite(values).all(axis=1)
            if good.any() and not self._source.is_cheap and seconds > SLOW_SAMPLE_SECONDS * len(at):
                self._store.keep(points[good], values[good], outcome.scalar)
            values[~good] = np.nan
            if outcome.when_saved and good.all():
                outcome.when_saved()
        if not (good.all() or sites.is_test or self._source.is_cheap or self._stop.reason):
            self._store.keep_failures(points[~good])
        for row in np.flatnonzero(~good)[: DESCRIBED_FAILURES - len(failures)].tolist():
            failures.append(f"{self._box.describe(points[row])}: {outcome.problems.get(row, NO_NUMBER)}")
        return values
