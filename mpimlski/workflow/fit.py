"""One fit, from the request to the saved model."""

import time
from dataclasses import replace

import numpy as np

from mpimlski.errors import MpimlskiError, Stopped
from mpimlski.log import Log, in_time
from mpimlski.parallel.stopping import StopFlag
from mpimlski.parallel.team import Team
from mpimlski.record import Record
from mpimlski.sampling.resample import Resampler
from mpimlski.sampling.sampler import Sampler
from mpimlski.settings import Settings
from mpimlski.solvers.scattered import warn_if_indefinite
from mpimlski.workflow import advice
from mpimlski.workflow.builder import Builder
from mpimlski.workflow.keeper import Keeper
from mpimlski.workflow.layers import Acquisition
from mpimlski.workflow.limits import rank_limit, within_memory
from mpimlski.workflow.problem import box_and_settings, simulation_problem
from mpimlski.workflow.refine import refine
from mpimlski.workflow.request import Request, parse_seconds
from mpimlski.workflow.resampling import held_out_errors, warn_of_extrapolation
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
            status = refine(
                problem.settings, acquisition, self._builder, self._team, self._log, self._check_outputs_fit
            )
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
        if isinstance(problem.source, Resampler):
            warn_of_extrapolation(problem.source, record, self._team, self._log)
            record.facts |= held_out_errors(problem, problem.source, self._team, self._stop, self._log)
        return record

    def _check_outputs_fit(self) -> None:
        """Only the first samples tell how many outputs there are."""
        problem = self._problem
        if problem.settings.tol is None:
            self._within_memory(problem.settings, problem.box.dimension, problem.bank.outputs)

    def _keep(self, status: str) -> str:
        """Save the complete levels of a run that cannot finish, and say where."""
        model = self._builder.model
        if not (self._keeper and model and model.levels):
            return ""
        path = self._keeper.save_unfinished(replace(self._builder.record(), status=status), self._problem)
        return f"the model up to level {model.levels[-1].level} is in {path}; "
