"""Reading a run's results from its folder."""

import json
import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from mpimlski.errors import InputError
from mpimlski.options import Options
from mpimlski.tables.cells import parse_number

RESULT_BYTES, SEARCHED_BYTES = 2**20, 2**28
"""A last line of numbers is looked for in so much of the end of the output; a pattern or a column in so much."""
NOT_A_NUMBER = re.compile(
    r"(?<=\d )\*{3,}|(?<!\S)\*{3,}(?= {1,80}[-\d.])|^ {0,80}\*{3,25} {0,80}$|nan\(\w{0,20}\)|1\.#(INF|IND|QNAN)\w*",
    re.M,
)
"""Fortran's stars for an overflow, but not a banner of them; and other libraries' spellings."""
COMPLAINT = re.compile(r"(?i)^\W*(fatal|error)\W+[a-z]|diverged")
"""Numbers before such a line are a log, not results."""
SHOWN_LINES = 2
SKIP = "_"

Results = tuple[list[float], tuple[str, ...] | None]
"""Values, and their names if the reading gives any."""


class Unreadable(Exception):
    """The run gave no usable result. The message says why."""


class WrongCount(Unreadable):
    """It gave numbers, but not as many as the user named."""


@dataclass(frozen=True)
class Extract:
    name: str
    which: str
    """first, last, all, or a match's number from 1."""
    file: str | None
    pattern: re.Pattern[str]

    @classmethod
    def parse(cls, given: str) -> "Extract":
        found = re.fullmatch(r"([^=\[@]+?)\s*(?:\[(first|last|all|[1-9]\d*)\])?(?:@([^=]+))?=(.+)", given, re.DOTALL)
        if not found or not found[1].isprintable():
            raise InputError(f"--extract is {given!r}; write NAME=REGEX, as in 'drag=Cd = (\\S+)'")
        pattern = _compile("extract", found[4])
        if pattern.groups > 1:
            raise InputError(
                f"--extract {found[1]} has {pattern.groups} groups; keep one, and write the others as (?:...)"
            )
        return cls(found[1].strip(), found[2] or "last", found[3], pattern)

    def read(self, text: str, where: str) -> list[float]:
        matches = list(self.pattern.finditer(text))
        start = re.match(r"\^?(?:\\s[*+])?([^\\.^$*+?{}\[\]|()]*)", self.pattern.pattern)
        lead = start[1].strip() if start else ""
        if len(matches) < (int(self.which) if self.which.isdigit() else 1):
            near = max(text.rfind(lead), text.lower().rfind(lead.partition(" ")[0].lower())) if lead else -1
            found = f"only {len(matches)} match(es)" if matches else "no match"
            raise Unreadable(
                f"gave no {self.name}: {where} has {found} for {self.pattern.pattern!r}{_around(text, near)}"
            )
        # A pattern of digits would pass over a final NaN, and take an earlier iteration's number.
        unprintable = re.compile(re.escape(lead) + r"[\s=:]{0,80}[+-]?(nan|inf|\*{3})", re.IGNORECASE)
        if lead and self.which in ("last", "all") and (later := unprintable.search(text, matches[-1].end())):
            raise Unreadable(f"gave no number for its last {self.name} in {where}{_around(text, later.start())}")
        place = {"first": 0, "last": -1}.get(self.which, int(self.which) - 1 if self.which.isdigit() else 0)
        values = []
        for match in matches if self.which == "all" else [matches[place]]:
            number = parse_number(match[self.pattern.groups] or "", groups=False)
            if number is None or _is_part_of_a_number(text, *match.span(self.pattern.groups)):
                problem = "is not a number" if number is None else "is only a part of a number"
                raise Unreadable(
                    f"gave {match[self.pattern.groups]!r:.40} for {self.name}, which "
                    f"{problem}{_around(text, match.start())}"
                )
            values.append(number)
        return values


def _is_part_of_a_number(text: str, start: int, end: int) -> bool:
    """As `1.5` is of `1.5E-03`. A minus sign that follows a digit is a range or a neighbour's exponent."""
    before = r"(?:[\d.]" + (r"|(?<![\w-])-)$" if text[start] not in "+-" else r"[eEdD])$")
    is_signed = text[start] in "+-"
    return bool(re.match(r"\d|\.\d|[eEdD][+-]?\d", text[end : end + 3])) or (
        bool(re.search(before, text[max(0, start - 2) : start])) and (not is_signed or text[start - 1].isalpha())
    )


def _compile(option: str, pattern: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern, re.MULTILINE)
    except re.error as error:
        raise InputError(f"--{option} has {pattern!r}, which is no regular expression ({error}); correct it") from None


def _around(text: str, position: int) -> str:
    """The lines around a position, or the last ones."""
    if position < 0:
        lines, what = text[-2000:].rstrip().splitlines()[-2 * SHOWN_LINES :], "it ends with"
    else:
        before, after = (
            text[max(0, position - 2000) : position].split("\n"),
            text[position : position + 2000].split("\n"),
        )
        lines, what = (
            [*before[-1 - SHOWN_LINES : -1], before[-1] + after[0], *after[1 : 1 + SHOWN_LINES]],
            "there it reads",
        )
    shown = ["".join(c if c.isprintable() else " " for c in line[:160]).rstrip() for line in lines if line.strip()]
    return f", and {what}:" + "".join(f"\n      | {line}" for line in shown) + "\n    " if shown else ", and is empty"


class Reading:
    def __init__(self, options: Options) -> None:
        self._file, self._all_rows = options.result_file, options.all_rows
        self._extracts = [Extract.parse(given) for given in options.extract or ()]
        self._signs = [_compile("fail-on", pattern) for pattern in options.fail_on or ()]
        if not all(column.isdigit() and int(column) for column in options.columns or ()):
            raise InputError("--columns takes numbers from 1, as in 2,4; correct it")
        self._columns, self._names = [int(column) - 1 for column in options.columns or ()], options.outputs
        self.files = {os.path.normpath(name) for name in (self._file, *(e.file for e in self._extracts)) if name}
        if any(os.path.isabs(name) or ".." in Path(name).parts for name in self.files):
            raise InputError("--result-file is read in each run's own folder; give a name within it")
        if self._extracts and (self._columns or self._all_rows):
            raise InputError("--extract and --columns are two ways to read the results; give only one")
        named = [extract.name for extract in self._extracts]
        if len(set(named)) < len(named) or (named and self._names and not set(self._names) <= set(named)):
            raise InputError("--extract names the outputs; give each its own name, and drop --outputs")
        if self._extracts and self._names:
            self._extracts = [self._extracts[named.index(name)] for name in self._names]
        is_vector = self._all_rows or any(extract.which == "all" for extract in self._extracts)
        self.output_names = None if is_vector else tuple(e.name for e in self._extracts) or self._kept(self._names)
        """If they are known before a run."""
        parts = ("result_file", "outputs", "extract", "fail_on", "columns", "all_rows", "accept_status")
        self.identity = json.dumps({name: getattr(options, name) for name in parts if getattr(options, name)})

    def _kept(self, names: Sequence[str] | None) -> tuple[str, ...] | None:
        return tuple(name for name in names if name != SKIP) if names else None

    def read(self, folder: Path) -> Results:
        most = SEARCHED_BYTES if self._extracts or self._all_rows or self._signs else RESULT_BYTES
        text_of = cache(lambda name: _text(folder, name, most))
        for name in ["stdout.log", "stderr.log", *sorted(self.files)] if self._signs else ():
            for sign in self._signs:
                if (folder / name).is_file() and (found := sign.search(text_of(name))):
                    raise Unreadable(
                        f"matched --fail-on {sign.pattern!r} in {name}{_around(text_of(name), found.start())}"
                    )
        name = self._file or "stdout.log"
        if self._extracts:
            vectors = {
                (e.name, e.which == "all"): e.read(
                    text_of(e.file or name), e.file or self._file or "its standard output"
                )
                for e in self._extracts
            }
            results = _flatten(vectors)
        else:
            results = self._plain(text_of(name))
        if not all(map(math.isfinite, results[0])):
            raise Unreadable("gave NaN or infinity")
        return results

    def _plain(self, text: str) -> Results:
        names = None if self._columns or self._all_rows else self._names
        rows = last_table(text) if self._all_rows else [parse_results(text[-RESULT_BYTES:], names)]
        if not (rows and rows[0]):
            where = self._file or "its standard output"
            raise Unreadable(f"did not end with a line of numbers in {where}{_around(text, -1)}")
        if self._columns and max(self._columns) >= len(rows[0]):
            raise WrongCount(f"gave {len(rows[0])} column(s), which is too few for --columns {max(self._columns) + 1}")
        columns = [[row[column] for row in rows] for column in self._columns or range(len(rows[0]))]
        if self._names and len(columns) != len(self._names):
            raise WrongCount(f"gave {len(columns)} number(s) for the {len(self._names)} name(s) in --outputs")
        if not (self._names or self._all_rows):
            return [column[0] for column in columns], None
        labels = self._names or ["y" + str(number + 1) * (len(columns) > 1) for number in range(len(columns))]
        return _flatten({(n, self._all_rows): column for n, column in zip(labels, columns, strict=True) if n != SKIP})


def _flatten(vectors: dict[tuple[str, bool], list[float]]) -> Results:
    names = [
        f"{name}_{k + 1}" if is_vector else name for (name, is_vector), own in vectors.items() for k in range(len(own))
    ]
    return [value for own in vectors.values() for value in own], tuple(names)


def _text(folder: Path, name: str, most: int) -> str:
    if not (folder / name).is_file():
        raise Unreadable(f"wrote no file {name}")
    with (folder / name).open("rb") as file:
        if (size := os.fstat(file.fileno()).st_size) > most == SEARCHED_BYTES:
            raise Unreadable(f"wrote over {most >> 20} MiB to {name}, which is more than is searched")
        file.seek(max(0, size - most))
        return file.read().decode("utf-8-sig", errors="replace").replace("\r\n", "\n")


def _numbers(line: str) -> list[float] | None:
    numbers = [parse_number(word, groups=False) for word in re.split(r"[\s,;]+", line.strip(" \t[](),;")) if word]
    return None if None in numbers else [number for number in numbers if number is not None] or None


def parse_results(text: str, names: Sequence[str] | None) -> list[float]:
    """The last `name = value` of every name; else the last line of numbers, or as many lines as the names need."""
    text = NOT_A_NUMBER.sub("nan", text)
    if names:
        found = [re.findall(rf"(?i)(?<!\w){re.escape(name)}[ \t]*[=:][ \t]*([^\s,;]+)", text) for name in names]
        named = [parse_number(matches[-1], groups=False) if matches else None for matches in found]
        if None not in named:
            return [value for value in named if value is not None]
    values: list[float] = []
    for line in reversed(text.splitlines()):
        if numbers := _numbers(line):
            values[:0] = numbers
            if len(values) >= len(names or ()):
                break
        elif values or COMPLAINT.search(line):
            break
    return values


def last_table(text: str) -> list[list[float]]:
    """The last run of lines that hold only numbers."""
    rows: list[list[float]] = []
    for line in reversed(NOT_A_NUMBER.sub("nan", text).splitlines()):
        if numbers := _numbers(line):
            if rows and len(numbers) != len(rows[0]):
                raise Unreadable(f"ended with a table whose rows have {len(numbers)} and {len(rows[0])} numbers")
            rows.append(numbers)
        elif rows or COMPLAINT.search(line):
            break
    return rows[::-1]
