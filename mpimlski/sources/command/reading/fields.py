"""The numbers on a line, as Fortran and C print them."""

import math
import re
from dataclasses import dataclass

from mpimlski.tables.cells import parse_number

_NO_NUMBER = r"[+-]?(?:\*+|nan(?:\(\w{0,20}\)|q)?|inf(?:inity)?|1\.#(?:INF|IND|QNAN|SNAN)\w*)"
NO_NUMBER = re.compile(_NO_NUMBER, re.IGNORECASE)
"""Fortran's stars for an overflow, and the libraries' spellings of NaN and infinity."""
_NUMERIC = re.compile(rf"(?:{_NO_NUMBER}|[-+\d.\N{{MINUS SIGN}}]|(?<=[\d.])[ed])++", re.IGNORECASE)
_NO_VALUE = re.compile(r"none|null|n/a|na", re.IGNORECASE)
_DATE_OR_RANGE = re.compile(r"\d+(?:-\d+)+|\d\d\.\d\d\.(?:19|20)\d\d")
_NEXT_FIELD = re.compile(r"(?<=[\d.])(?=[+-](?!\d{3}(?![\d.])))|(?<=[eEdD][+-]\d\d)(?=[+-])")
"""A sign after a digit starts a field, unless it starts the exponent of Fortran's 1.5-100."""
_PROSE = re.compile(r"[\s\[(]*+(?!n[aou]|n/|inf)[a-z]", re.IGNORECASE)
_PLAIN = re.compile(r"(?:\s*+[+-]?\d{1,99}+(?:\.\d*+)?(?:[eE][+-]?\d{1,3})?(?!\S))++\s*", re.ASCII)
"""The usual row, which needs no further look."""
STAR_FIELD = range(3, 26)
"""So many stars alone on a line are an overflow. More may be a banner."""
LIST_DIRECTED_DIGITS = (9, 17)


@dataclass(frozen=True)
class Row:
    """A line that holds numbers and nothing else."""

    line: int
    fields: list[str]
    values: list[float]
    """NaN where a field cannot be read."""

    @property
    def is_damaged(self) -> bool:
        return not all(map(math.isfinite, self.values))


def words_on(line: str) -> list[str]:
    return [word for word in re.split(r"[\s,;]+", line.strip(" \t[](),;")) if word]


def row_at(lines: list[str], number: int) -> Row | None:
    """None for text. A line that is numbers gone wrong is a damaged row, so that it is never passed over."""
    line = lines[number]
    if _PROSE.match(line):
        return None
    if _PLAIN.fullmatch(line):
        fields = line.split()
        return Row(number, fields, [float(field) for field in fields])
    words = words_on(line.replace("(ind)", ""))
    if not all(_NUMERIC.fullmatch(word) or _NO_VALUE.fullmatch(word) for word in words):
        return None
    if not re.search(r"(?i)\d|nan|inf", line):
        if not all(set(word) == {"*"} for word in words) or not any(len(word) in STAR_FIELD for word in words):
            return None
    elif any(map(_DATE_OR_RANGE.fullmatch, words)) or _is_ruled(words):
        return None
    fields = [field for word in words for field in _NEXT_FIELD.split(word)]
    return Row(number, fields, [_value(field) for field in fields])


def _is_ruled(words: list[str]) -> bool:
    """As `---- 3 ----` and `3 ...` are."""
    return any(re.search(r"[-+]{3}|\.{3}", word) for word in words)


def _value(field: str) -> float:
    number = parse_number(field, groups=False)
    # No format has such an exponent, so the next field has run into it.
    if number is None or re.search(r"[eEdD][+-]?\d{4}", field):
        return math.nan
    return number


def is_half_numeric(line: str) -> bool:
    """Text that may be a spoilt line of results: `1.75 0.1Killed`, `None`, or stars across several fields."""
    words = words_on(line)
    if not words:
        return False
    if all(set(word) == {"*"} or _NO_VALUE.fullmatch(word) for word in words):
        return True
    if len(words) > 1 and (words[0].isdigit() or NO_NUMBER.fullmatch(words[0])):
        words = words[1:]
    return bool(re.match(r"[+-]?\d*\.\d", words[0]))


def form_of(field: str) -> str:
    """What a format keeps the same from number to number: `whole`, or the decimals and any exponent, as in `4e`."""
    found = re.fullmatch(r"[+-]?(\d*)(?:\.(\d*))?([eEdD+-].*)?", field)
    if not found or (found[2] is None and not found[3]):
        return "whole"
    if len((found[1] + (found[2] or "")).lstrip("0")) in LIST_DIRECTED_DIGITS:
        return "free"
    return f"{len(found[2] or '')}{'e' if found[3] else 'f'}"


def has_fixed_decimals(field: str) -> bool:
    """A trailing zero proves it, since %g and Python drop them."""
    return bool(re.search(r"\.\d+0(?!\d)", field))
