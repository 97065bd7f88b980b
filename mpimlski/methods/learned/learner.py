"""The learner: runs in, and a model with error bars out. It does not know why the runs were made."""

import math
import time
from dataclasses import replace

import numpy as np

from mpimlski.arrays import Floats, is_round_off
from mpimlski.inputs.box import Box
from mpimlski.inputs.curves.summary import along_curves
from mpimlski.methods.learned.bounds import declared_bounds, with_found_bounds
from mpimlski.methods.learned.coverage import probes
from mpimlski.methods.learned.crashes import labels, training_rows
from mpimlski.methods.learned.estimate import estimate_errors
from mpimlski.methods.learned.exhausted import as_table, can_be_a_table
from mpimlski.methods.learned.indicators import Indicators
from mpimlski.methods.learned.many.regression import FamilyRegression
from mpimlski.methods.learned.outputs import known_rms, spreads
from mpimlski.methods.learned.record import LearnedRecord
from mpimlski.methods.learned.regression import Learned, Regression
from mpimlski.methods.learned.settings import LearnedSettings
from mpimlski.methods.method import RunContext
from mpimlski.methods.record import Level, halton_sites
from mpimlski.samples import Runs

RESIDUAL_ROWS = 1024


class Learner:
    """Every call is collective. Each fit starts from the kernels of the one before."""

    def __init__(self, box: Box, settings: LearnedSettings, context: RunContext) -> None:
        team, stop = context.team, context.stop
        self._box, self._settings, self._context, self._team = box, settings, context, team
        self._probes = probes(box)
        self._classifier = Regression(team, stop, self._probes, Indicators.of(box))
        self._regression = FamilyRegression(team, stop, self._probes, Indicators.of(box), context.output_names)
        self._learned: Learned | None = None
        self._earlier: LearnedRecord | None = None

    @property
    def busy_seconds(self) -> float:
        return self._regression.busy_seconds + self._classifier.busy_seconds

    def fit(self, runs: Runs, test_values: Floats | None = None, sample_seconds: float = 0.0) -> LearnedRecord:
        """The runs of earlier calls come first."""
        if self._settings.budget and can_be_a_table(self._box, runs.points, runs.values):
            return self._table(runs, test_values, sample_seconds)
        started, good, earlier = time.perf_counter(), runs.succeeded, self._earlier
        everywhere, values = self._box.to_unit(runs.points), runs.values[good]
        outcomes, names = None, self._context.output_names()
        declared = declared_bounds(self._settings.output_bounds, names or ("",) * values.shape[1])
        if not good.all():
            telling = training_rows(good)
            if len(telling) < len(good):  # they are then not those of the last fit, and more
                self._classifier.forget()
            outcomes = self._classifier.learn(everywhere[telling], labels(good[telling])).surrogate
        learned = self._learned
        if not (learned and earlier and earlier.count == len(values)):  # else every new run crashed
            bounds = with_found_bounds(declared, everywhere[good], values)
            learned = self._learned = self._regression.learn(everywhere[good], values, bounds)
        places = [self._context.locate(point) for point in runs.points[good][learned.outliers]]
        record = LearnedRecord(
            box=self._box,
            settings=self._settings,
            levels=earlier.levels if earlier else [],
            crashed_by_round=earlier.crashed_by_round if earlier else np.zeros(0),
            estimates=np.zeros(0),
            test_values=test_values,
            output_names=names,
            points=runs.points[good],
            samples=values,
            crashed=runs.points[~good],
            learned=learned.surrogate,
            outcomes=outcomes,
            unseen_errors=learned.unseen.errors,
            outliers=dict(zip(learned.outliers.tolist(), self._team.broadcast(places), strict=True)),
        )
        record.estimates = estimate_errors(record, learned, self._probes, self._team)
        self._earlier = self._measured(record, sample_seconds, time.perf_counter() - started)
        return self._earlier

    def _table(self, runs: Runs, test_values: Floats | None, sample_seconds: float) -> LearnedRecord:
        started, good, earlier = time.perf_counter(), runs.succeeded, self._earlier
        unit, values = self._box.to_unit(runs.points), runs.values[good]
        table = as_table(self._box, unit[good], values)
        misses = known_rms(table.values(unit[good]) - values)
        record = LearnedRecord(
            box=self._box,
            settings=self._settings,
            levels=earlier.levels if earlier else [],
            crashed_by_round=earlier.crashed_by_round if earlier else np.zeros(0),
            estimates=np.divide(
                misses, spreads(values), out=np.zeros_like(misses), where=table.outputs.loadings.any(axis=0)
            ),
            test_values=test_values,
            output_names=self._context.output_names(),
            points=runs.points[good],
            samples=values,
            crashed=runs.points[~good],
            learned=table,
            outcomes=None if good.all() else as_table(self._box, unit, labels(good)),
            unseen_errors=np.full((len(values), len(table.outputs.loadings)), np.nan),
        )
        self._earlier = self._measured(record, sample_seconds, time.perf_counter() - started)
        return self._earlier

    def _measured(self, record: LearnedRecord, sample_seconds: float, solve_seconds: float) -> LearnedRecord:
        """With its errors at the test points, and one more row of diagnostics."""
        started, earlier = time.perf_counter(), self._earlier
        unit, values = self._box.to_unit(record.points), record.samples
        estimates, surprise, tested = record.estimates, (math.nan, math.nan), (math.nan, math.nan)
        if earlier and earlier.count < len(unit):
            surprise = _sizes(earlier.learned.values(unit[earlier.count :]) - values[earlier.count :])
        if record.test_values is not None and (known := np.asarray(~np.isnan(record.test_values).all(axis=1))).any():
            true, points = record.test_values[known], halton_sites(self._box, len(known)).all_points()[known]
            misses = record.learned.values(self._box.to_unit(points)) - true
            tested = _sizes(misses)
            spread = spreads(true) if len(true) > 20 else spreads(values)
            both = np.concatenate([true, values])
            is_constant = is_round_off(np.where(np.isnan(both), np.nan_to_num(np.fmax.reduce(both)), both))
            spread = np.where(is_constant | (spread == 0), np.inf, spread)
            estimates = np.maximum(estimates, known_rms(misses) / spread)
        residual = _sizes(record.learned.values(unit[:RESIDUAL_ROWS]) - values[:RESIDUAL_ROWS])[0]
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
            error_estimate=float(along_curves(estimates, record.spreads(), record.output_names).max()),
            max_error=tested[0],
            rms_error=tested[1],
            seconds=sample_seconds + solve_seconds + check_seconds,
            sample_seconds=sample_seconds,
            residual_seconds=0,
            solve_seconds=solve_seconds,
            check_seconds=check_seconds,
        )
        crashed_by_round = np.append(record.crashed_by_round, len(record.crashed))
        return replace(record, levels=[*record.levels, level], estimates=estimates, crashed_by_round=crashed_by_round)


def _sizes(errors: Floats) -> tuple[float, float]:
    return float(np.abs(np.nan_to_num(errors)).max()), float(known_rms(errors).max())
