"""This module finds the columns of a table that are the inputs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpimlski.errors import InputError
from mpimlski.inputs.box import Box
from mpimlski.tables.table import Table, default_names

COUNTER_NAMES = {"", "#", "id", "index", "idx", "row", "run", "case", "no", "no.", "nr", "unnamed: 0"}


def data_columns(table: Table) -> list[int]:
    """Returns the numeric columns, without those that only number the rows."""
    return [
        c
        for c in table.numeric
        if not (table.names and table.names[c].casefold() in COUNTER_NAMES and _counts(table, c))
    ]


def _counts(table: Table, column: int) -> bool:
    """Returns whether a column holds only integers, as a row counter does and a refractive `index` does not."""
    return bool((np.nan_to_num(table.read(slice(1000))[:, column], posinf=0.5, neginf=0.5) % 1 == 0).all())


def without_fixed(table: Table, box: Box) -> Table:
    """Checks the columns of fixed inputs against their values, and returns the table with them set aside."""
    columns, set_aside = data_columns(table), set()
    for place, name, value in box.fixed:
        if (column := table.find(name)) is not None:
            differs = np.flatnonzero(~np.isclose(table.numbers([column])[:, 0], value, rtol=1e-6, atol=0))
            if len(differs):
                raise InputError(
                    f"{table.where(int(differs[0]))}: {name} is not its fixed {box.text(name, value)}; "
                    f"remove the row, or let {name} vary"
                )
            set_aside.add(column)
        elif (
            not table.names
            and place < len(columns)
            and np.allclose(table.numbers([columns[place]]), value, rtol=1e-6, atol=0)
        ):
            set_aside.add(columns[place])
    return replace(table, labels=table.labels | set_aside) if set_aside else table


def input_columns(table: Table, names: Sequence[str], chosen: Sequence[str] | None, alone: bool) -> list[int]:
    """Returns the columns of the inputs `names`: those `chosen`, else by name, else by position if that is safe.

    With `alone` the table must hold no other numbers, as is required of the points for `eval`.
    """
    if chosen is not None:
        chosen = table.rejoined(chosen)
        if len(chosen) != len(names):
            raise InputError(f"--inputs names {len(chosen)} column(s) for {len(names)} input(s); name one for each")
        return table.choose(chosen, "inputs")
    defaults = default_names("x", len(names))
    for spelling in (names, defaults):
        found = [table.find(name) for name in spelling]
        if None not in found and len(set(found)) == len(found):
            return [column for column in found if column is not None]
    absent = [name for name in names if table.find(name) is None]
    unnamed = not table.names or table.names_from_comment or tuple(names) == defaults
    if not unnamed or len(absent) < len(names):
        raise InputError(
            f"{table.path} has no column for the input {(absent or names)[0]}: {table.contents()}; "
            "rename one, or name the input columns in order with --inputs"
        )
    columns = data_columns(table)
    if len(columns) < len(names) or (alone and len(columns) > len(names)):
        for column in table.text:
            if len(columns) < len(names):
                table.numbers([column])  # a column of text where one of numbers was due: name its line
        raise InputError(
            f"{table.path} has {len(columns)} column(s) of numbers for {len(names)} input(s) ({', '.join(names)}); "
            "add a header with those names, or pick the columns with --inputs"
        )
    return columns[: len(names)]
