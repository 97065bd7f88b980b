"""Points to sample, and samples: what passes between methods, sources and the store."""

from collections.abc import Callable
from dataclasses import dataclass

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
