"""Reading numbers from cells: decimal commas, digit groups, Fortran exponents."""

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
    """The number in a cell, or None. Without `groups`, 1,250 is none, since it may be a fraction."""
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
    """With either decimal mark."""
    if len(cell) <= LONGEST_NUMBER and _PLAIN.fullmatch(cell.replace(",", ".")):
        return True
    if cell[:1].isalpha() and cell[0] not in "nNiI":
        return False
    return parse_number(cell) is not None or parse_number(cell, ",") is not None


def is_missing(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return cell.strip().lower() in NO_VALUE or bool(SPREADSHEET_ERROR.fullmatch(cell.strip()))


def is_row_of_gaps(cells: list[str]) -> bool:
    """As `N/A,N/A` is. Dashes alone are a ruled line, or units."""
    return all(map(is_missing, cells)) and any(cell.strip(" -") for cell in cells)


def proof_of_decimal(column: str, mark: str) -> re.Match[str] | None:
    """A cell that is a number only if `mark` is the decimal mark. `column` holds one cell per line."""
    own, other = re.escape(mark), re.escape("." if mark == "," else ",")
    fraction = rf"(?![+-]?[1-9]\d{{0,2}}{own}\d{{3}} *$)[+\u2212-]?(\d[\d {other}]*)?{own}\d+([eEdD][+-]?\d+)?"
    grouped = rf"[+-]?[1-9]\d{{0,2}}({other}\d{{3}}){{2,}}"
    if "." not in column and "," not in column:
        return None
    if mark not in column and not re.search(rf"{other}\d{{3}}{other}", column):
        return None
    return re.search(rf"^ *({fraction}|{grouped}) *$", column, re.MULTILINE)


def parse_column(column: str, decimal: str) -> tuple[Floats, list[int]]:
    """The numbers in a column of one cell per line, NaN where there is none, and the rows that hold other text."""
    if column.isascii() and "_" not in column and (decimal == "." or "." not in column):
        plain = column.replace(decimal, ".").replace("D", "e").replace("d", "e").split("\n")
        try:
            return np.fromiter(map(float, plain), np.float64, len(plain)), []
        except ValueError:
            pass
    cells = column.split("\n")
    numbers = {cell: _quickly(cell, decimal) for cell in set(cells)}
    text = {cell for cell, number in numbers.items() if number is None and not is_missing(cell)}
    return np.array([numbers[cell] for cell in cells], dtype=np.float64), [r for r, c in enumerate(cells) if c in text]


def _quickly(cell: str, decimal: str) -> float | None:
    """`parse_number`, with short cuts for plain numbers and for words."""
    if cell[:1].isalpha() and cell[0] not in "nNiI":
        return None
    if cell.isascii() and "_" not in cell and (decimal == "." or "." not in cell):
        try:
            return float(cell.replace(decimal, "."))
        except ValueError:
            pass
    return parse_number(cell, decimal)


def is_dressed_number(cell: str) -> bool:
    """A number, or one with a unit or an accountant's sign: -3.4%, (0.03), 0.03-, 12 kg, <0.01."""
    return bool(re.fullmatch(r"[^\w\s]{0,3} ?[\d.,]*\d[\d.,]*([eE][+-]?\d+)? ?[^\d]{0,8}", cell.strip()[:60]))


def looks_cut(cell: str, others: list[str]) -> tuple[bool, bool]:
    """Whether a last number may lack its end, and whether that is sure, by the form of those above it."""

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
