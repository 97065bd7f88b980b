"""Outputs that are read off a shape which slides along the abscissa, as a moving front does.

    shape = offset + components @ loadings          on an even grid
    y_j = shape(position_j - shift)                 by a Catmull-Rom spline, and level beyond the grid

The shift and the components are columns of the model. A stretch in time is a shift in its logarithm.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpimlski.arrays import Floats, Ints

CHUNK = 512
LARGEST_EXPONENT = 700


class _Stencil(NamedTuple):
    nodes: Ints
    weights: Floats
    slopes: Floats
    """Each is (4, n, outputs). The last are the weights' derivatives by the position."""


@dataclass(frozen=True)
class ShiftedShape:
    outputs: Ints
    positions: Floats
    """(outputs,), in steps of the grid."""
    column: int
    """The shift's. The components follow it."""
    scale: float
    """From that column to steps of the grid."""
    offset: Floats
    loadings: Floats
    """(components, grid)."""
    sign: float
    """If it is not 0, the shape is the logarithm of the outputs, and they have this sign."""

    @property
    def columns(self) -> slice:
        return slice(self.column, self.column + 1 + len(self.loadings))

    def values(self, columns: Floats) -> Floats:
        """(n, outputs), from all the model's columns."""
        chunks = np.split(columns[:, self.columns], range(CHUNK, len(columns), CHUNK))
        return np.concatenate([self._read(self._shapes(own), own[:, 0]) for own in chunks])

    def changes(self, columns: Floats, changes: Floats) -> Floats:
        """The derivative of the outputs along these changes of the columns."""
        own, changes = columns[:, self.columns], changes[:, self.columns]
        shapes, stencil = self._shapes(own), self._stencil(own[:, 0])
        moved = _sum(changes[:, 1:] @ self.loadings, stencil.nodes, stencil.weights)
        moved -= self.scale * changes[:, :1] * _sum(shapes, stencil.nodes, stencil.slopes)
        return moved * self._read(shapes, own[:, 0]) if self.sign else moved

    def deviations(self, columns: Floats, variances: Floats) -> Floats:
        """Of the outputs. A front may be narrower than the error of its place, so that part is no derivative."""
        own, variances = columns[:, self.columns], variances[:, self.columns]
        shapes, shift, stencil = self._shapes(own), own[:, 0], self._stencil(own[:, 0])
        values = self._read(shapes, shift)
        size = np.abs(self.loadings).max()
        of_shape = size * _sum(np.sqrt(variances[:, 1:] @ (self.loadings / size) ** 2), stencil.nodes, stencil.weights)
        step = np.sqrt(3 * variances[:, 0])  # Gauss-Hermite's three points, with the weights 1/6, 2/3 and 1/6
        below, above = (self._read(shapes, shift + own_step) - values for own_step in (-step, step))
        return np.hypot(of_shape * values if self.sign else of_shape, np.hypot(below, above) / np.sqrt(6))

    def _shapes(self, own: Floats) -> Floats:
        return self.offset + own[:, 1:] @ self.loadings

    def _read(self, shapes: Floats, shift: Floats) -> Floats:
        stencil = self._stencil(shift)
        read = _sum(shapes, stencil.nodes, stencil.weights)
        return self.sign * np.exp(np.minimum(read, LARGEST_EXPONENT)) if self.sign else read

    def _stencil(self, shift: Floats) -> _Stencil:
        last = len(self.offset) - 1
        wanted = self.positions - self.scale * shift[:, None]
        place = np.clip(wanted, 0, last)
        left = np.floor(np.nan_to_num(place)).astype(np.int64)
        t = place - left
        weights = [((2 - t) * t - 1) * t, (3 * t - 5) * t * t + 2, ((4 - 3 * t) * t + 1) * t, (t - 1) * t * t]
        slopes = [(4 - 3 * t) * t - 1, (9 * t - 10) * t, (8 - 9 * t) * t + 1, (3 * t - 2) * t]
        nodes = np.clip(left + np.arange(-1, 3)[:, None, None], 0, last)
        return _Stencil(nodes, np.array(weights) / 2, np.array(slopes) / 2 * (place == wanted))


def _sum(shapes: Floats, nodes: Ints, weights: Floats) -> Floats:
    return np.sum(shapes[np.arange(len(shapes))[:, None], nodes] * weights, axis=0)
