"""This module reads sheets of .xlsx and .ods workbooks, through the optional package python-calamine."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from mpimlski.errors import InputError
from mpimlski.tables.dialect import is_comment
from mpimlski.tables.table import Table
from mpimlski.tables.text import read_text

WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_workbook(path: Path, data: bytes, sheet: str | None, decimal: str | None) -> Table:
    """Reads a sheet by converting it to tab-separated text, with its titles, its units and every digit."""
    try:
        from python_calamine import CalamineWorkbook
    except ImportError:
        raise InputError(
            f"{path} is a workbook; `pip install python-calamine`, or install mpimlski with its workbooks "
            "extra, or save it as CSV"
        ) from None
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except BaseException as error:  # a panic in Rust is no Exception
        if isinstance(error, KeyboardInterrupt):
            raise
        raise InputError(f"{path} is an archive or a damaged workbook ({error}); save or unpack it as CSV") from None
    filled = [name for name, rows in sheets.items() if any(type(cell) in (int, float) for row in rows for cell in row)]
    filled = filled or [name for name, rows in sheets.items() if rows]
    if sheet not in sheets and (sheet is not None or len(filled) != 1):
        listed = ", ".join(map(repr, filled)) or "none"
        raise InputError(f"the sheets with numbers in {path} are: {listed}; name one, as in {path}:SHEET")
    rows = sheets[sheet if sheet is not None else filled[0]]
    first = min(
        (next(k for k, cell in enumerate(row) if cell != "") for row in rows if any(c != "" for c in row)), default=0
    )
    usual = np.median([count for row in rows if (count := _count_numbers(row))] or [0])
    text = "".join(_line(row[first:], usual) for row in rows)
    return read_text(path, text.encode(), decimal, "utf-8")


def _count_numbers(row: list[Any]) -> int:
    return sum(type(cell) in (int, float) for cell in row)


def _line(row: list[Any], usual_numbers: float) -> str:
    if row and _is_label(row[0]) and 2 * _count_numbers(row) >= max(usual_numbers, 1):
        row = [f"'{row[0]}", *row[1:]]
    return "\t".join(map(_text, row)) + "\n"


def _is_label(cell: Any) -> bool:
    """Returns whether a cell such as `#3` is a label. `# note` is a comment, and `#0.25` a row commented out."""
    return isinstance(cell, str) and is_comment(cell) and not re.match(r"\s*[#%!/]+(\s+\D|\s*[+-]?\d*[.,]\d|$)", cell)


def _text(cell: Any) -> str:
    if type(cell) is float:
        return _without_decimal_mark(cell)
    text = " ".join(str(cell).split())
    if isinstance(cell, str) and any(mark in text for mark in ' ",;|#'):
        return '"' + text.replace('"', '""') + '"'
    return text


def _without_decimal_mark(number: float) -> str:
    """Formats 1.057 as 1057e-3, which reads the same whichever decimal mark the text cells have."""
    mantissa, _, exponent = repr(number).partition("e")
    whole, _, fraction = mantissa.partition(".")
    if fraction in ("", "0"):
        return repr(number).removesuffix(".0")
    return f"{whole}{fraction}e{int(exponent or 0) - len(fraction)}"
