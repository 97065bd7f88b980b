"""What a run tells its user about the result."""

import math

import numpy as np

from mpimlski.inputs.box import Box
from mpimlski.record import Record, Settings
from mpimlski.report.report import Report

UNRESOLVED_NODES = 80
SMALL_BUDGET, SLOW_SECONDS = 1000, 0.02


def describe_run(box: Box, settings: Settings, ranks: int) -> str:
    depth = settings.depth(box.dimension)
    depth = depth if settings.tol is None else f"to a tolerance of {settings.tol:g} or {depth}"
    return f"{settings.describe()}, {depth}, on {box}, {ranks} rank{'s' * (ranks > 1)}"


def comment_on(record: Record, report: Report) -> None:
    settings, estimate = record.settings, record.levels[-1].error_estimate
    if math.isnan(estimate):
        report.say("estimated error: not known, since it takes two levels to compare")
    else:
        report.say(f"estimated error: {estimate:.1e} of the standard deviation")
    if estimate > 1 and record.count >= UNRESOLVED_NODES and record.origin.kind == "function" and record.origin.digest:
        report.warn(
            "the estimated error exceeds the function's own spread: it is noisy, or needs more samples, or was "
            "written for one point and sums over a whole batch; in that case add --pointwise"
        )
    if record.status == "tolerance missed":
        option = "budget" if settings.budget else "level"
        limit = f"the budget of {settings.budget:,}" if settings.budget else f"level {record.levels[-1].level}"
        why = (
            "too few samples to trust the estimate"
            if not estimate > (settings.tol or 0)
            else f"estimated error {estimate:.1e}"
        )
        report.warn(
            f"the tolerance {settings.tol:g} was not reached: {limit} ran out first ({why}); "
            f"raise --{option}, with --resume"
        )
    if len(record.filled):
        report.warn(f"{len(record.filled):,} node(s) without a sample were filled from the coarser model")
    if record.test_values is not None and (failed := np.isnan(record.test_values[:, 0]).sum()):
        report.warn(f"{failed:,} of the {len(record.test_values):,} test points failed, and are left out of the errors")
    seconds = sum(load.sample_seconds for load in record.ranks) / max(1, sum(load.samples for load in record.ranks))
    if settings.lattice_spacing and 0 < (settings.budget or 0) <= SMALL_BUDGET and seconds > SLOW_SECONDS:
        report.say("for so few runs --method learned is usually several times more accurate, and --resume reuses these")
    for caveat in record.caveats():
        report.warn(caveat)
