"""One run: any method on any source."""

import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from mpimlski.campaign.store import SampleStore
from mpimlski.errors import MpimlskiError, Stopped
from mpimlski.methods import METHODS
from mpimlski.methods.method import Problem, RunContext
from mpimlski.methods.record import RankLoad, Record
from mpimlski.options import Options
from mpimlski.parallel.memory import peak_bytes, rank_limit
from mpimlski.parallel.stopping import StopFlag
from mpimlski.parallel.team import Team
from mpimlski.report.remarks import comment_on, describe_run
from mpimlski.report.report import Report, in_time
from mpimlski.report.suspects import check_outliers
from mpimlski.run.gaps import failure_error, missing_error
from mpimlski.run.grid_tables.resampler import Resampler
from mpimlski.run.grid_tables.resampling import check_resampled
from mpimlski.run.output import Output
from mpimlski.run.problem import pose
from mpimlski.run.progress import Progress
from mpimlski.run.tables import with_piped_tables
from mpimlski.sources.sampler import Sampler
from mpimlski.sources.source import Source
from mpimlski.tables.table import default_outputs


class Run:
    """All ranks make every call, and expected errors are raised on all of them."""

    def __init__(
        self,
        problem: Problem,
        source: Source,
        context: RunContext,
        report: Report,
        output: Output | None = None,
        missing: Sequence[float] | None = None,
    ) -> None:
        self._problem, self._source, self._output, self._team, self._report = (
            problem,
            source,
            output,
            context.team,
            report,
        )
        self._store, earlier = (
            output.open(problem, source)
            if output
            else (SampleStore(problem.box, source.output_names, None, missing), {})
        )
        if source.given:
            self._store.add(source.given, "in the data")
        self._sampler = Sampler(source, problem.box, self._store, context.team, context.stop, report)
        self.method = METHODS[problem.settings.method](
            problem,
            replace(
                context, earlier=earlier, saved=self._store.everything, find=self._store.find, can_run=source.can_run
            ),
        )
        self._progress = Progress(output if source.can_run and self._team.is_root else None, problem, self._team.size)

    def loop(self) -> None:
        method, store, sampler = self.method, self._store, self._sampler
        while (sites := method.ask()) and not sampler.is_hopeless:
            values = store.find(sites)
            self._progress.note(sites, values, sampler, method)
            values = sampler.complete(sites, values)  # runs the source for the rest, and stores each result
            method.tell(values)
            self._watch()
        self._watch()

    def _watch(self) -> None:
        self._report.show(self.method.news())
        if self._output and self.method.ask() and self._output.checkpoint_is_due and (record := self.record()):
            self._output.checkpoint(record)

    def finish(self) -> Record:
        """Run the loop, and return the model. If it cannot end, save what there is and raise the reason."""
        try:
            self.loop()
        except Stopped as stopped:
            self._report.show(self.method.news())
            kept, mend = self._keep("stopped"), "all finished samples are kept; run the same command with --resume"
            raise (Stopped(f"{stopped}; {kept}{mend}") if self._output else stopped) from None
        if self.method.gaps and self._source.can_run:
            kept = self._keep("failed samples")
            raise failure_error(
                self._sampler,
                self._source,
                self._output,
                kept,
                bool(self._store.outputs and self._problem.settings.lattice_spacing),
            )
        if self.method.gaps:
            kept = self._keep("stopped") if self._problem.settings.budget else ""
            raise missing_error(np.concatenate(self.method.gaps), self._problem.box, self._output, self._team, kept)
        record = self.record()
        assert record is not None
        return record

    @property
    def failures(self) -> list[str]:
        return self._sampler.failures

    def save(self, record: Record) -> None:
        if self._output:
            self._output.list_failures(self._sampler.failures, add=len(record.failed) > 0)
            self._output.save(record, self._source, self._store)

    def record(self) -> Record | None:
        """The method's model, with what only the run knows."""
        if (record := self.method.record()) is None:
            return None
        team, batcher, (subgrids, coefficients, seconds) = self._team, self._sampler.batcher, self.method.load()
        load = RankLoad(team.rank, subgrids, coefficients, batcher.samples, batcher.seconds, seconds, peak_bytes())
        return replace(
            record,
            origin=self._source.origin,
            output_names=self._store.names or default_outputs(self._store.outputs),
            scalar=self._store.scalar,
            ranks=team.allgather(load),
            identifier=team.broadcast(record.identifier),
        )

    def _keep(self, status: str) -> str:
        """Save the model of a run that cannot finish, and say where."""
        if not (self._output and (record := self.record())):
            return ""
        path = self._output.save_unfinished(replace(record, status=status), self._source, self._store)
        return f"the model up to level {record.levels[-1].level} is in {path}; "


def run_fit(options: Options, team: Team, report: Report) -> Record:
    """From the options to the saved model. Each rank's record holds its own share of it."""
    started = time.perf_counter()
    options.check_for_fit()
    options = with_piped_tables(options, team)
    context = RunContext(team, StopFlag(options.max_time), rank_limit(team, options.memory_limit))  # type: ignore[arg-type]
    if options.output is None:
        return _fit(options, context, report, None)
    with context.stop.listening():
        output = Output(options, team, report)
        with output.held():
            try:
                record = _fit(options, context, report, output)
            except MpimlskiError:
                output.tidy(finished=False)
                raise
            output.tidy(finished=True)
    how = "in parallel through mpio" if output.writer == "mpio" else "by rank 0"
    report.say(f"wrote {output.path} {how}; the run took {in_time(time.perf_counter() - started)}")
    return record


def _fit(options: Options, context: RunContext, report: Report, output: Output | None) -> Record:
    with context.team.together():
        problem, source = pose(options, context, report)
    with closing(source):
        source.open(context.team)
        run = Run(problem, source, context, report, output, options.missing)
        report.say(describe_run(problem.box, problem.settings, context.team.size))
        record = run.finish()
    if options.data is None and not source.is_cheap and options.missing is None:
        samples = record.sampled()
        check_outliers(
            samples.values,
            record.output_names,
            lambda row: record.box.describe(samples.sites.points(np.array([row]))[0]),
            report,
        )
    comment_on(record, report)
    for line in run.failures[:3]:
        report.say(f"failed at {line}")
    if isinstance(source, Resampler):
        record = check_resampled(
            record,
            source,
            lambda rest: Run(problem, rest, context, Report(is_root=False)).finish(),
            context.team,
            report,
        )
    run.save(record)
    return record
