"""The Box-Cox transform of an output that keeps one sign."""

from dataclasses import dataclass

import numpy as np

from mpimlski.arrays import Floats


def exprel(x: Floats) -> Floats:
    """(e^x - 1) / x. SciPy has it, in a module that would slow the start of every command."""
    return np.divide(np.expm1(x), x, out=np.ones_like(x), where=x != 0)


@dataclass(frozen=True)
class PowerTransform:
    """z = ((y / unit)^power - 1) / power, which is the logarithm at power 0. A `unit` of 0 leaves y as it is."""

    unit: float
    power: float

    def forward(self, values: Floats) -> Floats:
        if not self.unit:
            return values
        logs = np.log(values / self.unit)
        return logs * exprel(self.power * logs)

    def inverse(self, z: Floats) -> tuple[Floats, Floats]:
        """y, and dy / dz. Below the transform's range y is 0."""
        if not self.unit:
            return z, np.ones_like(z)
        shifted = np.maximum(self.power * z, -1 + 1e-12)
        ratio = np.exp(np.minimum(np.log1p(shifted) / self.power if self.power else z, 200))
        return self.unit * ratio, self.unit * ratio / (1 + shifted) * (shifted > -1 + 1e-12)


def power_unit(values: Floats) -> float:
    """The signed geometric mean of one column that keeps its sign; else 0."""
    if values.shape[1] > 1 or not ((values > 0).all() or (values < 0).all()):
        return 0.0
    return float(np.sign(values[0, 0]) * np.exp(np.log(np.abs(values)).mean()))
