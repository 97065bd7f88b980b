"""A model of more runs under the kernels that it has: a few solves, where a fit is a search."""

import math
from dataclasses import replace

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.methods.learned.likelihood import optimise
from mpimlski.methods.learned.process import Process, solve
from mpimlski.methods.learned.record import LearnedRecord
from mpimlski.methods.learned.search import BLOCK
from mpimlski.methods.learned.surrogate import LearnedSurrogate
from mpimlski.samples import Runs

TOLERANCE = 1e-9


def refitted(record: LearnedRecord, runs: Runs, polish: int = 0) -> LearnedRecord | None:
    """The record's runs come first. Its estimates stay. None if the new runs show what its kernels cannot hold.

    Each kernel is first improved by `polish` evaluations of its likelihood.
    """
    good, unit = runs.succeeded, record.box.to_unit(runs.points)
    values, outcomes = runs.values[good], record.outcomes
    is_constant = ~record.learned.outputs.loadings.any(axis=0)
    has_begun_to_vary = not np.allclose(values[:, is_constant], values[0, is_constant], rtol=TOLERANCE, atol=0)
    if has_begun_to_vary or np.isnan(values).any() or (outcomes is None and not good.all()):
        return None
    if outcomes is not None:
        outcomes = _solved(outcomes, unit, np.where(good, 1.0, -1.0)[:, None], polish)
    unknown = np.full((len(values) - record.count, record.unseen_errors.shape[1]), math.nan)
    return replace(
        record,
        points=runs.points[good],
        samples=values,
        failed=runs.points[~good],
        learned=_solved(record.learned, unit[good], values, polish),
        outcomes=outcomes,
        unseen_errors=np.concatenate([record.unseen_errors, unknown]),
        levels=[*record.levels[:-1], replace(record.levels[-1], nodes=len(values))],
        failed_by_round=np.append(record.failed_by_round[:-1], np.count_nonzero(~good)),
    )


def _solved(surrogate: LearnedSurrogate, unit: Floats, values: Floats, polish: int) -> LearnedSurrogate:
    outputs, groups, start = surrogate.outputs, [], 0
    sizes = np.maximum(np.abs(outputs.loadings).max(axis=0, initial=0), np.finfo(np.float64).tiny)
    columns = ((values - outputs.offset) / sizes) @ np.linalg.pinv(outputs.loadings / sizes)
    for group in surrogate.groups:
        table = np.ascontiguousarray(columns[:, start : start + len(group[0].mean)])
        groups.append([_process(earlier, unit, table, polish) for earlier in group])
        start += table.shape[1]
    return replace(surrogate, groups=groups)


def _process(earlier: Process, unit: Floats, table: Floats, polish: int) -> Process:
    kernel = earlier.kernel
    if polish and len(unit) <= BLOCK:
        kernel = optimise(kernel, unit, table, [np.arange(len(unit))], polish)[0]
    process = solve(kernel, unit, table)[0]
    # The error bars keep the scale that the last fit measured at unseen samples.
    return replace(process, misfits=process.misfits * earlier.misfits.mean() / process.misfits.mean())
