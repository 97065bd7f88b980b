"""Which representation gives each output, from their errors at unseen runs. All arrays are in the family's order."""

from enum import IntEnum

import numpy as np

from mpimlski.arrays import Floats, Ints, rms
from mpimlski.methods.learned.outputs import known_means, spreads

MARGIN = 0.9
"""A further representation costs time at every use, so it must bring the error below this share."""
FEW = 0.15
"""Of the outputs."""
FEW_RUNS, MOST_OF_THE_VARIANCE = 3, 0.6


class Way(IntEnum):
    COMPONENTS = 0
    POINTS = 1
    ALIGNED = 2


def choose(components: Floats, points: Floats | None, aligned: Floats | None, values: Floats) -> Ints:
    ways, errors = np.full(len(components), Way.COMPONENTS), components
    if points is not None:
        is_better = _is_better(points, MARGIN * components)
        mixed = np.where(is_better, points, components)
        if is_better.mean() > FEW or rms(mixed) < MARGIN * rms(components):
            ways[is_better], errors = Way.POINTS, mixed
    if aligned is not None:
        is_better = _is_better(aligned, errors)
        if rms(np.where(is_better, aligned, errors)) < MARGIN * rms(errors):
            # Just beyond where the runs' fronts have been, no run can show what a fresh one will bring.
            is_near = _smoothed(is_better.astype(np.float64), FEW) > 0
            ways[is_better | (is_near & _rests_on_few_runs(values))] = Way.ALIGNED
    return ways


def _is_better(errors: Floats, others: Floats) -> np.ndarray:
    """Over a stretch of the curve, since a few runs decide the error at one point."""
    shares = (errors / np.maximum(np.hypot(errors, others), 1e-300)) ** 2
    return np.asarray(_smoothed(shares - 0.5, FEW / 4) < 0)


def _smoothed(series: Floats, reach: float) -> Floats:
    return np.convolve(series, np.hanning(2 * int(reach * len(series)) + 3), "same")


def _rests_on_few_runs(values: Floats) -> np.ndarray:
    squares = np.sort(np.nan_to_num((values - known_means(values)) / spreads(values)) ** 2, axis=0)
    return np.asarray(squares[-FEW_RUNS:].sum(axis=0) > MOST_OF_THE_VARIANCE * squares.sum(axis=0))
