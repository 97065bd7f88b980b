"""From a growing set of samples to a model: which rows each group of columns uses, and its processes."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from mpimlski.arrays import Floats, Ints
from mpimlski.methods.learned import search
from mpimlski.methods.learned.blanks import filled
from mpimlski.methods.learned.centres import learn_on_centres
from mpimlski.methods.learned.checks import checked_by, held_out, mixed
from mpimlski.methods.learned.gaps import find_gaps
from mpimlski.methods.learned.indicators import Indicators
from mpimlski.methods.learned.kriging import LeftOut, solve, with_rows
from mpimlski.methods.learned.lineage import Lineage, climb
from mpimlski.methods.learned.neighbours import Neighbours, copies
from mpimlski.methods.learned.outliers import stand_out, worth_a_trial
from mpimlski.methods.learned.outputs import FEW_OUTPUTS, OutputMap, reduce_outputs, varying_outputs
from mpimlski.methods.learned.process import GaussianProcess
from mpimlski.methods.learned.settings import DENSE_LIMIT, FEWEST_SAMPLES
from mpimlski.methods.learned.surrogate import LearnedSurrogate
from mpimlski.parallel.stopping import StopFlag
from mpimlski.parallel.team import Team

T = TypeVar("T")
MOST_PASSES = 3


def _no_rows() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class Learned:
    surrogate: LearnedSurrogate
    unseen: LeftOut
    """(samples, columns): each sample's error when it and its companions were left out of the solve, under kernels
    that were learned without it. NaN for the samples that the kernels had seen."""
    weights: Floats
    """(samples, columns): what each of those counts for."""
    outliers: Ints
    """The rows that some group leaves out as suspect."""


@dataclass
class _Group:
    """Columns that share their kernels. Rows are numbered among all the samples."""

    table: Floats
    """(samples, columns), with NaN in the rows that it lacks."""
    lineage: Lineage = field(default_factory=Lineage)
    outliers: Ints = field(default_factory=_no_rows)
    on_bound: Ints = field(default_factory=_no_rows)
    """Rows on a floor or a ceiling, which only say that the process is beyond it."""
    copies: Ints = field(default_factory=_no_rows)
    processes: list[GaussianProcess] = field(default_factory=list)
    errors: Floats = field(default_factory=lambda: np.zeros(0))
    """(rows, columns): with one row left out at a time."""
    unseen: LeftOut = field(default_factory=lambda: LeftOut(np.zeros(0), np.zeros(0)))
    weights: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def known(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.table[:, 0]))

    @property
    def rows(self) -> Ints:
        """That its kernels are fitted to."""
        return np.setdiff1d(self.known, np.concatenate([self.outliers, self.on_bound, self.copies]))

    def keep_check(self, unseen: LeftOut, weights: Floats) -> None:
        errors, deviations, self.weights = np.full((3, *self.table.shape), np.nan)
        errors[self.rows], deviations[self.rows], self.weights[self.rows] = *unseen, weights[:, None]
        self.unseen = LeftOut(errors, deviations)


class Regression:
    """Every call is collective, and gives the same result on any number of ranks."""

    def __init__(self, team: Team, stop: StopFlag, probes: Floats, indicators: Indicators | None = None) -> None:
        """The model is to be used at points like the `probes`."""
        self._team, self._stop, self._probes = team, stop, probes
        self._indicators = indicators or Indicators()
        self._groups: dict[tuple[str, int], _Group] = {}
        self.busy_seconds = 0.0

    def learn(self, unit: Floats, values: Floats, bounds: Floats | None = None) -> Learned:
        """The samples of earlier calls come first. A long run of new ones must be in random order.

        With `bounds` (2, outputs) the values are results, which may be suspect; without, they are taken as they are.
        """
        outputs, groups = self._grouped(unit, values, bounds)
        self._fit(unit, groups)
        if bounds is not None:
            self._settle_bounds(unit, groups, outputs)
            self._settle_outliers(unit, [group for group in groups if len(group.known) <= DENSE_LIMIT])
        finished = self._map([partial(self._finished, unit, group, bounds is not None) for group in groups])

        def joined(arrays: list[Floats]) -> Floats:
            return np.concatenate([np.zeros((len(unit), 0)), *arrays], axis=1)

        return Learned(
            surrogate=LearnedSurrogate(finished, outputs),
            unseen=LeftOut(joined([g.unseen.errors for g in groups]), joined([g.unseen.deviations for g in groups])),
            weights=joined([group.weights for group in groups]),
            outliers=np.unique(np.concatenate([_no_rows(), *(group.outliers for group in groups)])),
        )

    def forget(self) -> None:
        self._groups = {}

    def _grouped(self, unit: Floats, values: Floats, bounds: Floats | None) -> tuple[OutputMap, list[_Group]]:
        varying, doubts = varying_outputs(values), np.zeros(values.shape[1])
        has_components = len(varying) > FEW_OUTPUTS
        if has_components and np.isnan(values[:, varying]).any():
            values = values.copy()
            values[:, varying], doubts[varying] = filled(unit, values[:, varying], self._map)
        outputs, columns, parts = reduce_outputs(values)
        outputs = replace(outputs, leftover=np.hypot(outputs.leftover, doubts))
        if bounds is not None:
            outputs = replace(outputs, floor=bounds[0], ceiling=bounds[1])
        earlier, self._groups = self._groups, {}
        for number, part in enumerate(parts):
            key = ("components", number) if has_components else ("output", int(varying[number]))
            lineage = Lineage(indicators=self._indicators, is_output=bounds is not None and not has_components)
            group = self._groups[key] = _Group(np.ascontiguousarray(columns[:, part]), lineage)
            if key in earlier:
                group.lineage, group.outliers = earlier[key].lineage, earlier[key].outliers
            if len(group.known) > DENSE_LIMIT:
                continue
            if bounds is not None and lineage.is_output:
                group.on_bound = np.flatnonzero(np.isin(values[:, key[1]], bounds[:, key[1]]))
                free = group.table[group.rows]
                if len(np.unique(free)) < max(2 * FEWEST_SAMPLES, 2 * unit.shape[1]):
                    group.on_bound = _no_rows()
            rows = group.rows
            is_copy = copies(unit[rows], group.table[rows])
            if np.count_nonzero(~is_copy) >= 3:
                group.copies = rows[is_copy]
        return outputs, list(self._groups.values())

    def _fit(self, unit: Floats, groups: list[_Group]) -> None:
        self._fit_dense(unit, [group for group in groups if len(group.known) <= DENSE_LIMIT])
        large = [group for group in groups if len(group.known) > DENSE_LIMIT]
        tables = [(group.lineage, group.table, group.rows) for group in large]
        started, busy = time.perf_counter(), self.busy_seconds
        results = learn_on_centres(tables, unit, self._probes, self._team, self._stop, self._map)
        self.busy_seconds = busy + time.perf_counter() - started
        for group, (process, unseen) in zip(large, results, strict=True):
            group.processes = [process]
            group.keep_check(unseen, np.ones(len(unseen.errors)))

    def _fit_dense(self, unit: Floats, groups: list[_Group]) -> None:
        layouts = {group.rows.tobytes(): group.rows for group in groups}
        found = self._map([partial(Neighbours, unit[rows], self._probes) for rows in layouts.values()])
        pairs = [(group, found[list(layouts).index(group.rows.tobytes())]) for group in groups]
        climb([(g.lineage, g.table, g.lineage.steps(g.rows, neighbours)) for g, neighbours in pairs], unit, self._map)
        checks: list[list[Callable[[], Any]]] = []
        solves: list[list[Callable[[], Any]]] = []
        for group, neighbours in pairs:
            rows = group.rows
            before, own = group.lineage.for_check(rows, neighbours.weights), (unit[rows], group.table[rows])
            unseen = np.flatnonzero(~np.isin(rows, before.rows))
            if not len(unseen):  # too few rows to spare any
                unseen = np.arange(len(rows))
            kernels = search.members(before.population, len(rows))
            checks.append([partial(held_out, kernel, *own, unseen, neighbours) for kernel in kernels])
            solves.append([partial(solve, kernel, *own) for kernel in group.lineage.members(len(rows))])
        results = self._map_lists(checks + solves)
        calibrations = []
        for (group, neighbours), checked, solved in zip(pairs, results, results[len(pairs) :], strict=False):
            check, table = mixed(checked), group.table[group.rows]
            group.errors = mixed([alone for _, alone in solved]).errors
            group.keep_check(check, neighbours.weights)
            tasks = [partial(checked_by, own, alone, table, check, neighbours, self._probes) for own, alone in solved]
            calibrations.append(tasks)
        for group, processes in zip(groups, self._map_lists(calibrations), strict=True):
            group.processes = processes

    def _settle_bounds(self, unit: Floats, groups: list[_Group], outputs: OutputMap) -> None:
        """Rows on a bound that the process does not reach become ordinary ones: all of them, if they are many."""
        for number, group in enumerate(groups):
            for turn in range(MOST_PASSES):
                if not len(rows := group.on_bound):
                    break
                output = int(outputs.loadings[number].argmax())
                predicted = np.mean([process.values(unit[rows])[:, 0] for process in group.processes], axis=0)
                on_bound = group.table[rows, 0] * outputs.loadings[number, output]
                is_floor = on_bound - outputs.floor[output] < outputs.ceiling[output] - on_bound
                short = (predicted - group.table[rows, 0]) * np.where(is_floor, 1, -1)
                is_missed = self._team.broadcast(short > 0)
                if not is_missed.any():
                    break
                group.on_bound = rows[~is_missed]
                if is_missed.sum() > max(3, (0.1 if turn else 0.5) * len(rows)):  # the output jumps to its bound
                    group.on_bound = _no_rows()
                self._fit(unit, [group])

    def _settle_outliers(self, unit: Floats, groups: list[_Group]) -> None:
        """Clear earlier outliers that no longer stand out, and look for new ones."""
        for group in groups:
            if len(group.outliers) and not (stays := self._stand_out(unit, group)).all():
                group.outliers = group.outliers[stays]
                self._fit(unit, [group])
        for _ in range(MOST_PASSES):
            found = self._map([partial(worth_a_trial, group.processes, group.table[group.rows]) for group in groups])
            groups = [g for g, odd in zip(groups, found, strict=True) if len(odd) and self._try_without(unit, g, odd)]

    def _try_without(self, unit: Floats, group: _Group, odd: Ints) -> bool:
        """Fit anew without these of its rows, since they have bent its kernels; keep that if they are suspect."""
        outliers = np.union1d(group.outliers, group.rows[odd])
        while len(outliers) > len(group.outliers):
            trial = replace(group, lineage=replace(group.lineage, generations=[]), outliers=outliers)
            self._fit(unit, [trial])
            stays = self._stand_out(unit, trial)
            if stays.all():
                vars(group).update(vars(trial))
                return True
            outliers = outliers[stays]
        return False

    def _stand_out(self, unit: Floats, group: _Group) -> np.ndarray:
        rows, spread = group.outliers, float(np.linalg.norm(group.table[group.rows].std(axis=0)))
        return self._map([partial(stand_out, group.processes, group.errors, unit[rows], group.table[rows], spread)])[0]

    def _finished(self, unit: Floats, group: _Group, looks_for_gaps: bool) -> list[GaussianProcess]:
        """With the rows that its kernels were not fitted to, and with the gaps that all of them leave."""
        rows, processes = group.rows, group.processes
        if len(group.copies) or len(group.on_bound):
            extra = unit[group.copies], group.table[group.copies]
            processes = [with_rows(p, group.table[rows], *extra).with_pending(unit[group.on_bound]) for p in processes]
        gaps = find_gaps(unit[group.known], unit[rows], group.table[rows], self._probes) if looks_for_gaps else None
        return [replace(process, gaps=gaps) for process in processes]

    def _map_lists(self, lists: Sequence[Sequence[Callable[[], T]]]) -> list[list[T]]:
        results = iter(self._map([task for tasks in lists for task in tasks]))
        return [[next(results) for _ in tasks] for tasks in lists]

    def _map(self, tasks: Sequence[Callable[[], T]]) -> list[T]:
        team, done = self._team, []
        if not tasks:
            return []
        with team.together():
            started = time.perf_counter()
            for number in range(team.rank, len(tasks), team.size):
                self._stop.check()
                with self._stop.abandonable():
                    done.append((number, tasks[number]()))
            self.busy_seconds += time.perf_counter() - started
        return [result for _, result in sorted(team.concatenate(done), key=lambda pair: pair[0])]
