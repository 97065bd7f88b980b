"""Stopping in good order, on a signal or at a deadline."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mpimlski.errors import Stopped

SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)


class Interrupted(BaseException):
    """Unwinds a sample in progress. Not an Exception, so that a user's `except Exception` lets it pass."""


class StopFlag:
    def __init__(self, seconds: float | None = None) -> None:
        self._deadline = time.monotonic() + (math.inf if seconds is None else seconds)
        self.signal = ""
        """The name of the signal that has come, if any."""
        self._may_interrupt = False

    @property
    def reason(self) -> str:
        """Why this rank should stop; empty if it should not."""
        return self.signal or ("--max-time" if time.monotonic() > self._deadline else "")

    def check(self) -> None:
        """Call it within `Team.together`, so that all ranks stop if one does."""
        if self.reason:
            raise Stopped(f"stopped by {self.reason}")

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Catch the signals for a while. Enter it after MPI has started, since MPICH takes USR1 then."""
        on_main_thread = threading.current_thread() is threading.main_thread()
        previous = {number: signal.signal(number, self._handle) for number in SIGNALS if on_main_thread}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Within this, a signal also abandons the work at hand, which may have minutes left to run."""
        if threading.current_thread() is not threading.main_thread():  # where no signal arrives
            yield
            return
        self._may_interrupt = True
        try:
            yield
        finally:
            self._may_interrupt = False

    def _handle(self, number: int, frame: object) -> None:
        self.signal = signal.Signals(number).name
        if self._may_interrupt:
            self._may_interrupt = False
            raise Interrupted
