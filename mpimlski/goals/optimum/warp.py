"""The changes of scale under which a guide sees its inputs and its cost."""

from dataclasses import dataclass

import numpy as np

from mpimlski.arrays import Floats


@dataclass(frozen=True)
class Warp:
    """z = log(u + below) - log(1 - u + above), for a cost u from 0 to 1, and its tangent beyond.

    A small `below` draws in a tail of huge costs, a small `above` a deep well. With both large it is a straight line.
    """

    below: float
    above: float

    def __call__(self, u: Floats) -> Floats:
        inside = np.clip(u, 0, 1)
        z = np.log1p(inside / self.below) - np.log1p(-inside / (1 + self.above))
        return z + (u - inside) * self.slope(u)

    def slope(self, u: Floats) -> Floats:
        inside = np.clip(u, 0, 1)
        return 1 / (inside + self.below) + 1 / (1 - inside + self.above)

    def inverse(self, z: Floats) -> Floats:
        inside = np.clip(z, 0, self(np.ones(())))
        u = np.expm1(inside) / (1 / self.below + np.exp(inside) / (1 + self.above))
        return u + (z - inside) / self.slope(u)


def bent(x: Floats, bends: Floats) -> tuple[Floats, Floats, Floats]:
    """log(1 + (e^b - 1) x) / b, which takes 0..1 to itself, with its derivatives by x and by b.

    With a positive b it is the logarithm of an input whose bounds are a factor e^b apart.
    """
    bends = np.where(np.abs(bends) < 1e-6, 1e-6, bends)
    growth = np.expm1(bends)
    value = np.log1p(growth * x) / bends
    divisor = 1 + growth * x
    return value, growth / bends / divisor, ((1 + growth) * x / divisor - value) / bends
