"""What a run says. Only rank 0 talks: a bar on a terminal, plain lines in a batch log."""

import math
import sys
import time
import warnings
from typing import TextIO

from mpimlski.errors import MpimlskiWarning
from mpimlski.methods.record import Level

LOG_INTERVAL = 30.0
BAR_INTERVAL = 0.2
BAR_WIDTH = 30

COLUMNS = (
    ("level", "level", 5, "d"),
    ("nodes", "nodes", 11, ",d"),
    ("shape", "shape", 7, ".4g"),
    ("max error", "max_error", 11, ".4e"),
    ("RMS error", "rms_error", 11, ".4e"),
    ("condition", "condition", 11, ".4e"),
    ("node residual", "node_residual", 14, ".1e"),
    ("est. error", "error_estimate", 11, ".1e"),
    ("seconds", "seconds", 8, ".2f"),
)
TABLE_HEADER = " ".join(title.rjust(width) for title, _, width, _ in COLUMNS)


def table_row(level: Level) -> str:
    cells = ((getattr(level, name), width, form) for _, name, width, form in COLUMNS)
    return " ".join(("-" if math.isnan(value) else format(value, form)).rjust(width) for value, width, form in cells)


class Report:
    def __init__(self, is_root: bool = True, verbose: bool = False, stream: TextIO | None = None) -> None:
        self._is_root, self._verbose, self._stream = is_root, verbose and is_root, stream or sys.stdout
        self._has_header = self._has_bar = False
        self._started = self._shown = math.nan

    def say(self, text: str) -> None:
        if self._verbose:
            print(text, file=self._stream, flush=True)

    def warn(self, text: str) -> None:
        if self._is_root:
            warnings.warn(text, MpimlskiWarning, stacklevel=2)

    def show(self, news: list[Level | str]) -> None:
        for item in news:
            if isinstance(item, Level) and not self._has_header:
                self.say(TABLE_HEADER)
                self._has_header = True
            self.say(item if isinstance(item, str) else table_row(item))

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


def in_time(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
