"""This module prints a fit's progress from rank 0: as a bar on a terminal, and as plain lines in a batch log."""

import math
import sys
import time
from collections.abc import Sequence
from typing import TextIO

from mpimlski.errors import warn
from mpimlski.methods.record import Level, Round

LOG_INTERVAL = 30.0
BAR_INTERVAL = 0.2
BAR_WIDTH = 30

Column = tuple[str, str, int, str]
"""A column of the progress table has a title, a field, a width and a format."""
TESTED: list[Column] = [("max error", "max_error", 11, ".4e"), ("RMS error", "rms_error", 11, ".4e")]
SECONDS: Column = ("seconds", "seconds", 8, ".2f")
LEVEL_COLUMNS: list[Column] = [
    ("level", "level", 5, "d"),
    ("nodes", "nodes", 11, ",d"),
    ("shape", "shape", 7, ".4g"),
    *TESTED,
    ("condition", "condition", 11, ".4e"),
    ("node residual", "node_residual", 14, ".1e"),
    ("est. error", "error_estimate", 11, ".1e"),
    SECONDS,
]
ROUND_COLUMNS: list[Column] = [
    ("round", "round", 5, "d"),
    ("runs", "runs", 8, ",d"),
    ("crashed", "failed", 7, ",.0f"),
    ("est. error", "error_estimate", 11, ".1e"),
    SECONDS,
]


class Report:
    def __init__(self, is_root: bool = True, verbose: bool = False, stream: TextIO | None = None) -> None:
        self._is_root, self._verbose, self._stream = is_root, verbose and is_root, stream or sys.stdout
        self._has_bar = False
        self._columns: list[Column] = []
        self._said: set[str] = set()
        self._started = self._shown = math.nan

    def say(self, text: str) -> None:
        if self._verbose:
            print(text, file=self._stream, flush=True)

    def warn(self, text: str) -> None:
        if self._is_root:
            warn(text)

    def say_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self.say(text)

    def show(self, news: Sequence[Level | Round | str]) -> None:
        for item in news:
            if isinstance(item, str):
                self.say(item)
                continue
            if not self._columns:
                self._columns = _columns_for(item)
                self.say(" ".join(title.rjust(width) for title, _, width, _ in self._columns))
            cells = ((getattr(item, name), width, form) for _, name, width, form in self._columns)
            self.say(" ".join(("-" if math.isnan(x) else format(x, form)).rjust(width) for x, width, form in cells))

    def progress(self, task: str, done: int, total: int) -> None:
        if not self._verbose:
            return
        now, on_terminal = time.monotonic(), sys.stderr.isatty()
        if math.isnan(self._started):
            self._started = self._shown = now
        if not done or now - self._shown < (BAR_INTERVAL if on_terminal else LOG_INTERVAL):
            return
        self._shown = now
        status = f"{done:,} of {total:,}, about {in_time((now - self._started) * (total - done) / done)} left"
        if on_terminal:
            bar = ("#" * (BAR_WIDTH * done // total)).ljust(BAR_WIDTH, ".")
            print(f"\r{task} [{bar}] {status}\x1b[K", end="", file=sys.stderr, flush=True)
            self._has_bar = True
        else:
            self.say(f"{task}: {status}")

    def end_progress(self) -> None:
        if self._has_bar:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
        self._has_bar, self._started = False, math.nan


def _columns_for(row: Level | Round) -> list[Column]:
    if isinstance(row, Level):
        return LEVEL_COLUMNS
    return ROUND_COLUMNS if math.isnan(row.rms_error) else ROUND_COLUMNS + TESTED


def in_time(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


def say_waiting(what: str) -> None:
    """Reports a wait from whichever rank is waiting. It writes to standard error, so that JSON output stays valid."""
    sys.stderr.write(f"waiting for {what}\n")
    sys.stderr.flush()
