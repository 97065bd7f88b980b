"""The interface of anything that can be sampled."""

from dataclasses import dataclass, field
from typing import Protocol

from mpimlski.arrays import Floats
from mpimlski.record import Origin


@dataclass
class Outcome:
    values: Floats | None
    """(n, outputs) with NaN in the rows that failed; None if all did."""
    scalar: bool = True
    problems: dict[int, str] = field(default_factory=dict)
    """What went wrong, for some or all of the failed rows."""


class Source(Protocol):
    origin: Origin
    largest_batch: int
    """The most points to pass to one call."""
    runs_in_python: bool
    is_cheap: bool
    """Known to cost less than saving its samples would."""

    def __call__(self, points: Floats) -> Outcome: ...
