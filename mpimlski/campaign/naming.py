"""Between a point of a box, and a run's inputs by name."""

import math

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.inputs.box import Box

Inputs = dict[str, float | str]
ROUNDING = 1e-12
"""Of a range, or of a fixed value: a run this close to the box is in it."""


def named_inputs(box: Box, point: Floats) -> Inputs:
    """With the fixed ones."""
    return dict(zip(box.all_names, box.with_fixed(point).tolist(), strict=True))


def coordinates(box: Box, inputs: Inputs) -> Floats:
    return np.array([inputs[name] for name in box.names], dtype=np.float64)


def point_in(box: Box, inputs: Inputs) -> Floats | None:
    """None if the run lies outside the box, or had another value of an input that is fixed in it."""
    if set(inputs) != set(box.all_names):
        return None
    if not all(math.isclose(float(inputs[name]), value, rel_tol=ROUNDING) for _, name, value in box.fixed):
        return None
    point = coordinates(box, inputs)
    return point if (np.abs(box.to_unit(point) - 0.5) <= 0.5 + ROUNDING).all() else None


def renamed(inputs: Inputs, box: Box) -> Inputs:
    """Inputs that were given other names keep their places."""
    if set(inputs) == set(box.all_names) or len(inputs) != len(box.all_names):
        return inputs
    return dict(zip(box.all_names, inputs.values(), strict=True))


def inputs_key(inputs: Inputs) -> tuple[tuple[str, str], ...]:
    """Equal for the runs at one site."""
    return tuple(sorted((name, x if isinstance(x, str) else f"{x + 0.0:.15g}") for name, x in inputs.items()))


def describe_inputs(inputs: Inputs) -> str:
    return ", ".join(f"{name}={value}" for name, value in inputs.items())
