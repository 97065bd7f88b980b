"""This module defines the sites, samples and runs that pass between methods, sources and the store."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from mpimlski.arrays import Floats, Ints

BOUND_VALUES = "<bound values>"
"""This name stands, among an origin's files, for the constants that a Python closure holds."""


@dataclass(frozen=True)
class Sites:
    """Sites are numbered points in the box. Their coordinates are made on demand, since a grid may have millions."""

    count: int
    points: Callable[[Ints], Floats]
    """This maps ascending site numbers to points (n, d)."""
    design: str = ""
    """If the sites are the members of an endless sequence of distinct points, from `first` on, this names it."""
    first: int = 0
    is_test: bool = False
    """Test sites only measure a model's error, and the model does not depend on them."""
    share: "Share | None" = None
    """With this, a rank is given only its own share of the values."""

    @classmethod
    def at(cls, points: Floats) -> "Sites":
        return cls(len(points), points.__getitem__)

    def all_points(self, rows: slice = slice(None)) -> Floats:
        return self.points(np.arange(*rows.indices(self.count)))


@dataclass(frozen=True)
class Share:
    """Says that rank r holds the values of the sites from cuts[r] to cuts[r + 1]. Those of this rank are its `own`."""

    own: Sites
    cuts: list[int]


@dataclass(frozen=True)
class Samples:
    """Samples are sites with their `values` (n, outputs), which are NaN where there is no result."""

    sites: Sites
    values: Floats
    scalar: bool = True
    """This is true if the source gives a number per point, and not a vector."""
    is_share: bool = False
    """This is true if the other ranks have the rest of these samples."""


@dataclass(frozen=True)
class Runs:
    """Holds the finished runs in order, with NaN values for a crash, and the points (k, d) that are in progress."""

    points: Floats
    values: Floats
    in_progress: Floats
    dropped: Floats = field(default_factory=lambda: np.zeros(0))
    """These are the sites of runs that the user has set aside. They do not count, and are not to be run again."""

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
    """An origin identifies the source of samples, well enough to tell whether saved ones may be reused."""

    kind: str
    """This is "function", "command", "data" or "resample"."""
    name: str
    digest: str = ""
    """This is a hash of the source file or the program, where there is one."""
    reading: str = ""
    """This says how the source is called, or how its results are read. It is empty in format 1."""
    files: str = ""
    """This is JSON with the hash of each input file, by name."""
