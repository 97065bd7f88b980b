"""This module chooses the representation of each output of a family, from their errors at held-out rows."""

from enum import IntEnum

import numpy as np

from mpimlski.arrays import Floats, Ints, rms

# Both constants are tuned on the benchmark `curves`.
MARGIN = 0.9
"""A further representation costs time at every use, so it must bring the error below this share."""
FEW = 0.15
"""Kernels per point are worth having once they are better for this share of the outputs."""


class Representation(IntEnum):
    COMPONENTS = 0
    POINTS = 1
    ALIGNED = 2


def choose(components: Floats, points: Floats | None, aligned: Floats | None) -> Ints:
    chosen, errors = np.full(len(components), Representation.COMPONENTS), components
    if points is not None:
        is_better = _is_better(points, MARGIN * components)
        mixed = np.where(is_better, points, components)
        if is_better.mean() > FEW or rms(mixed) < MARGIN * rms(components):
            chosen[is_better], errors = Representation.POINTS, mixed
    if aligned is not None:
        is_better = _is_better(aligned, errors)
        if rms(np.where(is_better, aligned, errors)) < MARGIN * rms(errors):
            chosen[is_better] = Representation.ALIGNED
    return chosen


def _is_better(errors: Floats, others: Floats) -> np.ndarray:
    """Compares the errors under a Hann window, since a few runs decide the error at one point."""
    shares = (errors / np.maximum(np.hypot(errors, others), 1e-300)) ** 2
    return np.asarray(np.convolve(shares - 0.5, np.hanning(2 * int(FEW / 4 * len(shares)) + 3), "same") < 0)
