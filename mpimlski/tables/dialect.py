"""How a text table is laid out: its separator, where its rows start, and its header."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from mpimlski.errors import InputError
from mpimlski.tables.cells import SPREADSHEET_ERROR, is_missing, is_number, is_row_of_gaps
from mpimlski.tables.table import header_name

COMMENT_MARKS = ("#", "%", "!", "//")
WHITESPACE = " "
SEPARATORS = (";", "\t", "|", WHITESPACE, ",")
"""Where two fit equally well the earlier wins: a comma may always be a decimal comma."""
SAMPLE_LINES = 60
_BRACKETED = re.compile(r"\[.*\]|\(.*\)")


@dataclass(frozen=True)
class Dialect:
    separator: str
    width: int
    first_line: int
    """Of the rows, counted from 0."""
    header: list[str] | None
    header_is_comment: bool
    doubtful_line: int | None
    """A line of text that was taken for a title, in a table without a header."""


def is_comment(line: str) -> bool:
    line = line.lstrip().removeprefix('"')
    return line.startswith(COMMENT_MARKS) and not SPREADSHEET_ERROR.match(line)


def is_blank(line: str) -> bool:
    """Empty, an empty spreadsheet row, or a ruled line."""
    return not line.strip(' \t\f\xa0,;|"-=_+:')


def split(line: str, separator: str) -> list[str]:
    if "#" in line and '"' not in line:
        line = re.sub(r"\s+#(\s.*|[a-z].*)?$", "", line)
    if '"' not in line:
        return line.split() if separator == WHITESPACE else line.split(separator)
    if separator == WHITESPACE:
        line = line.replace("\t", " ").strip()
    return next(csv.reader([line], delimiter=separator, skipinitialspace=separator != "\t"))


def sniff(path: Path, lines: list[str], decimal: str | None) -> Dialect:
    ends = lines if len(lines) <= 20 * SAMPLE_LINES else lines[: 19 * SAMPLE_LINES] + lines[-SAMPLE_LINES:]
    content = [line for line in ends if not is_comment(line) and not is_blank(line) and re.search(r"\d", line)]
    sample = content if len(content) <= 2 * SAMPLE_LINES else content[:SAMPLE_LINES] + content[-SAMPLE_LINES:]
    fits = {separator: _fit(sample, separator) for separator in SEPARATORS}
    if decimal == "," and not any('"' in line for line in sample):
        del fits[","]
    separator = max(fits, key=lambda candidate: fits[candidate][0])
    score, width, numeric = fits[separator]
    if not score:
        raise InputError(f"{path} has no rows of numbers; give a table with one row per point")
    for first, line in enumerate(lines):
        cells = [] if is_comment(line) or is_blank(line) else split(line, separator)
        numbers = sum(is_number(cells[column]) for column in numeric if column < len(cells))
        blanks = sum(is_missing(cells[column]) for column in numeric if column < len(cells))
        mostly_numbers = 2 * numbers >= len(numeric) or numbers + blanks == min(len(numeric), len(cells))
        if (numbers and mostly_numbers) or (len(cells) == width and is_row_of_gaps(cells)):
            return _find_header(path, lines, first, separator, width)
    raise InputError(f"{path} has no rows of numbers; give a table with one row per point")


def _fit(sample: list[str], separator: str) -> tuple[int, int, list[int]]:
    """How many numbers a separator finds in rows of one width; that width; and the columns that hold them."""
    rows = [split(line, separator) for line in sample]
    marks = [[is_number(cell) for cell in row] for row in rows if len(row) > 1 or separator == WHITESPACE]
    scores: Counter[int] = Counter()
    for row in marks:
        scores[len(row)] += sum(row)
    if not scores:
        return 0, 0, []
    width, score = scores.most_common(1)[0]
    counts = [sum(column) for column in zip(*(row for row in marks if len(row) == width), strict=True)]
    numeric = [column for column, count in enumerate(counts) if 2 * count > max(counts)]
    # A separator that most lines lack is part of a title.
    return score if separator == WHITESPACE or len(marks) * 2 >= len(rows) else 0, width, numeric


def _find_header(path: Path, lines: list[str], first: int, separator: str, width: int) -> Dialect:
    above = [number for number in range(first) if not is_blank(lines[number]) and lines[number][:4].lower() != "sep="]
    # A first column called "#" makes a header look like a comment.
    texts = [
        n for n in above if not is_comment(lines[n]) or (separator != WHITESPACE and lines[n][:2] == f"#{separator}")
    ]
    headers = [cells for n in texts[-2:] if (cells := _header_cells(lines[n], separator, width))]
    if len(headers) == 2 and _is_units(headers[1]):
        return Dialect(separator, width, first, headers[0], False, None)
    if headers and _header_cells(lines[texts[-1]], separator, width):
        return Dialect(separator, width, first, headers[-1], False, None)
    if headers and _is_units(split(lines[texts[-1]], separator)):
        return Dialect(separator, width, first, headers[0], False, None)
    for number in reversed([n for n in above if n not in texts and n > max(texts, default=-1)][-3:]):
        comment = re.sub(r"^\s*[#%!/]+\s*(?i:(columns|variables)\s*[:=])?", "", lines[number])
        for candidate in (separator, ",", WHITESPACE):
            if (cells := _header_cells(comment, candidate, width)) and not _is_units(cells):
                return Dialect(separator, width, first, cells, True, None)
    if texts and separator != WHITESPACE and (count := sum(map(bool, split(lines[texts[-1]], separator)))) > 1:
        raise InputError(
            f"{path}, line {texts[-1] + 1}: this header has {count} names, but the rows have {width} cells; "
            "make them agree, or start the line with # if it is a title"
        )
    return Dialect(separator, width, first, None, False, texts[-1] if texts else None)


def _header_cells(line: str, separator: str, width: int) -> list[str] | None:
    """The line as `width` names, if it can be."""
    readings = [split(line, separator)]
    if separator == WHITESPACE:
        readings = [
            re.split(r"\s{2,}|\t", line.strip()) if '"' not in line else [],
            re.findall(r"\S+(?:\s+(?:\[[^\]]*\]|\([^)]*\)))?", line) if '"' not in line else readings[0],
            readings[0],
        ]
    for cells in readings:
        names = [header_name(cell) for cell in cells]
        if separator != WHITESPACE and not any(names[width:]) and len(names) >= width - 1:
            names = [*names, ""][:width]  # rows and header may disagree on a separator at the end
        if len(names) == width and sum(map(bool, names)) >= min(2, width):
            return names
    return None


def _is_units(cells: list[str]) -> bool:
    named = [cell.strip() for cell in cells if cell.strip()]
    return all(_BRACKETED.fullmatch(cell) for cell in named) or "-" in named or any("/" in cell for cell in named)
