"""Fits of tables that are not at our nodes: setting them up, and checking them on rows held out."""

from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.fitting.forecast import rms
from mpimlski.grids.box import Box
from mpimlski.grids.nodes import FINEST_LEVEL
from mpimlski.log import Log
from mpimlski.parallel.stopping import StopFlag
from mpimlski.parallel.team import Team
from mpimlski.record import Record
from mpimlski.sampling.bank import Bank
from mpimlski.sampling.data import data_box
from mpimlski.sampling.resample import Resampler, held_out_rows
from mpimlski.sampling.results import Results
from mpimlski.sampling.sampler import Sampler
from mpimlski.settings import make_settings
from mpimlski.workflow.builder import Builder
from mpimlski.workflow.layers import Acquisition
from mpimlski.workflow.problem import Problem
from mpimlski.workflow.refine import refine

NODES_PER_ROW = 10
"""By default: enough that the fit adds little to the error of the resampling."""


def resampled_problem(results: Results, bounds: Box | None, options: dict[str, Any], log: Log) -> Problem:
    points, values = _distinct_rows(results, log)
    box = data_box(results, bounds, "uniform")
    options.setdefault("grid", "centre")  # it takes an offset exactly, and does not need 3^d nodes to start
    if not {"level", "budget", "tol"} & set(options):
        grid, wanted = make_settings(box.dimension, level=FINEST_LEVEL, **options), NODES_PER_ROW * len(points)
        options["level"] = next(level for level in count(1) if grid.node_count(box.dimension, level) >= wanted)
    settings = make_settings(box.dimension, **options)
    box = replace(box, spacing=settings.spacing)
    source = Resampler(box, points, values)
    log.say(f"resampling with SciPy's RBFInterpolator; kernel: {', '.join(source.kernels)}")
    return Problem(box, settings, source.origin, Bank(settings.base), source, results.output_names)


def _distinct_rows(results: Results, log: Log) -> tuple[Floats, Floats]:
    usable = np.isfinite(results.values).all(axis=1)
    if not usable.all():
        log.warn(f"{np.count_nonzero(~usable)} row(s) have no result, and are not used")
    rows = np.concatenate(results.points)[usable]
    points, inverse, repeats = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
    values = np.zeros((len(points), results.values.shape[1]))
    np.add.at(values, inverse.ravel(), results.values[usable] / repeats[inverse.ravel(), None])
    if len(points) < len(rows):
        log.warn(f"{len(rows) - len(points)} row(s) repeat a point; its results are averaged")
    return points, values


def warn_of_extrapolation(source: Resampler, record: Record, team: Team, log: Log) -> None:
    share = np.array(team.share(len(record.nodes)), dtype=np.int64)
    if outside := sum(team.allgather(int(source.outside(record.points(share)).sum()))):
        log.warn(
            f"{outside:,} of the {len(record.nodes):,} nodes lie outside the data, where their values are "
            "extrapolated; narrow --bounds, or add rows there"
        )


def held_out_errors(problem: Problem, source: Resampler, team: Team, stop: StopFlag, log: Log) -> dict[str, Any]:
    """Repeat the whole fit without a tenth of the rows, and measure it and SciPy's interpolant on those."""
    box, points, values, quiet = problem.box, source.points, source.values, Log(is_root=False)
    held = held_out_rows(len(points), seed=0)
    with team.together():
        rest = Resampler(box, points[~held], values[~held])
    held &= ((points >= box.lower) & (points <= box.upper)).all(axis=1)
    if not held.any():
        log.warn("no row that was held out lies within the bounds, so there is no held-out error")
        return {}
    trial = replace(problem, source=rest, bank=Bank(problem.settings.base))
    sampler = Sampler(rest, box, trial.bank, team, stop, quiet)
    builder = Builder(trial, sampler, None, team, stop, quiet)
    refine(trial.settings, Acquisition(trial, sampler, team), builder, team, quiet)
    assert builder.model is not None
    share, spread = builder.model.share, np.where(values.std(axis=0) > 0, values.std(axis=0), 1)
    guesses = share.values(share.terms, box.to_lattice(points[held])) + share.constant, rest.at(points[held])
    ours, scipys = (tuple((rms(guess - values[held]) / spread).tolist()) for guess in guesses)
    for name, error, scipy_error in zip(problem.output_names or (), ours, scipys, strict=True):
        log.say(
            f"held-out error of {name} on {held.sum()} rows: {error:.2e} of its standard deviation "
            f"(SciPy's interpolant alone: {scipy_error:.2e})"
        )
    return {"held_out_error": ours, "held_out_error_scipy": scipys}
