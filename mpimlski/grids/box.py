"""The user's box, and the map between its coordinates and the lattice on [0, 1]^d."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.errors import InputError

Bounds = str | Mapping[str, Sequence[float]] | Iterable[Sequence[float]]
SPACINGS = ("uniform", "chebyshev")
MOST_DIMENSIONS = 60  # NumPy arrays have at most 64 axes


def unit_from_lattice(lattice: Floats, spacing: str) -> Floats:
    # This form of (1 - cos(pi t)) / 2 is exact at both ends and in the middle.
    return 0.5 - 0.5 * np.sin(np.pi * (0.5 - lattice)) if spacing == "chebyshev" else lattice


def lattice_from_unit(unit: Floats, spacing: str) -> Floats:
    if spacing == "uniform":
        return unit
    unit = np.clip(unit, 0, 1)
    return np.arctan2(np.sqrt(unit), np.sqrt(1 - unit)) / (np.pi / 2)


@dataclass(frozen=True)
class Box:
    """Named inputs with their bounds, and how nodes are spaced between them."""

    names: tuple[str, ...]
    bounds: tuple[tuple[float, float], ...]
    spacing: str = "uniform"

    def __post_init__(self) -> None:
        if self.spacing not in SPACINGS:
            raise InputError(f"unknown spacing {self.spacing!r}; choose {' or '.join(SPACINGS)}")
        if not 1 <= len(self.bounds) <= MOST_DIMENSIONS:
            raise InputError(f"bounds has {len(self.bounds)} inputs; give between 1 and {MOST_DIMENSIONS}")
        for name, (low, high) in zip(self.names, self.bounds, strict=True):
            _check_axis(name, low, high)
            if self.names.count(name) > 1:
                raise InputError(f"bounds names the input {name} twice; give each input its own name")

    @property
    def dimension(self) -> int:
        return len(self.bounds)

    @cached_property
    def lower(self) -> Floats:
        return np.array([low for low, _ in self.bounds])

    @cached_property
    def upper(self) -> Floats:
        return np.array([high for _, high in self.bounds])

    @cached_property
    def widths(self) -> Floats:
        return self.upper - self.lower

    def from_unit(self, unit: Floats) -> Floats:
        return self.lower + self.widths * unit

    def place(self, axis: int, lattice: Floats) -> Floats:
        """One axis's lattice coordinates in the box: exactly on the bounds at the ends, and never beyond."""
        (low, high), unit = self.bounds[axis], unit_from_lattice(lattice, self.spacing)
        return np.clip(low * (1 - unit) + high * unit, low, high)

    def to_lattice(self, points: Floats) -> Floats:
        return lattice_from_unit((points - self.lower) / self.widths, self.spacing)

    def describe(self, point: Iterable[float]) -> str:
        """A point as users write it: `mach=0.2, alt=6000.0`."""
        return ", ".join(f"{name}={float(value)!r}" for name, value in zip(self.names, point, strict=True))

    def __str__(self) -> str:
        axes = zip(self.names, self.bounds, strict=True)
        return ",".join(f"{name}={low!r}:{high!r}" for name, (low, high) in axes)


def make_box(bounds: Bounds, spacing: str = "uniform") -> Box:
    """A box from `"mach=0.2:0.9,alt=0:12000"`, a mapping of names to pairs, or a sequence of pairs."""
    axes: list[tuple[Any, Any]]
    if isinstance(bounds, str):
        parts = [part.rpartition("=") for part in bounds.split(",")]
        axes = [(name.strip(), limits.split(":")) for name, _, limits in parts]
    elif isinstance(bounds, Mapping):
        axes = list(bounds.items())
    elif isinstance(bounds, Iterable):
        axes = [("", pair) for pair in bounds]
    else:
        raise InputError(f"bounds is {bounds!r}; give one (low, high) pair per input")
    names = tuple(str(name) or f"x{axis + 1}" for axis, (name, _) in enumerate(axes))
    pairs = []
    for name, (_, pair) in zip(names, axes, strict=True):
        try:
            low, high = map(float, pair)
        except (TypeError, ValueError):
            typed = isinstance(bounds, str)
            given, form = (":".join(pair), "low:high, as in 0:1") if typed else (pair, "as in [(0, 1), (2, 5)]")
            raise InputError(f"the bounds of {name} are {given!r}; write two numbers, {form}") from None
        pairs.append((low, high))
    return Box(names, tuple(pairs), spacing)


def _check_axis(name: str, low: float, high: float) -> None:
    if not name.isprintable():
        raise InputError(f"the input name {name!r} has a control character; use printable text")
    if not math.isfinite(high - low):
        raise InputError(f"the bounds of {name} are not finite ({low}:{high}); give two finite numbers")
    if low > high:
        raise InputError(f"the bounds of {name} are swapped ({low}:{high}); put the lower one first")
    if low == high:
        raise InputError(f"the bounds of {name} are equal ({low}); widen them, or drop this input")
