"""The inputs of a table that names only its outputs: all other columns, but for those that plainly are none."""

import re
from collections.abc import Sequence

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.errors import InputError
from mpimlski.inputs.box import MOST_DIMENSIONS
from mpimlski.tables.columns import data_columns
from mpimlski.tables.table import Table

RUN_NAME = re.compile(
    r"(run|case|trial|sample|sim(ulation)?|exp(eriment)?|design|job|task|point|test|row|eval(uation)?|seed|timestamp)?"
    r"[ _.-]?(id|index|no\.?|nr\.?|num|number|#)?|.*[ _.-]id",
    re.IGNORECASE,
)
FEWEST_COUNTED = 5


def free_columns(tables: Sequence[Table], outputs: Sequence[str]) -> tuple[list[int], dict[str, float]]:
    """The first table's input columns; and by name the columns that hold one value in all the tables."""
    first = tables[0]
    taken = set(first.choose(first.rejoined(outputs), "outputs"))
    first_values = first.read(slice(None))
    varying, constants = [], {}
    for column in data_columns(first):
        if column in taken or names_runs(first, column, first_values[:, column]):
            continue
        values = np.concatenate([first_values[:, column], *(_twin(table, first, column) for table in tables[1:])])
        known = values[np.isfinite(values)]
        if len(known) and known.min() < known.max():
            varying.append(column)
        elif len(known) == len(values) and first.name(column):
            constants[first.name(column)] = float(known[0])
        if len(varying) > 2 * MOST_DIMENSIONS:
            break
    # A column of 1, 2, 3, ... is an input only if nothing else can be.
    inputs = [column for column in varying if not _counts_up(first_values[:, column])] or varying
    if len(inputs) > MOST_DIMENSIONS or len(varying) > 2 * MOST_DIMENSIONS:
        raise InputError(
            f"{first.path} has over {MOST_DIMENSIONS} columns beside the outputs, the limit for inputs; "
            "name the inputs with --inputs"
        )
    for column in inputs:
        if (gaps := np.flatnonzero(~np.isfinite(first_values[:, column]))).size:
            raise InputError(
                f"{first.where(gaps[0])}: column {first.title(column)} has no number, so it is not plain that it is "
                "an input; fill it in, or name the inputs with --inputs"
            )
    return inputs, constants


def names_runs(table: Table, column: int, values: Floats) -> bool:
    """Whether a column has a name such as `trial` or `job_id`, and gives each row a whole number of its own."""
    if not (table.name(column) and RUN_NAME.fullmatch(table.name(column))):
        return False
    known = values[np.isfinite(values)]
    return bool((known % 1 == 0).all() and len(np.unique(known)) == len(known))


def _counts_up(values: Floats) -> bool:
    """A few rows may have been struck out. Whole numbers out of order may be a Latin hypercube, and do not count."""
    if len(values) < FEWEST_COUNTED or not (np.isfinite(values).all() and (values % 1 == 0).all()):
        return False
    steps = np.diff(values)
    return bool((steps >= 1).all() and np.mean(steps == 1) >= 0.8)


def _twin(table: Table, first: Table, column: int) -> Floats:
    """The same column in another table; nothing if that lacks it."""
    if first.name(column) and table.names:
        twin = table.find(first.name(column))
    else:
        twin = column if table.width == first.width else None
    return np.zeros(0) if twin is None else table.read(slice(None))[:, twin]
