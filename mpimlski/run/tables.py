"""A problem whose samples are in tables: at our nodes, or elsewhere and to be resampled."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mpimlski.campaign.store import cleaned
from mpimlski.errors import InputError
from mpimlski.inputs.bounds import make_box
from mpimlski.inputs.named import check_row_order
from mpimlski.methods import METHODS
from mpimlski.methods.grid.layout.indices import BASE_LEVEL, count_nodes
from mpimlski.methods.grid.settings import GridSettings, default_spacing, make_settings
from mpimlski.methods.method import Problem
from mpimlski.methods.record import Record
from mpimlski.options import Options
from mpimlski.parallel.team import Team
from mpimlski.report.report import Report
from mpimlski.report.suspects import check_outliers
from mpimlski.run.grid_tables.matching import NodeData, infer_grid, inputs_by_their_nodes, match, off_grid_rows
from mpimlski.run.grid_tables.resampling import resampled_problem
from mpimlski.samples import Origin
from mpimlski.sources.source import Source
from mpimlski.sources.table import TableSource, collect
from mpimlski.tables.columns import without_fixed
from mpimlski.tables.frames import side_by_side
from mpimlski.tables.read import as_list, read_table, with_standard_input
from mpimlski.tables.table import Table


def with_piped_tables(options: Options, team: Team) -> Options:
    """Collective."""
    return replace(
        options, data=with_standard_input(options.data, team), results=with_standard_input(options.results, team)
    )


def table_problem(options: Options, report: Report) -> tuple[Problem, Source]:
    tables, origin = _read_tables(options)
    is_learned = options.method == "learned"
    bounds = None if options.bounds is None else make_box(options.bounds, options.tail)
    if options.test_points:
        raise InputError("--test-points needs a function or a command to sample; drop it")
    if model := next((table.model for table in tables if table.model), None):
        old = model.settings
        if not (is_learned and _box_is_only_its_rows(model)):
            bounds = bounds or model.box
        if is_learned and old.method == options.method:
            options = replace(options, budget=options.budget or old.budget)
        if isinstance(old, GridSettings) and not options.resample and not is_learned:
            budget = options.budget or (old.budget if options.level is None else None)
            options = replace(
                options,
                grid=options.grid or old.grid,
                spacing=options.spacing or old.spacing,
                budget=budget,
                log_outputs=options.log_outputs or _logarithms(model, old),
            )
    infer_inputs = (
        None
        if options.resample or is_learned
        else partial(inputs_by_their_nodes, off_grid=0.4 if options.budget else 0.1)
    )
    tables = [without_fixed(table, bounds) for table in tables] if bounds else tables
    results = collect(
        tables,
        bounds.names if bounds else None,
        options.inputs,
        None if options.results is not None else options.outputs,
        infer_inputs,
    )
    results = replace(results, values=cleaned(results.values, options.missing, keeps_partial_rows=is_learned))
    if options.missing is None:
        check_outliers(results.values, results.output_names, results.where, report)
    options = replace(options, outputs=results.output_names)
    ignored = f"; ignored columns: {', '.join(results.ignored)}" if results.ignored else ""
    report.say(
        f"read {len(results.values):,} rows; inputs: {', '.join(results.input_names)}; "
        f"outputs: {', '.join(results.output_names)}{ignored}"
    )
    if options.resample:
        return resampled_problem(results, bounds, options, report)
    if is_learned:
        results.check_each_output_has_rows()
        box, points = results.box(bounds), np.concatenate(results.points)
        settings = METHODS[options.method].settings_for(options, box.dimension)
        source = TableSource(origin, results, box, points, results.values)
        return Problem(box, settings, rows=len(points)), source
    spacing = options.spacing or (default_spacing(options) if options.budget else None)
    data = match(results, bounds, spacing, options.level, options.later_wins)
    checks, check_rows = off_grid_rows(results, data.box) if options.budget else (data.lattice[:0], data.strangers[:0])
    strangers = len(np.setdiff1d(data.strangers, check_rows))
    if strangers > len(results.values) / 2:
        raise InputError(
            f"{strangers:,} of the {len(results.values):,} rows are not nodes of a sparse grid on {data.box}; "
            "check --bounds and --spacing; for data that lies elsewhere use --method learned, or --resample"
        )
    if strangers:
        report.warn(f"{strangers:,} row(s) are not nodes of the grid on {data.box}, and are not used")
    points = data.box.place_all(data.spacing.to_unit(data.lattice))
    values = np.concatenate([data.values, results.values[check_rows]])
    source = TableSource(origin, results, data.box, np.concatenate([points, checks]), values)
    return Problem(data.box, make_settings(_with_implied_grid(data, options, report), data.box.dimension)), source


def _read_tables(options: Options) -> tuple[list[Table], Origin]:
    given, results = as_list(options.data), [] if options.results is None else as_list(options.results)
    if not given:
        raise InputError("--data names no file; give at least one table")
    if results and len(results) != len(given):
        raise InputError(f"--results names {len(results)} table(s) for the {len(given)} of --data; name one for each")
    for pair in zip(given, results, strict=False):
        check_row_order(*pair)
    paths = [Path(path).resolve() for path in given + results if isinstance(path, str | os.PathLike)]
    if options.output is not None and Path(options.output).resolve() in paths:
        raise InputError(f"{options.output} is both data and output; write the model to another name, or use --resume")
    tables, theirs = ([read_table(one, options.decimal, options.encoding) for one in own] for own in (given, results))
    origin = Origin("data", ", ".join(table.path.name for table in tables + theirs))
    tables = (
        [side_by_side(left, right, options.outputs) for left, right in zip(tables, theirs, strict=True)]
        if theirs
        else tables
    )
    if options.resume and not options.resample and options.output and Path(options.output).exists():
        tables.insert(0, read_table(options.output))
    return tables, origin


def _box_is_only_its_rows(model: Record) -> bool:
    """Then more rows may widen it. A box that the user stated stays."""
    if model.origin.kind != "data" or model.settings.budget or model.box.laws or model.box.logarithmic:
        return False
    points = np.concatenate([samples.sites.all_points() for samples in model.results()])
    return np.array_equal(model.box.bounds, np.column_stack([points.min(axis=0), points.max(axis=0)]))


def _logarithms(model: Record, settings: GridSettings) -> list[str]:
    return [
        name
        for name, own in zip(model.output_names, settings.is_logarithmic(len(model.output_names)), strict=True)
        if own
    ]


def _with_implied_grid(data: NodeData, options: Options, report: Report) -> Options:
    """The user's options, with the grid and level that the table implies."""
    options, full = replace(options, spacing=data.spacing), "rbf" in options.method
    if options.budget:
        return options
    grid, level = options.grid or infer_grid(data, full), options.level
    if level is None:
        level = max(1, data.complete_level(grid, full))
        beyond = data.counts(grid, full)[level + 1 :]
        wanted = count_nodes(data.box.dimension, len(beyond) + level, BASE_LEVEL[grid], full)
        # A table with a few holes was meant for its highest level; asking for them beats a coarser model.
        if beyond.any() and len(data.values) > 0.8 * wanted:
            level += len(beyond)
        elif beyond.any():
            report.warn(
                f"{beyond.sum():,} row(s) are not used, since level {level + 1} is not complete; "
                f"--level {level + 1} lists the nodes that it lacks"
            )
    return replace(options, grid=grid, level=level)
