"""Gauss rules on the cells of an axis, for inputs that are uniform in the box."""

import math

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.grids.box import lattice_from_unit, unit_from_lattice


def order_for(shape: float) -> int:
    """Points per cell with which a polynomial follows a Gaussian of this shape to rounding."""
    return 10 + math.ceil(8 * shape)


class CellRule:
    """A Gauss-Legendre rule on each cell between the nodes of a level. Arrays are (cells, order)."""

    def __init__(self, level: int, order: int, mirrored: bool) -> None:
        spacing = "chebyshev" if mirrored else "uniform"
        self.edges = unit_from_lattice(np.linspace(0, 1, 2**level + 1), spacing)
        self.reference, weights = np.polynomial.legendre.leggauss(order)
        halves = np.diff(self.edges)[:, None] / 2
        self.unit: Floats = self.edges[:-1, None] + halves * (self.reference + 1)
        self.weights: Floats = halves * weights
        self.lattice = lattice_from_unit(self.unit, spacing)
