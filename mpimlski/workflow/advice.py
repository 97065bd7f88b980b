"""What a run tells its user about the result."""

import math
from pathlib import Path

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.errors import InputError, MpimlskiError, Stopped
from mpimlski.grids.box import Box
from mpimlski.log import Log
from mpimlski.parallel.team import Team
from mpimlski.record import Record
from mpimlski.sampling.builtin import BUILTIN
from mpimlski.sampling.sampler import Sampler
from mpimlski.settings import Settings
from mpimlski.storage.atomic import replacing
from mpimlski.tables.write import write_table
from mpimlski.workflow.keeper import Keeper
from mpimlski.workflow.problem import Problem

LARGE_OFFSET = 10
"""In standard deviations."""
LISTED_FAILURES = 10
UNRESOLVED_NODES = 80


def describe_run(box: Box, settings: Settings, ranks: int) -> str:
    depth = f"at most {settings.budget or 0:,} samples"
    if settings.level is not None:
        depth = f"level {settings.level} ({settings.node_count(box.dimension, settings.level):,} nodes)"
    if settings.tol is not None:
        depth = f"to a tolerance of {settings.tol:g} or {depth}"
    return (
        f"{settings.method}, {settings.kernel} kernel, {settings.grid} grid, {settings.spacing} spacing, {depth}, "
        f"on {box}, {ranks} rank{'s' * (ranks > 1)}"
    )


def comment_on(record: Record, log: Log) -> None:
    settings, estimate = record.settings, record.levels[-1].error_estimate
    if math.isnan(estimate):
        log.say("estimated error: not known, since it takes two levels to compare")
    else:
        log.say(f"estimated error: {estimate:.1e} of the standard deviation")
    if (
        estimate > 1
        and len(record.nodes) >= UNRESOLVED_NODES
        and record.origin.name not in BUILTIN
        and record.origin.kind == "function"
    ):
        log.warn(
            "the estimated error exceeds the function's own spread: it is noisy, or needs more samples, or was "
            "written for one point and sums over a whole batch; in that case add --pointwise"
        )
    if record.status == "tolerance missed":
        limit, option = (
            (f"level {settings.level}", "level")
            if settings.budget is None
            else (f"the budget of {settings.budget:,}", "budget")
        )
        why = (
            "too few samples to trust the estimate"
            if not estimate > (settings.tol or 0)
            else f"estimated error {estimate:.1e}"
        )
        log.warn(
            f"the tolerance {settings.tol:g} was not reached: {limit} ran out first ({why}); "
            f"raise --{option}, with --resume"
        )
    if len(record.filled):
        log.warn(f"{len(record.filled):,} node(s) without a sample were filled from the coarser model")
    _comment_on_offset(record, log)


def _comment_on_offset(record: Record, log: Log) -> None:
    settings = record.settings
    if settings.grid != "paper" or settings.spacing != "uniform" or settings.radial.needs_constant:
        return
    samples = record.nodes.take(record.samples, np.arange(min(len(record.nodes), 10_000)))
    for name, mean, spread in zip(record.output_names, samples.mean(axis=0), samples.std(axis=0), strict=True):
        if abs(mean) > LARGE_OFFSET * spread > 1e-12 * abs(mean):
            log.warn(
                f"{name} is about {mean:.4g} but varies by only {spread:.2g}, and the paper grid spends "
                "its accuracy on that offset; use --grid centre, which takes a constant exactly, or subtract it"
            )
            return


def report_failures(sampler: Sampler, keeper: Keeper | None, team: Team, kept: str) -> MpimlskiError:
    """The error that ends a run with failed samples. Writes them all beside the journal."""
    lines = [f"{failure.point}: {failure.problem}" for failure in sampler.failures]
    more = f"  and {sampler.failed - LISTED_FAILURES:,} more" if sampler.failed > LISTED_FAILURES else ""
    if keeper:

        def write() -> None:
            with replacing(keeper.folder.failures) as temporary:
                temporary.write_text("\n".join([*lines, ""]), encoding="utf-8", errors="replace")

        team.on_root(write)
        more += f", listed in {keeper.folder.failures}" * bool(more)
    mend = "mend the cause and add --resume to retry just these" if keeper else "mend the cause"
    listing = "\n".join([*(f"  {line}" for line in lines[:LISTED_FAILURES]), *filter(None, [more])])
    kind = MpimlskiError if sampler.source and sampler.source.origin.kind == "command" else InputError
    return kind(
        f"{sampler.failed:,} sample(s) failed:\n{listing}\n{kept}{mend}"
        + ", or use --fill-failed" * bool(sampler.bank.outputs)
    )


def report_missing(points: Floats, problem: Problem, keeper: Keeper | None, team: Team, kept: str) -> MpimlskiError:
    """The error that ends a run whose tables lack nodes. Writes them out for the user to run."""
    where = f"the first is {problem.box.describe(points[0])}"
    if keeper:
        path = missing_path(keeper.path)
        write_table(path, problem.box.names, len(points), points.__getitem__, team)
        where += f", and all are in {path}"
    if problem.settings.budget is not None and kept:
        return Stopped(
            f"{kept}the next round needs {len(points):,} node(s): {where}; "
            "run them, add their table to --data, and --resume"
        )
    return InputError(
        f"{len(points):,} node(s) have no result: {where}; run them and add their table to --data, or use "
        "--fill-failed, a lower --level, or --resample if the data lies elsewhere"
    )


def missing_path(model: Path) -> Path:
    return model.with_name(f"{model.stem}.missing.csv")
