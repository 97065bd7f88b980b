"""The learner: runs in, and a model with error bars out. It does not know why the runs were made."""

import math
import time
from dataclasses import replace

import numpy as np

from mpimlski.arrays import Floats, is_round_off, rms
from mpimlski.inputs.box import Box
from mpimlski.methods.halton import halton_sites
from mpimlski.methods.learned.record import LearnedRecord
from mpimlski.methods.learned.regression import Regression
from mpimlski.methods.learned.settings import LearnedSettings
from mpimlski.methods.method import RunContext
from mpimlski.methods.record import Level
from mpimlski.methods.sobol import sobol
from mpimlski.samples import Runs

REFERENCE_POINTS = 1024
LEAST_SHARE = 0.2
"""Of the errors at the last sites, which were chosen for being large: no estimate is lower."""


class Learner:
    """Every call is collective. Each fit starts from the kernels of the one before."""

    def __init__(self, box: Box, settings: LearnedSettings, context: RunContext) -> None:
        team, stop = context.team, context.stop
        self._box, self._settings, self._context, self._team = box, settings, context, team
        self._regression, self._classifier = Regression(team, stop), Regression(team, stop)
        self._earlier: LearnedRecord | None = None

    @property
    def busy_seconds(self) -> float:
        return self._regression.busy_seconds + self._classifier.busy_seconds

    def fit(self, runs: Runs, test_values: Floats | None = None, sample_seconds: float = 0.0) -> LearnedRecord:
        """The runs of earlier calls come first."""
        started, good, earlier = time.perf_counter(), runs.succeeded, self._earlier
        everywhere, values = self._box.to_unit(runs.points), runs.values[good]
        outcomes = None
        if self._settings.budget and not good.all():
            outcomes = self._classifier.learn(everywhere, np.where(good, 1.0, -1.0)[:, None]).surrogate
        if earlier and earlier.count == len(values):  # every new run failed
            record = replace(earlier, failed=runs.points[~good], outcomes=outcomes)
        else:
            learned = self._regression.learn(everywhere[good], values)
            record = LearnedRecord(
                box=self._box,
                settings=self._settings,
                levels=earlier.levels if earlier else [],
                failed_by_round=earlier.failed_by_round if earlier else np.zeros(0),
                estimates=np.zeros(0),
                test_values=test_values,
                output_names=self._context.output_names(),
                points=runs.points[good],
                samples=values,
                failed=runs.points[~good],
                learned=learned.surrogate,
                outcomes=outcomes,
                unseen_errors=learned.unseen_errors,
            )
        self._earlier = self._measured(record, sample_seconds, time.perf_counter() - started)
        return self._earlier

    def _measured(self, record: LearnedRecord, sample_seconds: float, solve_seconds: float) -> LearnedRecord:
        """With its estimates, and one more row of diagnostics."""
        started, earlier = time.perf_counter(), self._earlier
        unit, values = self._box.to_unit(record.points), record.samples
        estimates, surprise, tested = self._estimates(record), (math.nan, math.nan), (math.nan, math.nan)
        if earlier and earlier.count < len(unit):
            surprise = _sizes(earlier.learned.values(unit[earlier.count :]) - values[earlier.count :])
        if record.test_values is not None and (known := ~np.isnan(record.test_values[:, 0])).any():
            true, points = record.test_values[known], halton_sites(self._box, len(known)).all_points()[known]
            misses = record.learned.values(self._box.to_unit(points)) - true
            tested = _sizes(misses)
            spread = rms(true - true.mean(axis=0)) if len(true) > 20 else rms(values - values.mean(axis=0))
            spread = np.where(is_round_off(np.concatenate([true, values])), np.inf, np.maximum(spread, 1e-300))
            estimates = np.maximum(estimates, rms(misses) / spread)
        residual = _sizes(record.learned.values(unit[:REFERENCE_POINTS]) - values[:REFERENCE_POINTS])[0]
        check_seconds = time.perf_counter() - started
        level = Level(
            level=len(record.levels) + 1,
            nodes=len(unit),
            subgrids=0,
            shape=math.nan,
            condition=math.nan,
            node_residual=residual,
            new_residual_max=surprise[0],
            new_residual_rms=surprise[1],
            error_estimate=float(estimates.max()),
            max_error=tested[0],
            rms_error=tested[1],
            seconds=sample_seconds + solve_seconds + check_seconds,
            sample_seconds=sample_seconds,
            residual_seconds=0,
            solve_seconds=solve_seconds,
            check_seconds=check_seconds,
        )
        failed_by_round = np.append(record.failed_by_round, len(record.failed))
        return replace(record, levels=[*record.levels, level], estimates=estimates, failed_by_round=failed_by_round)

    def _estimates(self, record: LearnedRecord) -> Floats:
        """Per output: the RMS error to expect at a fresh point, over the standard deviation."""
        surrogate, errors, values = record.learned, record.unseen_errors, record.samples
        errors = errors[~np.isnan(errors).any(axis=1)] @ surrogate.outputs.loadings
        error, spread = np.hypot(rms(errors), surrogate.outputs.leftover), rms(values - values.mean(axis=0))
        if self._settings.budget:
            # Our sites lie where errors are largest, so the error bars, scaled to those errors, speak for the box.
            unit = self._box.draw(sobol(REFERENCE_POINTS, self._box.dimension, 0, 0))
            share, chance, predicted = self._team.share(len(unit)), record.success(unit) ** 4, surrogate.values(unit)
            deviations = np.concatenate(self._team.allgather(surrogate.deviations(unit[share.start : share.stop])))
            error = np.maximum(rms(deviations, chance), LEAST_SHARE * error)
            spread = np.clip(rms(predicted - chance @ predicted / chance.sum(), chance), spread / 2, spread)
        is_constant = ~surrogate.outputs.loadings.any(axis=0)
        return self._team.broadcast(np.where(is_constant, 0, error / np.where(is_constant, 1, spread)))


def _sizes(errors: Floats) -> tuple[float, float]:
    return float(np.abs(errors).max()), float(rms(errors).max())
