"""Gauss rules on the cells of an axis, for inputs that are uniform in the box."""

import math

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.inputs.spacing import Spacing


def order_for(shape: float) -> int:
    """Points per cell with which a polynomial follows a Gaussian of this shape to rounding."""
    return 10 + math.ceil(8 * shape)


class CellRule:
    """A Gauss-Legendre rule on each cell between the nodes of a level. Arrays are (cells, order)."""

    def __init__(self, level: int, order: int, spacing: Spacing) -> None:
        self.edges = spacing.to_unit(np.linspace(0, 1, 2**level + 1))
        self.reference, weights = np.polynomial.legendre.leggauss(order)
        halves = np.diff(self.edges)[:, None] / 2
        self.unit: Floats = self.edges[:-1, None] + halves * (self.reference + 1)
        self.weights: Floats = halves * weights
        self.lattice = spacing.to_lattice(self.unit)
