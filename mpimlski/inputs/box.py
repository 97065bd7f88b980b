"""The user's box, and the map between its coordinates and the unit cube."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.errors import InputError

Bounds = str | Mapping[str, Sequence[float]] | Iterable[Sequence[float]]
MOST_DIMENSIONS = 60  # NumPy arrays have at most 64 axes


@dataclass(frozen=True)
class Box:
    """Named inputs with their bounds."""

    names: tuple[str, ...]
    bounds: tuple[tuple[float, float], ...]

    def __post_init__(self) -> None:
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

    def place(self, axis: int, unit: Floats) -> Floats:
        """One axis's unit coordinates in the box: exactly on the bounds at the ends, and never beyond."""
        low, high = self.bounds[axis]
        return np.clip(low * (1 - unit) + high * unit, low, high)

    def place_all(self, unit: Floats) -> Floats:
        return np.column_stack([self.place(axis, column) for axis, column in enumerate(unit.T)])

    def draw(self, uniform: Floats) -> Floats:
        """Unit coordinates that follow the inputs' laws, from uniform numbers."""
        return uniform

    def to_unit(self, points: Floats) -> Floats:
        return (points - self.lower) / self.widths

    def describe(self, point: Iterable[float]) -> str:
        """A point as users write it: `mach=0.2, alt=6000.0`."""
        return ", ".join(f"{name}={float(value)!r}" for name, value in zip(self.names, point, strict=True))

    def __str__(self) -> str:
        axes = zip(self.names, self.bounds, strict=True)
        return ",".join(f"{name}={low!r}:{high!r}" for name, (low, high) in axes)


def make_box(bounds: Bounds) -> Box:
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
    return Box(names, tuple(pairs))


def _check_axis(name: str, low: float, high: float) -> None:
    if not name.isprintable():
        raise InputError(f"the input name {name!r} has a control character; use printable text")
    if not math.isfinite(high - low):
        raise InputError(f"the bounds of {name} are not finite ({low}:{high}); give two finite numbers")
    if low > high:
        raise InputError(f"the bounds of {name} are swapped ({low}:{high}); put the lower one first")
    if low == high:
        raise InputError(f"the bounds of {name} are equal ({low}); widen them, or drop this input")
