"""The learned method: rounds of runs at the sites that the model so far finds most useful."""

import math
import time
from dataclasses import replace

import numpy as np

from mpimlski.arrays import Floats, is_round_off, rms
from mpimlski.errors import InputError
from mpimlski.methods.learned.design import choose_sites, sobol
from mpimlski.methods.learned.learner import Learned, Learner
from mpimlski.methods.learned.plan import make_plan, within_memory
from mpimlski.methods.learned.record import LearnedRecord
from mpimlski.methods.learned.settings import FEWEST_SAMPLES, LearnedSettings, make_settings
from mpimlski.methods.method import Method, Problem, RunContext, Steps
from mpimlski.methods.record import Level
from mpimlski.parallel.threads import one_blas_thread
from mpimlski.samples import Sites

REFERENCE_POINTS = 1024
LEAST_SHARE = 0.2
"""Of the errors at the last sites, which were chosen for being large: no estimate is lower."""


class LearnedMethod(Method):
    record_type = LearnedRecord
    settings_for = staticmethod(make_settings)
    within_memory = staticmethod(within_memory)
    plan = staticmethod(make_plan)

    def __init__(self, problem: Problem, context: RunContext) -> None:
        super().__init__(problem, context)
        assert isinstance(problem.settings, LearnedSettings)
        self._problem, self._settings = problem, problem.settings
        self._learner, self._classifier = Learner(context.team, context.stop), Learner(context.team, context.stop)
        self._points, self._values = np.zeros((0, self._box.dimension)), np.zeros((0, 1))
        """Of all runs. A failed one has NaN."""
        self._record: LearnedRecord | None = None
        self._outcomes: Learned | None = None
        """A model of 1 where runs succeed and -1 where they fail, if any have."""
        self._test_values: Floats | None = None

    def steps(self) -> Steps:
        settings, dimension, seconds = self._settings, self._box.dimension, 0.0
        self._take_saved()
        rounds = settings.rounds(dimension, len(self._points))
        if self._context.can_run and rounds and self._team.size > min(rounds):
            self._news.append(
                f"a round of {min(rounds):,} runs leaves some of the {self._team.size:,} ranks idle; "
                f"--round-size {self._team.size} keeps all busy, at some cost in accuracy per run"
            )
        while True:
            rounds, successes = settings.rounds(dimension, len(self._points)), self._succeeded().sum()
            if successes >= FEWEST_SAMPLES and (rounds or self._context.wants_model):
                if self._tests.count and self._test_values is None:
                    self._test_values = yield self._tests
                with one_blas_thread():
                    self._fit(seconds)
            if not rounds or (self._record and self._record.status == "tolerance met"):
                break
            with one_blas_thread():
                points = self._team.broadcast(self._design(rounds[0]))
            # Should the run end here, as it does when nothing succeeds, these are why.
            self.gaps[:] = [] if self._record and self._context.can_run else [points]
            if not self._context.can_run:
                return
            started = time.perf_counter()
            values = yield Sites.at(points)
            seconds = time.perf_counter() - started
            self._add(points, values)
            if len(self._points) == len(points) and self._succeeded().any():
                within_memory(self._problem, values.shape[1], self._context)
        if self._record or not self._context.wants_model:
            self.gaps.clear()
        elif not self.gaps:
            raise InputError(
                f"--method learned has only {successes} sample(s) with a result; give at least {FEWEST_SAMPLES}"
            )

    def _succeeded(self) -> np.ndarray:
        return ~np.isnan(self._values[:, 0])

    def _add(self, points: Floats, values: Floats) -> None:
        # Until a run succeeds, the number of outputs is not known.
        earlier = np.broadcast_to(self._values, (len(self._values), values.shape[1]))
        self._points, self._values = np.concatenate([self._points, points]), np.concatenate([earlier, values])

    def _take_saved(self) -> None:
        """In an order that is random, and that does not depend on the order they came in."""
        points, values = self._context.saved(self._tests)
        within_memory(replace(self._problem, rows=len(points)), values.shape[1], self._context)
        if len(points):
            # A row that is repeated exactly says nothing new, and would pass for a perfect prediction.
            rows = np.column_stack([points, np.nan_to_num(values, nan=np.inf)])
            order = np.unique(rows.view(f"V{rows[0].nbytes}"), return_index=True)[1]
            order = np.random.default_rng(self._settings.seed).permutation(order)
            self._add(points[order], values[order])
            self.reused = len(order)

    def _success(self, unit: Floats) -> Floats:
        """About the chance that a run succeeds."""
        if self._outcomes is None:
            return np.ones(len(unit))
        return np.clip(0.5 + 0.5 * self._outcomes.surrogate.values(unit)[:, 0], 1e-3, 1)

    def _design(self, count: int) -> Floats:
        box, seed, done = self._box, self._settings.seed, len(self._points)
        if self._record is None or not self._record.learned.groups:
            points = box.place_all(box.draw(sobol(done + count, box.dimension, seed)))
            taken = set(map(bytes, box.to_unit(self._points).round(4) + 0.0))
            return points[[bytes(row) not in taken for row in box.to_unit(points).round(4) + 0.0]][:count]
        surrogate, spread = self._record.learned, rms(self._record.samples - self._record.samples.mean(axis=0))
        weights = ((surrogate.outputs.loadings / np.where(spread > 0, spread, 1)) ** 2).sum(axis=1)
        ends = np.cumsum([len(group[0].mean) for group in surrogate.groups])
        per_group = zip(surrogate.groups, np.split(weights, ends[:-1]), strict=True)
        # Copies, so that the factors which the design needs are dropped with them.
        processes = [(replace(process), own) for group, own in per_group for process in group]
        return box.place_all(choose_sites(self._team, processes, count, box.draw, self._success, seed, done))

    def _fit(self, sample_seconds: float) -> None:
        started, settings, good, earlier = time.perf_counter(), self._settings, self._succeeded(), self._record
        everywhere, values = self._box.to_unit(self._points), self._values[good]
        unit = everywhere[good]
        if settings.budget and not good.all():
            self._outcomes = self._classifier.learn(everywhere, np.where(good, 1.0, -1.0)[:, None])
        if earlier and earlier.count == len(unit):  # a whole round failed
            self._record = replace(earlier, failed=self._points[~good])
            return
        learned = self._learner.learn(unit, values)
        surrogate, fitted = learned.surrogate, time.perf_counter()
        estimates = self._estimates(learned, values)
        new = slice(earlier.count if earlier else len(unit), None)
        surprise = _sizes(earlier.learned.values(unit[new]) - values[new]) if earlier else (math.nan, math.nan)
        tested = (math.nan, math.nan)
        if self._test_values is not None and (known := ~np.isnan(self._test_values[:, 0])).any():
            true = self._test_values[known]
            misses, spread = (
                surrogate.values(self._box.to_unit(self._tests.all_points()[known])) - true,
                rms(true - true.mean(axis=0)),
            )
            tested, spread = _sizes(misses), spread if len(true) > 20 else rms(values - values.mean(axis=0))
            estimates = np.maximum(
                estimates,
                rms(misses)
                / np.where(is_round_off(np.concatenate([true, values])), np.inf, np.maximum(spread, 1e-300)),
            )
        residual = _sizes(surrogate.values(unit[:REFERENCE_POINTS]) - values[:REFERENCE_POINTS])[0]
        levels, seconds = (
            earlier.levels if earlier else [],
            (sample_seconds, 0, fitted - started, time.perf_counter() - fitted),
        )
        errors = (residual, *surprise, float(estimates.max()), *tested)
        level = Level(len(levels) + 1, len(unit), 0, math.nan, math.nan, *errors, sum(seconds), *seconds)
        status = "complete" if settings.tol is None else "tolerance missed"
        # The first round's estimate rests on a handful of samples.
        if settings.tol and level.error_estimate <= settings.tol and (earlier or not settings.rounds(1, len(good))):
            status = "tolerance met"
        self._record = LearnedRecord(
            box=self._box,
            settings=settings,
            levels=[*levels, level],
            estimates=estimates,
            status=status,
            test_values=self._test_values,
            points=self._points[good],
            samples=values,
            failed=self._points[~good],
            learned=surrogate,
            unseen_errors=learned.unseen_errors,
        )
        self.estimate = level.error_estimate
        self._news.append(level)

    def _estimates(self, learned: Learned, values: Floats) -> Floats:
        """Per output: the RMS error to expect at a fresh point, over the standard deviation."""
        surrogate, errors = learned.surrogate, learned.unseen_errors
        errors = errors[~np.isnan(errors).any(axis=1)] @ surrogate.outputs.loadings
        error, spread = np.hypot(rms(errors), surrogate.outputs.leftover), rms(values - values.mean(axis=0))
        if self._settings.budget:
            # Our sites lie where errors are largest, so the error bars, scaled to those errors, speak for the box.
            unit = self._box.draw(sobol(REFERENCE_POINTS, self._box.dimension, 0, 0))
            share, chance, predicted = self._team.share(len(unit)), self._success(unit) ** 4, surrogate.values(unit)
            deviations = np.concatenate(self._team.allgather(surrogate.deviations(unit[share.start : share.stop])))
            error = np.maximum(rms(deviations, chance), LEAST_SHARE * error)
            spread = np.clip(rms(predicted - chance @ predicted / chance.sum(), chance), spread / 2, spread)
        is_constant = ~surrogate.outputs.loadings.any(axis=0)
        return self._team.broadcast(np.where(is_constant, 0, error / np.where(is_constant, 1, spread)))

    def record(self) -> LearnedRecord | None:
        return self._record

    def load(self) -> tuple[int, int, float]:
        return 0, 0, self._learner.busy_seconds + self._classifier.busy_seconds


def _sizes(errors: Floats) -> tuple[float, float]:
    return float(np.abs(errors).max()), float(rms(errors).max())
