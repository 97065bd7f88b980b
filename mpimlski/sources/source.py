"""The interface of anything that can be sampled."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from mpimlski.arrays import Floats
from mpimlski.samples import Origin, Samples


@dataclass
class Outcome:
    values: Floats | None
    """(n, outputs) with NaN in the rows that failed; None if all did."""
    scalar: bool = True
    problems: dict[int, str] = field(default_factory=dict)
    """What went wrong, for some or all of the failed rows."""


class Source:
    """Points in, values or failures out."""

    can_run = True
    is_cheap = False
    """Known to cost less than saving its samples would."""
    runs_in_python = True
    largest_batch = 1
    """The most points to pass to one call."""
    fixed_batch: int | None = None

    def __init__(self, origin: Origin, given: Samples | None = None, output_names: Sequence[str] | None = None) -> None:
        self.origin, self.output_names = origin, tuple(output_names) if output_names else None
        self.given = given
        """The results that it has before anything is run."""

    def __call__(self, points: Floats) -> Outcome:
        raise NotImplementedError


class Recorded(Source):
    """A table or an array: it has its `given` results, and can get no others."""

    can_run = False
