"""Evaluating a model at a table of points, spread over the ranks."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.errors import InputError
from mpimlski.model.model import Model
from mpimlski.model.points import OutsideError
from mpimlski.parallel.team import Team
from mpimlski.report.report import Report
from mpimlski.tables.columns import input_columns, without_fixed
from mpimlski.tables.table import Table
from mpimlski.tables.write import write_table


def evaluate_table(
    model: Model,
    table: Table,
    output: Path | None,
    team: Team,
    *,
    inputs: Sequence[str] | None,
    outside: str,
    gradient: bool,
    std: bool,
    with_inputs: bool,
    workers: int,
) -> None:
    table = without_fixed(table, model.record.box)
    columns = input_columns(table, model.inputs, inputs, alone=True)
    names = [*model.inputs * with_inputs, *model.outputs, *[f"{output}_std" for output in model.outputs] * std]
    names += [f"d{output}/d{name}" for output in model.outputs for name in model.inputs] * gradient
    report = Report(team.is_root, verbose=output is not None)
    if model.record.status in ("stopped", "failed samples"):
        report.warn(f"this model is unfinished ({model.record.status}) and ends at level {model.levels[-1].level}")

    calls: list[Any] = [model, *[model.std] * std, *[model.gradient] * gradient]

    def rows(part: slice) -> Floats:
        report.progress("evaluating", part.start, table.rows)
        points = table.numbers(columns, part, complete=outside != "nan")
        try:
            results = [call(points, outside=outside, workers=workers) for call in calls]
        except OutsideError as error:
            raise InputError(f"{table.where(part.start + error.row)}: {error}") from None
        return np.column_stack([points] * with_inputs + [result.reshape(len(points), -1) for result in results])

    try:
        write_table(output, names, table.rows, rows, team, flat=model.record.scalar)
    finally:
        report.end_progress()
