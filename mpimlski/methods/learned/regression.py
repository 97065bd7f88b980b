"""Learning kernels from a growing set of samples, with the candidates fitted across the ranks."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.methods.learned import search
from mpimlski.methods.learned.centres import held_out_count, solve_on_centres
from mpimlski.methods.learned.outputs import reduce_outputs
from mpimlski.methods.learned.process import LeftOut, Process, solve
from mpimlski.methods.learned.settings import DENSE_LIMIT, GROWTH
from mpimlski.methods.learned.surrogate import LearnedSurrogate
from mpimlski.parallel.stopping import StopFlag
from mpimlski.parallel.team import Team

T = TypeVar("T")
FIRST_STEP = 32
LEAST_FACTOR = 1.3
"""A few unseen samples that happen to be predicted well do not narrow the error bars."""


@dataclass(frozen=True)
class Learned:
    surrogate: LearnedSurrogate
    unseen_errors: Floats
    """(samples, columns): each sample's error when it was left out of the solve, under kernels that were learned
    without it. NaN for the samples that the kernels had seen."""


class Regression:
    """Every call is collective, and gives the same result on any number of ranks."""

    def __init__(self, team: Team, stop: StopFlag) -> None:
        self._team, self._stop = team, stop
        self._populations: dict[int, list[search.Candidate]] = {}
        self._seen = 0
        self.busy_seconds = 0.0

    def learn(self, unit: Floats, values: Floats) -> Learned:
        """The samples of earlier calls come first. A long run of new ones must be in random order."""
        outputs, columns, groups = reduce_outputs(values)
        tables = [np.ascontiguousarray(columns[:, group]) for group in groups]
        solved = (self._learn_on_centres if len(unit) > DENSE_LIMIT else self._learn_dense)(unit, tables)
        errors = np.concatenate([np.zeros((len(unit), 0)), *(unseen.errors for _, unseen in solved)], axis=1)
        return Learned(LearnedSurrogate([_calibrated(*pair) for pair in solved], outputs), errors)

    def _learn_dense(self, unit: Floats, tables: list[Floats]) -> list[tuple[list[Process], LeftOut]]:
        count = len(unit)
        if len(tables) > len(self._populations):  # a column that was constant so far has no kernel
            self._populations, self._seen = {}, 0
        self._climb(unit, tables, max(self._seen, int(count / GROWTH)) if count > 2 * self._seen else self._seen)
        seen, before = self._seen, self._members(len(tables), count)
        self._climb(unit, tables, count)
        after = self._members(len(tables), count)
        results = self._map([partial(solve, kernel, unit, tables[group]) for group, kernel in before + after])
        solved = []
        for group in range(len(tables)):
            checks = [left_out for (own, _), (_, left_out) in zip(before, results, strict=False) if own == group]
            errors, deviations = np.array(checks).swapaxes(0, 1)
            unseen = LeftOut(errors.mean(axis=0), np.sqrt((deviations**2).mean(axis=0) + errors.var(axis=0)))
            unseen.errors[:seen] = np.nan
            members = zip(after, results[len(before) :], strict=True)
            solved.append(([process for (own, _), (process, _) in members if own == group], unseen))
        return solved

    def _learn_on_centres(self, unit: Floats, tables: list[Floats]) -> list[tuple[list[Process], LeftOut]]:
        self._climb(unit, tables, min(len(unit) - held_out_count(len(unit)), search.MOST_SAMPLES))
        started, kernels = time.perf_counter(), self._members(len(tables), len(unit))
        solved = [solve_on_centres(kernel, unit, tables[group], self._team, self._stop) for group, kernel in kernels]
        self.busy_seconds += time.perf_counter() - started
        return [([process], unseen) for process, unseen in solved]

    def _climb(self, unit: Floats, tables: list[Floats], count: int) -> None:
        """Fit the kernels to the first `count` samples, in steps small enough for them to grow on the way."""
        if count <= self._seen:
            return
        if count > max(2 * self._seen, FIRST_STEP * GROWTH):
            self._climb(unit, tables, int(count / GROWTH))
        dimension, groups = unit.shape[1], range(len(tables))
        trials = [(g, trial) for g in groups for trial in search.trials(self._populations.get(g, []), count, dimension)]
        trials.sort(key=lambda pair: not pair[1].kernel.is_product)  # the dearer ones, so that each rank gets its share
        fitted = self._map([partial(search.fit_trial, trial, unit[:count], tables[g][:count]) for g, trial in trials])
        for group in groups:
            own = [candidate for (g, _), candidate in zip(trials, fitted, strict=True) if g == group]
            self._populations[group] = search.survivors(own)
        self._seen = count

    def _members(self, groups: int, count: int) -> list[tuple[int, search.LearnedKernel]]:
        return [(g, kernel) for g in range(groups) for kernel in search.members(self._populations[g], count)]

    def _map(self, tasks: Sequence[Callable[[], T]]) -> list[T]:
        team, done = self._team, []
        with team.together():
            started = time.perf_counter()
            for number in range(team.rank, len(tasks), team.size):
                self._stop.check()
                done.append((number, tasks[number]()))
            self.busy_seconds += time.perf_counter() - started
        return [result for _, result in sorted(team.concatenate(done), key=lambda pair: pair[0])]


def _calibrated(group: list[Process], unseen: LeftOut) -> list[Process]:
    """Scale the error bars to the errors that were made at unseen samples."""
    known = ~np.isnan(unseen.errors[:, 0])
    errors, deviations = unseen.errors[known], np.maximum(unseen.deviations[known], 1e-150)
    # Columns count by their size, as they do in the outputs.
    weights = (deviations**2).mean(axis=0)
    factor = float(np.minimum((errors / deviations) ** 2, 1e12).mean(axis=0) @ weights / weights.sum())
    factor = max(factor, LEAST_FACTOR / (1 + len(errors) / 100))
    return [replace(process, misfits=process.misfits / process.misfits.mean() * factor) for process in group]
