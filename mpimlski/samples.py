"""Points to sample, and samples: what passes between methods, sources and the store."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from mpimlski.arrays import Floats, Ints

BOUND_VALUES = "<bound values>"
"""Stands among an origin's files for the constants that a Python closure holds."""


@dataclass(frozen=True)
class Sites:
    """Numbered points in the box. Their coordinates are made on demand, since a grid may have many millions."""

    count: int
    points: Callable[[Ints], Floats]
    """From ascending numbers to (n, d)."""
    design: str = ""
    """Names an endless sequence of distinct points, if these are its members from number `first` on."""
    first: int = 0
    is_test: bool = False
    """They only measure a model, which therefore does not depend on them."""

    @classmethod
    def at(cls, points: Floats) -> "Sites":
        return cls(len(points), points.__getitem__)

    def all_points(self, rows: slice = slice(None)) -> Floats:
        return self.points(np.arange(*rows.indices(self.count)))


@dataclass(frozen=True)
class Samples:
    sites: Sites
    values: Floats
    """(n, outputs), with NaN in the rows that have no result."""
    scalar: bool = True
    """The source gives a number per point, and not a vector."""


@dataclass(frozen=True)
class Runs:
    """Scattered runs in the order they finished, and those that are in progress."""

    points: Floats
    values: Floats
    """(n, outputs). A run that crashed has only NaN."""
    in_progress: Floats
    """(k, d)."""
    dropped: Floats = field(default_factory=lambda: np.zeros(0))
    """The sites of runs that the user has set aside. They do not count, and are not to be run again."""

    @property
    def finished(self) -> int:
        return len(self.points)

    @property
    def started(self) -> int:
        return len(self.points) + len(self.in_progress)

    @property
    def succeeded(self) -> np.ndarray:
        return np.asarray(~np.isnan(self.values).all(axis=1))

    def with_started(self, points: Floats) -> "Runs":
        return replace(self, in_progress=np.concatenate([self.in_progress, points]))

    def with_finished(self, points: Floats, values: Floats) -> "Runs":
        ended = set(map(bytes, points))
        goes_on = np.array([bytes(point) not in ended for point in self.in_progress], dtype=bool)
        # Until a run succeeds, the number of outputs is not known.
        earlier = np.broadcast_to(self.values, (self.finished, values.shape[1]))
        points, values = np.concatenate([self.points, points]), np.concatenate([earlier, values])
        return replace(self, points=points, values=values, in_progress=self.in_progress[goes_on])


@dataclass(frozen=True)
class Origin:
    """Where samples come from, as far as is needed to tell whether saved ones may be reused."""

    kind: str
    """function, command, data or resample."""
    name: str
    digest: str = ""
    """Of the source file or program, where there is one."""
    reading: str = ""
    """How it is called, or how its results are read. Empty in format 1."""
    files: str = ""
    """JSON: the digest of each input file, by name."""
