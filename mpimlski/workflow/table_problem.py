"""A problem whose samples are in tables: at our nodes, or elsewhere and to be resampled."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from mpimlski.errors import InputError
from mpimlski.grids.box import make_box
from mpimlski.grids.indices import BASE_LEVEL, count_nodes
from mpimlski.grids.nodes import axis_levels
from mpimlski.log import Log
from mpimlski.record import Origin
from mpimlski.sampling.bank import Bank
from mpimlski.sampling.data import NodeData, infer_grid, match
from mpimlski.sampling.results import collect
from mpimlski.settings import Settings, default_spacing, make_settings, one_of
from mpimlski.tables.read import read_table
from mpimlski.tables.table import split_names
from mpimlski.workflow.problem import Problem
from mpimlski.workflow.request import Request
from mpimlski.workflow.resampling import resampled_problem


def table_problem(request: Request, log: Log) -> Problem:
    paths = [request.data] if isinstance(request.data, str | os.PathLike) else list(request.data or ())
    if not paths:
        raise InputError("--data names no file; give at least one table")
    if request.output is not None and any(Path(path).resolve() == Path(request.output).resolve() for path in paths):
        raise InputError(f"{request.output} is both data and output; write the model to another name, or use --resume")
    tables = [read_table(path, request.decimal, request.encoding) for path in paths]
    if request.resume and not request.resample and request.output and Path(request.output).exists():
        tables.insert(0, read_table(request.output))
    options, bounds = dict(request.settings), None if request.bounds is None else make_box(request.bounds)
    if options.get("test_points"):
        raise InputError("--test-points needs a function or a command to sample; drop it")
    if model := next((table.model for table in tables if table.model), None):
        bounds = bounds or model.box
        if not request.resample:
            options = {"grid": model.settings.grid, "spacing": model.box.spacing} | options
            if model.settings.budget and "level" not in options:
                options.setdefault("budget", model.settings.budget)
    columns = split_names(request.inputs), split_names(request.outputs)
    results = collect(tables, bounds.names if bounds else None, *columns, at_nodes=not request.resample)
    ignored = f"; ignored columns: {', '.join(results.ignored)}" if results.ignored else ""
    log.say(
        f"read {len(results.values):,} rows; inputs: {', '.join(results.input_names)}; "
        f"outputs: {', '.join(results.output_names)}{ignored}"
    )
    if request.resample:
        return resampled_problem(results, bounds, options, log)
    if "budget" in options:
        options.setdefault("spacing", default_spacing(options.get("kernel", "gaussian"), options["budget"]))
    level = options.get("level")
    data = match(results, bounds, options.get("spacing"), level if isinstance(level, int) else None, request.later_wins)
    if data.strangers > len(results.values) / 2:
        raise InputError(
            f"{data.strangers:,} of the {len(results.values):,} rows are not nodes of a sparse grid on {data.box}; "
            "check --bounds and --spacing, or add --resample to interpolate data that lies elsewhere"
        )
    if data.strangers:
        log.warn(f"{data.strangers:,} row(s) are not nodes of the grid on {data.box}, and are not used")
    settings = _settings_for(data, options, log)
    bank = Bank(settings.base)
    bank.note_outputs(data.values.shape[1], data.values.shape[1] == 1, "in the table")
    wanted = _within(data, settings)
    bank.add_nodes(data.lattice[wanted], data.values[wanted])
    origin = Origin("data", ", ".join(Path(path).name for path in paths))
    return Problem(data.box, settings, origin, bank, output_names=results.output_names)


def _settings_for(data: NodeData, options: dict[str, Any], log: Log) -> Settings:
    """The user's options, with the grid and level that the table implies."""
    dimension, full = data.box.dimension, "rbf" in options.get("method", "")
    options["spacing"] = data.box.spacing
    if "budget" not in options:
        grid = options["grid"] = one_of("grid", options.get("grid") or infer_grid(data, full), BASE_LEVEL)
        if "level" not in options:
            level = options["level"] = max(1, data.complete_level(grid, full))
            beyond = data.counts(grid, full)[level + 1 :]
            wanted = count_nodes(dimension, len(beyond) + level, BASE_LEVEL[grid], full)
            # A table with a few holes was meant for its highest level; asking for them beats a coarser model.
            if beyond.any() and len(data.values) > 0.8 * wanted:
                options["level"] = level + len(beyond)
            elif beyond.any():
                log.warn(
                    f"{beyond.sum():,} row(s) are not used, since level {level + 1} is not complete; "
                    f"--level {level + 1} lists the nodes that it lacks"
                )
    return make_settings(dimension, **options)


def _within(data: NodeData, settings: Settings) -> np.ndarray:
    """The results that the fit can use. A stray one would otherwise have its whole block allocated."""
    if settings.level is not None:
        return data.levels(settings.grid, settings.full_grid) <= settings.level
    levels = axis_levels(data.lattice, settings.base)
    return np.maximum(levels - 1, np.minimum(levels, 1)).sum(axis=1) <= np.log2(settings.budget or 1)
