"""This module distributes runs over the ranks. Each point is run once, by a free rank, and saved when it is done."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from mpimlski.arrays import Floats, Ints
from mpimlski.campaign.store import SampleStore, has_crashed
from mpimlski.inputs.box import Box
from mpimlski.inputs.curves.traces import TRACES, traces_in
from mpimlski.parallel.dispatch import claims
from mpimlski.parallel.stopping import StopFlag
from mpimlski.parallel.team import Team
from mpimlski.report.report import Report
from mpimlski.samples import Sites
from mpimlski.sources.caller import Caller, Tally
from mpimlski.sources.source import Outcome, Source

MANY_POINTS = 2000
"""With this many points to sample, a larger trial batch risks only a small part of the work."""
HOPELESS_AFTER = 9
"""A fit is abandoned when a round ends with this many crashes so far and no success."""


class Sampler(ABC):
    """A sampler runs the source at the sites that the loop starts, and counts the crashes."""

    def __init__(
        self, source: Source, box: Box, store: SampleStore, team: Team, stop: StopFlag, report: Report
    ) -> None:
        self._source, self._box, self._store = source, box, store
        self._team, self._stop, self._report = team, stop, report
        self._caller = Caller(source, box, store, stop)
        self.batcher = self._caller.batcher
        self.crashes: list[str] = []
        """Each line describes one crash. Very many crashes are not all listed."""
        self.crashed = self.succeeded = 0

    @property
    def is_hopeless(self) -> bool:
        return False

    @property
    @abstractmethod
    def free_ranks(self) -> int: ...

    @property
    @abstractmethod
    def is_busy(self) -> bool:
        """Returns whether any sites are in progress."""

    @abstractmethod
    def lead(self, loop: Callable[[], None]) -> None:
        """Runs the loop, which alone may call `start` and `finished`. The call is collective."""

    @abstractmethod
    def start(self, sites: Sites, known: Floats | None) -> None:
        """Starts a run at each site that has no value in `known`."""

    @abstractmethod
    def finished(self) -> list[tuple[Sites, Floats]]:
        """Returns the sites that have finished, with their values (sites, outputs). A crash is NaN."""

    def take(self, point: Floats, outcome: Outcome) -> Floats:
        """Saves the outcome of a run that someone else has made, and returns its values (1, outputs)."""
        tally = Tally()
        values = self._caller.keep(point[None], outcome, tally, is_test=False, seconds=np.nan)
        self._count(tally, is_test=False)
        return self._unknown(1) if values is None else values

    def _count(self, tally: Tally, is_test: bool) -> None:
        outputs, scalar, names = tally.outputs
        if outputs:
            self._store.note_outputs(outputs, scalar, "on one rank", names)
        self._source.traces |= traces_in([{TRACES: tally.traces}])
        self.succeeded += tally.succeeded
        if not is_test:
            self.crashed += tally.crashed
            self.crashes += tally.crashes
        for note in tally.notes:
            self._report.say_once(note)

    def _unknown(self, count: int) -> Floats:
        return np.full((count, max(1, self._store.outputs)), np.nan)


class RoundSampler(Sampler):
    """Samples synchronously: all ranks run the loop, and get the values of a round when its last run has ended."""

    _round: tuple[Sites, Floats | None] | None = None

    @property
    def is_hopeless(self) -> bool:
        return not self._store.outputs and self.crashed >= HOPELESS_AFTER

    @property
    def free_ranks(self) -> int:
        return self._team.size

    @property
    def is_busy(self) -> bool:
        return self._round is not None

    def lead(self, loop: Callable[[], None]) -> None:
        loop()

    def start(self, sites: Sites, known: Floats | None) -> None:
        self._round = sites, known

    def finished(self) -> list[tuple[Sites, Floats]]:
        assert self._round is not None
        (sites, known), self._round = self._round, None
        return [(sites, self._complete(sites, known))]

    def _complete(self, sites: Sites, known: Floats | None) -> Floats:
        missing = None if known is None else np.flatnonzero(has_crashed(known))
        count = sites.count if missing is None else len(missing)
        if not self._source.can_run or not count:
            return self._unknown(sites.count) if known is None else known
        tally = Tally()
        done = self._work(sites, count, missing, tally)
        for own in self._team.allgather(tally):
            self._count(own, sites.is_test)
        values = np.zeros((count, max(1, self._store.outputs)))
        while done:
            part, outcome = done.pop()
            values[part.start : part.stop] = np.nan if outcome is None else outcome
        self._team.allreduce(values)
        if known is None:
            return values
        known[missing] = values
        return known

    def _work(self, sites: Sites, count: int, missing: Ints | None, tally: Tally) -> list[tuple[range, Floats | None]]:
        """Runs this rank's share of the missing sites, and returns each batch's range among them with its values."""
        done: list[tuple[range, Floats | None]] = []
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
                        values = self._caller.call(sites.points(at), tally, is_test=sites.is_test, may_try=may_try)
                        done.append((part, values))
                        for note in tally.notes:
                            self._report.say_once(note)
            finally:
                ending = True
                for _ in queue:  # tells the other ranks to finish, and waits for them
                    pass
                self._report.end_progress()
            self._stop.check()
        return done
