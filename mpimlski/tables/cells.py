"""This module parses numbers in cells, with decimal commas, thousands separators and Fortran exponents."""

import re

import numpy as np

from mpimlski.arrays import Floats

LONGEST_NUMBER = 400
NO_VALUE = {"", "na", "n/a", "none", "null", "-", "--", "?", "missing", "fail", "failed", "error"}
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z]+(/0)?[!?])")
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.ASCII)
_FORTRAN_WIDE_EXPONENT = re.compile(r"(\.\d+)([+-]\d{3})$")
_SPELLINGS = str.maketrans({"d": "e", "\N{MINUS SIGN}": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})


def parse_number(cell: str, decimal: str = ".", groups: bool = True) -> float | None:
    """Returns the number in a cell, or None. Without `groups`, thousands separators as in 1,250 are rejected."""
    if len(cell) > LONGEST_NUMBER and len(cell := cell.strip()) > LONGEST_NUMBER:
        return None
    text = cell.strip().lower().translate(_SPELLINGS)
    if not _PLAIN.fullmatch(text) or decimal != ".":
        whole, mark, rest = text.partition(decimal)
        if groups and re.fullmatch(r"[+-]?[1-9]\d{0,2}([ ',.])\d{3}(\1\d{3})*", whole):
            whole = re.sub(r"[ ',.]", "", whole)
        if "." in whole:
            return None
        text = _FORTRAN_WIDE_EXPONENT.sub(r"\1e\2", f"{whole}.{rest}" if mark else whole)
    return float(text) if _PLAIN.fullmatch(text) else None


def is_number(cell: str) -> bool:
    """Returns whether a cell is a number, with either a decimal point or a decimal comma."""
    if len(cell) <= LONGEST_NUMBER and _PLAIN.fullmatch(cell.replace(",", ".")):
        return True
    if cell[:1].isalpha() and cell[0] not in "nNiI":
        return False
    return parse_number(cell) is not None or parse_number(cell, ",") is not None


def is_missing(cell: str) -> bool:
    """Returns whether a cell is blank or marks a missing value."""
    return cell.strip().lower() in NO_VALUE or bool(SPREADSHEET_ERROR.fullmatch(cell.strip()))


def is_row_of_gaps(cells: list[str]) -> bool:
    """Returns whether all cells mark missing values, as in `N/A,N/A`. Dashes alone are a ruled line, or units."""
    return all(map(is_missing, cells)) and any(cell.strip(" -") for cell in cells)


def proof_of_decimal(column: str, mark: str) -> re.Match[str] | None:
    """Finds a cell that is a number only if `mark` is the decimal mark. `column` holds one cell per line."""
    own, other = re.escape(mark), re.escape("." if mark == "," else ",")
    fraction = rf"(?![+-]?[1-9]\d{{0,2}}{own}\d{{3}} *$)[+\u2212-]?(\d[\d {other}]*)?{own}\d+([eEdD][+-]?\d+)?"
    grouped = rf"[+-]?[1-9]\d{{0,2}}({other}\d{{3}}){{2,}}"
    if "." not in column and "," not in column:
        return None
    if mark not in column and not re.search(rf"{other}\d{{3}}{other}", column):
        return None
    return re.search(rf"^ *({fraction}|{grouped}) *$", column, re.MULTILINE)


def parse_column(column: str, decimal: str) -> tuple[Floats, list[int]]:
    """Parses a column of one cell per line. Returns its numbers, with NaN for none, and the rows that hold text."""
    if column.isascii() and "_" not in column and (decimal == "." or "." not in column):
        plain = column.replace(decimal, ".").replace("D", "e").replace("d", "e").split("\n")
        try:
            return np.fromiter(map(float, plain), np.float64, len(plain)), []
        except ValueError:
            pass
    cells = column.split("\n")
    numbers = {cell: _parse_cell(cell, decimal) for cell in set(cells)}
    text = {cell for cell, number in numbers.items() if number is None and not is_missing(cell)}
    return np.array([numbers[cell] for cell in cells], dtype=np.float64), [r for r, c in enumerate(cells) if c in text]


def _parse_cell(cell: str, decimal: str) -> float | None:
    """Returns what `parse_number` does, with fast paths for plain numbers and for words."""
    if cell[:1].isalpha() and cell[0] not in "nNiI":
        return None
    if cell.isascii() and "_" not in cell and (decimal == "." or "." not in cell):
        try:
            return float(cell.replace(decimal, "."))
        except ValueError:
            pass
    return parse_number(cell, decimal)


def is_number_with_unit(cell: str) -> bool:
    """Returns whether a cell is a number, perhaps with a unit or a symbol: -3.4%, (0.03), 0.03-, 12 kg, <0.01."""
    return bool(re.fullmatch(r"[^\w\s]{0,3} ?[\d.,]*\d[\d.,]*([eE][+-]?\d+)? ?[^\d]{0,8}", cell.strip()[:60]))


def looks_truncated(cell: str, others: list[str]) -> tuple[bool, bool]:
    """Returns whether a last number may be truncated, and whether that is certain, from the format of the `others`."""

    def form(text: str) -> tuple[int, int]:
        found = re.fullmatch(r"[^.,eEdD]*([.,]\d*)?([eEdD].*)?", text.strip())
        return (len(found[1] or ""), len(found[2] or "")) if found else (0, 0)

    forms, own = [form(other) for other in others if is_number(other)], form(cell)
    if own[0] == 1 and not own[1]:
        is_alone = all(form[0] != 1 for form in forms)
        return is_alone, is_alone
    if len(forms) < 3 or not is_number(cell):
        return False, False
    is_fixed_form = len(set(forms)) == 1 and (forms[0][1] > 0 or len(forms) > 7) and sum(own) < sum(forms[0])
    most_are_longer = 10 * sum(sum(form) > sum(own) + 2 for form in forms) >= 7 * len(forms)
    return is_fixed_form or most_are_longer, is_fixed_form and forms[0][0] < 15
