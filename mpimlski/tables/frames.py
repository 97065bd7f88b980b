"""Tables that Python holds: data frames, arrays, and mappings of columns. And two tables side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpimlski.errors import InputError
from mpimlski.inputs.named import check_row_order, real_array
from mpimlski.tables.cells import parse_column
from mpimlski.tables.columns import data_columns
from mpimlski.tables.table import Table, default_names, default_outputs, header_name

IN_MEMORY = Path("the data")


def read_in_memory(given: Any) -> Table:
    if isinstance(given, list) and given and isinstance(given[0], Mapping):
        given = {name: [row.get(name) for row in given] for name in given[0]}
    check_row_order(given)
    labels = getattr(getattr(given, "dtype", None), "names", None) or getattr(given, "columns", None)
    labels = list(given) if isinstance(given, Mapping) else None if labels is None else list(labels)
    try:
        if labels is None:
            array = real_array(given)
            columns = list(array.T) if array.ndim == 2 else [array]
            labels = [getattr(given, "name", None)] * len(columns)
        else:
            columns = [given[label] for label in labels]
        if (
            not columns
            or {np.shape(column)[1:] for column in columns} != {()}
            or len(set(map(len, columns))) != 1
            or not len(columns[0])
        ):
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(
            "data must be files, a data frame, or an array of real numbers with one row per point"
        ) from None
    values, worded = np.empty((len(columns[0]), len(columns))), set()
    text: dict[int, tuple[int, str]] = {}
    for position, column in enumerate(columns):
        try:
            values[:, position] = real_array(column)
        except TypeError:
            cells = [" ".join(str(cell).replace("<NA>", "").split()) for cell in column]
            values[:, position], rows = parse_column("\n".join(cells), ".")
            text |= {position: (rows[0], cells[rows[0]])} if rows else {}
            worded |= {position} if 2 * len(rows) > len(cells) else set()
    names = tuple(header_name(label) if isinstance(label, str) else "" for label in labels)
    return Table(
        IN_MEMORY,
        len(values),
        len(columns),
        names if any(names) else None,
        values.__getitem__,
        None,
        text,
        frozenset(worded),
    )


def side_by_side(left: Table, right: Table, outputs: Sequence[str] | None) -> Table:
    """Inputs, and their results row by row."""
    if left.rows != right.rows:
        raise InputError(
            f"{left.path} has {left.rows:,} rows, but {right.path} has {right.rows:,}; give a row of results for "
            "each point, with NaN for a run that failed"
        )
    own, theirs = data_columns(left), data_columns(right)
    for column in sorted(set(right.numeric) - set(theirs)):
        twin = left.find(right.name(column)) if right.name(column) else None
        if twin is not None and not np.array_equal(left.numbers([twin]), right.numbers([column])):
            raise InputError(
                f"the column {right.title(column)} differs between {left.path} and {right.path}; sort both alike"
            )
    if outputs and (right.names or len(outputs) != len(theirs) or outputs[0].isdigit()):
        theirs = right.choose(outputs, "outputs")
    repeated = [column for column in theirs if right.name(column) and left.find(right.name(column)) is not None]
    for column in repeated:
        if not np.allclose(left.numbers([left.find(right.name(column)) or 0]), right.numbers([column]), rtol=1e-3):
            raise InputError(
                f"the column {right.title(column)} differs between {left.path} and {right.path}; sort both alike"
            )
    theirs = [column for column in theirs if column not in repeated]
    values = np.column_stack([left.numbers(own), right.numbers(theirs)])
    is_named = outputs and not outputs[0].isdigit()
    names = [left.names[c] for c in own] if left.names else default_names("x", len(own))
    results = outputs if is_named else [right.names[c] for c in theirs] if right.names else default_outputs(len(theirs))
    joined = replace(left, width=values.shape[1], names=(*names, *(results or ())), read=values.__getitem__, text={})
    return replace(joined, labels=frozenset(), inputs=len(own))
