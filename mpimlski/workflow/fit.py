"""One fit, from the request to the saved model."""

import time
from dataclasses import replace

import numpy as np

from mpimlski.errors import MpimlskiError, Stopped
from mpimlski.fitting.forecast import rms
from mpimlski.fitting.multilevel import Layer
from mpimlski.log import Log, in_time
from mpimlski.parallel.stopping import StopFlag
from mpimlski.parallel.team import Team
from mpimlski.record import Record
from mpimlski.sampling.bank import Bank
from mpimlski.sampling.resample import Resampler, held_out_rows
from mpimlski.sampling.sampler import Sampler
from mpimlski.settings import Settings
from mpimlski.solvers.scattered import warn_if_indefinite
from mpimlski.workflow import advice
from mpimlski.workflow.builder import Builder
from mpimlski.workflow.keeper import Keeper
from mpimlski.workflow.layers import Acquisition
from mpimlski.workflow.limits import rank_limit, within_memory
from mpimlski.workflow.problem import box_and_settings, simulation_problem
from mpimlski.workflow.request import Request, parse_seconds
from mpimlski.workflow.table_problem import table_problem


def run_fit(request: Request, team: Team, log: Log) -> Record:
    """Collective. Each rank's record holds its own terms. Expected errors are raised on all ranks."""
    started = time.perf_counter()
    request.check()
    stop = StopFlag(parse_seconds("max-time", request.max_time))
    if request.output is None:
        return _Run(request, None, team, stop, log).finish()
    with stop.listening():
        keeper = Keeper(request, team, log)
        record = _Run(request, keeper, team, stop, log).finish()
    how = "in parallel through mpio" if keeper.writer == "mpio" else "by rank 0"
    log.say(f"wrote {keeper.path} {how}; the run took {in_time(time.perf_counter() - started)}")
    return record


class _Run:
    def __init__(self, request: Request, keeper: Keeper | None, team: Team, stop: StopFlag, log: Log) -> None:
        self._request, self._keeper, self._team, self._stop, self._log = request, keeper, team, stop, log
        self._limit = rank_limit(team, request.memory_limit)
        with team.together():
            if request.data is not None:
                problem = table_problem(request, log)
                problem.settings = self._within_memory(problem.settings, problem.box.dimension, problem.bank.outputs)
            else:
                box, settings = box_and_settings(request)
                problem = simulation_problem(request, box, self._within_memory(settings, box.dimension, 1), stop)
        self._problem = problem
        if team.is_root:
            warn_if_indefinite(problem.settings.radial, problem.box.dimension)
        self._sampler = Sampler(problem.source, problem.box, problem.bank, team, stop, log, request.batch)
        self._sampler.journal = keeper.open(problem) if keeper else None
        self._builder = Builder(problem, self._sampler, keeper, team, stop, log)
        log.say(advice.describe_run(problem.box, problem.settings, team.size))

    def _within_memory(self, settings: Settings, dimension: int, outputs: int) -> Settings:
        perturbed = self._request.sites is not None
        return within_memory(settings, dimension, outputs, self._team.size, self._limit, perturbed)

    def finish(self) -> Record:
        keeper = self._keeper
        try:
            record = self._fit()
            if keeper:
                keeper.save(record, self._problem)
        except MpimlskiError:
            if keeper:
                keeper.tidy(finished=False)
            raise
        if keeper:
            keeper.tidy(finished=True)
        return record

    def _fit(self) -> Record:
        problem, acquisition = self._problem, Acquisition(self._problem, self._sampler, self._team)
        try:
            status = self._refine(acquisition, self._builder)
        except Stopped as stopped:
            kept = self._keep("stopped")
            if not self._keeper:
                raise
            raise Stopped(
                f"{stopped}; {kept}all finished samples are kept; run the same command with --resume"
            ) from None
        if acquisition.gaps:
            if problem.source:
                raise advice.report_failures(self._sampler, self._keeper, self._team, self._keep("failed samples"))
            kept = self._keep("stopped") if problem.settings.budget else ""
            raise advice.report_missing(np.concatenate(acquisition.gaps), problem, self._keeper, self._team, kept)
        record = replace(self._builder.record(), status=status)
        advice.comment_on(record, self._log)
        if problem.table is not None:
            self._check_resampling(record)
        return record

    def _refine(self, acquisition: Acquisition, builder: Builder) -> str:
        settings, layers = self._problem.settings, list[Layer]()
        # A model can grow with its layers only if they, and their shape, are final when they come.
        grows = settings.budget is None and settings.shape != "auto"
        status = "complete" if settings.tol is None else "tolerance missed"
        for round_number, layers in enumerate(acquisition):
            if not round_number and settings.tol is None:  # only now is the number of outputs known
                self._within_memory(settings, self._problem.box.dimension, self._problem.bank.outputs)
            estimate = np.nan
            if grows and len(layers) >= builder.saved_levels:
                builder.catch_up(layers, final=acquisition.is_exhausted)
                estimate = builder.model.levels[-1].error_estimate if builder.model else np.nan
            elif not grows and settings.tol is not None:
                estimate = builder.trial_estimate(layers)
            if settings.budget is not None:
                taken = sum(len(layer.nodes) for layer in layers)
                self._log.say(
                    f"round {round_number + 1}: {taken:,} samples"
                    + f", estimated error {estimate:.1e}" * bool(estimate >= 0)
                )
            if settings.tol is not None and self._team.broadcast(
                acquisition.is_trustworthy and estimate <= settings.tol
            ):
                status = "tolerance met"
                break
        if layers:
            builder.catch_up(layers, final=True)
        return status

    def _keep(self, status: str) -> str:
        """Save the complete levels of a run that cannot finish, and say where."""
        model = self._builder.model
        if not (self._keeper and model and model.levels):
            return ""
        path = self._keeper.save_unfinished(replace(self._builder.record(), status=status), self._problem)
        return f"the model up to level {model.levels[-1].level} is in {path}; "

    def _check_resampling(self, record: Record) -> None:
        """Repeat the whole fit without a tenth of the rows, and measure it on those."""
        problem, team, quiet = self._problem, self._team, Log(is_root=False)
        assert problem.table is not None
        assert isinstance(problem.source, Resampler)
        points, values = problem.table
        share = team.share(len(record.nodes))
        outside = sum(team.allgather(int(problem.source.outside(record.points(np.array(share))).sum()) if share else 0))
        if outside:
            self._log.warn(
                f"{outside:,} of the {len(record.nodes):,} nodes lie outside the data, where their values are "
                "extrapolated; narrow --bounds, or add rows there"
            )
        held = held_out_rows(len(points), seed=0)
        with team.together():
            source = Resampler(problem.box, points[~held], values[~held])
        trial = replace(problem, source=source, bank=Bank(problem.settings.base))
        sampler = Sampler(source, trial.box, trial.bank, team, self._stop, quiet)
        builder = Builder(trial, sampler, None, team, self._stop, quiet)
        self._refine(Acquisition(trial, sampler, team), builder)
        assert builder.model is not None
        inside = held & ((points >= trial.box.lower) & (points <= trial.box.upper)).all(axis=1)
        if inside.any():
            model = builder.model.share
            ours = model.values(model.terms, trial.box.to_lattice(points[inside])) + model.constant
            spread = np.where(values.std(axis=0) > 0, values.std(axis=0), 1)
            errors = [rms(guess - values[inside]) / spread for guess in (ours, source(points[inside]).values)]
            record.facts |= {
                "held_out_error": tuple(errors[0].tolist()),
                "held_out_error_scipy": tuple(errors[1].tolist()),
            }
            for name, error, scipy_error in zip(record.output_names, *errors, strict=True):
                self._log.say(
                    f"held-out error of {name} on {inside.sum()} rows: {error:.2e} of its standard deviation "
                    f"(SciPy's interpolant alone: {scipy_error:.2e})"
                )
