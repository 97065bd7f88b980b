"""Sheets of .xlsx and .ods workbooks, through python-calamine, which is an extra."""

import io
from pathlib import Path
from typing import Any

from mpimlski.errors import InputError
from mpimlski.tables.table import Table
from mpimlski.tables.text import read_text

WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_workbook(path: Path, data: bytes, sheet: str | None, decimal: str | None) -> Table:
    """A sheet is read as the text that it would be saved as, with its titles and units, and every digit."""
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
    text = "".join("\t".join(map(_text, row[first:])) + "\n" for row in rows)
    return read_text(path, text.encode(), decimal, "utf-8")


def _text(cell: Any) -> str:
    text = " ".join(str(cell).split())
    return (
        '"' + text.replace('"', '""') + '"' if isinstance(cell, str) and any(mark in text for mark in ' ",;|') else text
    )
