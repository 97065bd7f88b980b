"""Samples off the grid. Checks lie in general position, and show errors that no node can; probes find their cause."""

from functools import cache

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.inputs.box import Box
from mpimlski.inputs.joint import joint_of

CHECKS_FOR_TOLERANCE = 48
"""A feature that fills a tenth of the box escapes so many random points once in 150 times, and ours less often."""
MOST_CHECKS = 96
SHARE = 0.03
SAFETY = 1.5
"""A few checks usually miss the largest errors."""
USUAL_KURTOSIS = 8


def checks_for(budget: int) -> int:
    """At the start of a fit with this budget."""
    return min(64, max(round(SHARE * budget), min(6, budget // 10)))


def safety_factor(misses: Floats) -> Floats:
    """Per output. Where one or two of many checks carry all the error, they have only grazed something narrow."""
    shares = misses / np.maximum(np.abs(misses).max(axis=0), np.finfo(np.float64).tiny)
    kurtosis = (shares**4).mean(axis=0) / np.maximum((shares**2).mean(axis=0), 1 / len(shares)) ** 2
    return SAFETY * np.sqrt(np.maximum(kurtosis / USUAL_KURTOSIS, 1))


@cache
def _spread_sequence(dimension: int) -> Floats:
    """Each point is the random candidate that lies farthest from the earlier ones, in all projections at once.

    That leaves fewer holes than random points do, and has no period for a function to share.
    """
    # The raw stream is the part of NumPy's generators that never changes.
    pool = 0.005 + 0.99 * np.random.PCG64(2013).random_raw((128 * min(dimension, 4), dimension)) / 2.0**64
    crowding, chosen = np.zeros(len(pool)), []
    for _ in range(MOST_CHECKS):
        chosen.append(crowding.argmin())
        # Distances wrap around, or the points would flee to the corners.
        crowding += np.prod(0.5 + np.abs(np.abs(pool - pool[chosen[-1]]) - 0.5), axis=1)
        crowding[chosen[-1]] = np.inf
    return pool[chosen]


def check_points(box: Box, count: int = MOST_CHECKS) -> Floats:
    """The first of a fixed sequence, under the inputs' distributions."""
    return box.place_all(joint_of(box).from_uniform(_spread_sequence(box.dimension)[:count].copy()))


def probe_points(box: Box, check: Floats) -> Floats:
    """(d, d): a check with each of its inputs in turn moved to the centre, where every sub-grid has nodes."""
    return np.where(np.eye(box.dimension, dtype=bool), box.place_all(np.full((1, box.dimension), 0.5)), check)
