"""Standard normal variables z, one for each input, in which the inputs' distributions are one round cloud."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from mpimlski.arrays import Floats
from mpimlski.inputs.box import Box
from mpimlski.sampling.quasi_random import sobol

REACH = 8.0
"""In deviations. Beyond lies 6e-16, which a number near 1 cannot tell from nothing."""
KNOTS = np.linspace(-REACH, REACH, 2**13 + 1)
"""Each distribution's quantiles are tabulated here, since SciPy finds some by a slow search."""
REGION_POINTS = 2**17


class NormalSpace:
    """The distributions are whole: a z beyond the place where a tail was cut maps to the edge of the box."""

    def __init__(self, box: Box) -> None:
        self.box, self.dimension = box, box.dimension
        self._tables = np.tile(ndtr(KNOTS), (box.dimension, 1))
        self._below, self._above = np.zeros((2, box.dimension))
        for axis, levels in box.levels.items():
            self._tables[axis] = box.along(axis, levels.draw(ndtr(KNOTS), axis in box.logarithmic))
        for axis, distribution in box.distributions:
            low, high = box.bounds[axis]
            self._tables[axis] = box.along(axis, np.clip(_quantiles(distribution.frozen), low, high))
            self._below[axis] = distribution.frozen.cdf(low)
            self._above[axis] = distribution.frozen.sf(high)
            if distribution.family == "table":  # it was cut before it was tabulated
                rising = np.reshape(distribution.parameters, (2, -1))[1]
                self._below[axis] += max(rising[0], 0)
                self._above[axis] += max(1 - rising[-1], 0)

    @cached_property
    def allowed_share(self) -> float:
        """The probability that --require holds. All others are conditional on that."""
        if not self.box.require:
            return 1.0
        return float(self.allows(ndtri(sobol(REGION_POINTS, self.dimension, 0))).mean())

    def allows(self, z: Floats) -> np.ndarray:
        return self.box.allows(self.points(z)) if self.box.require else np.ones(len(z), dtype=bool)

    @property
    def beyond(self) -> float:
        """The probability outside the box."""
        outside = -np.expm1(np.log1p(-np.minimum(self._below + self._above, 1 - 1e-16)).sum())
        return float(outside) / self.allowed_share

    def to_unit(self, z: Floats) -> Floats:
        place = (np.clip(z, -REACH, REACH) + REACH) / (KNOTS[1] - KNOTS[0])
        cell = np.minimum(place.astype(np.intp), len(KNOTS) - 2)
        axes = np.arange(self.dimension)
        left = self._tables[axes, cell]
        return self.box.snap(np.clip(left + (place - cell) * (self._tables[axes, cell + 1] - left), 0, 1))

    def from_unit(self, unit: Floats) -> Floats:
        z = np.empty(unit.shape)
        for axis, table in enumerate(self._tables):
            if axis in self.box.levels:  # the median of the stretch that has this level
                ends = np.searchsorted(table, [unit[:, axis] - 1e-9, unit[:, axis] + 1e-9])
                z[:, axis] = ndtri(ndtr(KNOTS[np.minimum(ends, len(KNOTS) - 1)]).mean(axis=0))
                continue
            # The table is flat beyond a cut, and the edge of the box is the near end of that stretch.
            first = np.searchsorted(table, table[0], side="right") - 1
            last = np.searchsorted(table, table[-1], side="left")
            z[:, axis] = np.interp(unit[:, axis], table[first : last + 1], KNOTS[first : last + 1])
        return z

    def points(self, z: Floats) -> Floats:
        return self.box.place_all(self.to_unit(z))


def _quantiles(frozen: Any) -> Floats:
    """At the knots, each half from its own tail, where small probabilities keep their digits."""
    tails = ndtr(-np.abs(KNOTS))
    half = len(KNOTS) // 2
    with np.errstate(all="ignore"):
        values = np.concatenate([frozen.ppf(tails[:half]), frozen.isf(tails[half:])])
    is_known = np.isfinite(values)
    return np.maximum.accumulate(np.interp(KNOTS, KNOTS[is_known], values[is_known]))
