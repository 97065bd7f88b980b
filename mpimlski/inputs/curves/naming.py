"""This module finds the curves among a model's outputs from the outputs' names alone, such as `v@0.002`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from mpimlski.arrays import Floats

AT = "@"


@dataclass(frozen=True)
class Curve:
    """A curve has increasing `abscissae`, and its values there are the model's outputs in `columns`."""

    name: str
    abscissae: Floats
    columns: slice

    @property
    def is_logarithmic(self) -> bool:
        return is_logarithmic(self.abscissae)

    def describe(self) -> str:
        return f"{len(self.abscissae):,} points from {self.abscissae[0]:.6g} to {self.abscissae[-1]:.6g}"


def is_logarithmic(abscissae: Floats) -> bool:
    """Returns whether abscissae span decades, with their median nearer the geometric than the arithmetic centre."""
    if len(abscissae) < 3 or not 0 < 30 * abscissae[0] <= abscissae[-1]:
        return False
    low, middle, high = np.log([abscissae[0], np.median(abscissae), abscissae[-1]])
    even = np.log((abscissae[0] + abscissae[-1]) / 2)
    return bool(abs(middle - (low + high) / 2) < abs(middle - even))


def point_names(curve: str, abscissae: Floats) -> list[str]:
    """Returns the output names of a curve's points, with the fewest digits that give each abscissa exactly."""
    return [f"{curve}{AT}{repr(abscissa + 0.0).removesuffix('.0')}" for abscissa in abscissae.tolist()]


def curves_in(output_names: Sequence[str]) -> dict[str, Curve]:
    """Returns the curves by name. Each is two or more adjacent outputs with one name and rising numbers after @."""
    curves: dict[str, Curve] = {}
    if AT not in "".join(output_names):  # which is far quicker to see
        return curves
    start = 0
    for name, group in groupby(map(_split, output_names), key=lambda parts: parts[0]):
        abscissae = np.array([abscissa for _, abscissa in group])
        if name and name not in curves and len(abscissae) > 1 and (np.diff(abscissae) > 0).all():
            curves[name] = Curve(name, abscissae, slice(start, start + len(abscissae)))
        start += len(abscissae)
    return curves


def scalars_in(output_names: Sequence[str]) -> list[int]:
    """Returns the places of the outputs that belong to no curve."""
    is_scalar = np.ones(len(output_names), dtype=bool)
    for curve in curves_in(output_names).values():
        is_scalar[curve.columns] = False
    return np.flatnonzero(is_scalar).tolist()


def _split(output_name: str) -> tuple[str, float]:
    """Splits an output's name into its curve and its abscissa. The curve is "" if it belongs to none."""
    name, _, text = output_name.rpartition(AT)
    try:
        abscissa = float(text)
    except ValueError:
        return "", 0.0
    return (name, abscissa) if math.isfinite(abscissa) else ("", 0.0)
