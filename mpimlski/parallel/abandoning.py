"""This module lets a signal interrupt work that has nothing to save."""

from collections.abc import Iterator
from contextlib import contextmanager

from mpimlski.errors import Stopped
from mpimlski.parallel.stopping import Interrupted, StopFlag


@contextmanager
def abandoned_on_signal(stop: StopFlag) -> Iterator[None]:
    """Raises `Stopped` once a signal comes. Enter it within `Team.together`, and make no collective call in it."""
    try:
        with stop.interruptible():
            if stop.signal:
                raise Interrupted
            yield
    except Interrupted:
        raise Stopped(f"stopped by {stop.signal}") from None
