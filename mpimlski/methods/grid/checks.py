"""Samples off the grid. Checks lie in general position, and show errors that no node can; probes find their cause."""

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.inputs.box import Box

CHECKS_FOR_TOLERANCE = 48
"""A feature that fills a tenth of the box escapes so many once in 150 times."""
MOST_CHECKS = 96
SHARE = 0.03
SAFETY = 1.5
"""A few checks usually miss the largest errors."""


def checks_for(budget: int) -> int:
    """At the start of a fit with this budget."""
    return min(64, max(round(SHARE * budget), min(6, budget // 10)))


def check_points(box: Box, count: int = MOST_CHECKS) -> Floats:
    """The first of a fixed sequence. Each run of eight has a point in every eighth of every input's law."""
    # The raw stream is the part of NumPy's generators that never changes.
    random = np.random.PCG64(2013).random_raw((2, MOST_CHECKS // 8, 8, box.dimension)) / 2.0**64
    uniform = (random[0].argsort(axis=1) + 0.05 + 0.9 * random[1]) / 8
    return box.place_all(box.draw(uniform.reshape(MOST_CHECKS, -1)[:count]))


def probe_points(box: Box, check: Floats) -> Floats:
    """(d, d): a check with each of its inputs in turn moved to the centre, where every sub-grid has nodes."""
    return np.where(np.eye(box.dimension, dtype=bool), box.place_all(np.full((1, box.dimension), 0.5)), check)
