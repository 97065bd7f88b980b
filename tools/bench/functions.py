"""The broad set of functions for the accuracy benchmarks, each scaled to the unit cube."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import uqtestfuns
from scipy.stats import qmc

from mpimlski.sources.builtin import BUILTIN

ENGINEERING = (
    "Borehole", "OTLCircuit", "WingWeight", "Piston", "RobotArm", "Flood", "DampedOscillator",
    "UndampedOscillator", "Sulfur", "Ishigami", "Friedman6D", "Dette8D", "DetteExp", "Welch20D",
)  # fmt: skip


@dataclass(frozen=True)
class Problem:
    name: str
    dimension: int
    function: Callable[[np.ndarray], np.ndarray]

    @property
    def bounds(self) -> list[tuple[int, int]]:
        return [(0, 1)] * self.dimension

    def error(self, surrogate: Callable[[np.ndarray], np.ndarray]) -> float:
        """RMS error over standard deviation, at 4,096 scrambled Sobol points."""
        points = qmc.Sobol(self.dimension, seed=1).random(4096)
        truth = self.function(points)
        return float(np.sqrt(np.mean((surrogate(points).ravel() - truth) ** 2)) / truth.std())


def engineering(name: str) -> Problem:
    """A UQTestFuns model on the box between the 0.1% and 99.9% quantiles of its inputs."""
    model = getattr(uqtestfuns, name)()
    low, high = np.array([marginal.icdf(np.array([0.001, 0.999])) for marginal in model.prob_input.marginals]).T
    return Problem(name, len(low), lambda x: model(low + (high - low) * x))


def genz(dimension: int, seed: int) -> list[Problem]:
    """Genz's six families, with seeded shifts and with weights that fall from input to input."""
    random = np.random.default_rng([seed, dimension])
    u = random.uniform(0.2, 0.8, dimension)
    a = random.uniform(0.7, 1.3, dimension) * 0.65 ** np.arange(dimension)
    a /= a.sum()
    families = {
        "oscillatory": lambda x: np.cos(2 * np.pi * u[0] + x @ (9 * a)),
        "product peak": lambda x: np.prod(1 / (1 + (7.25 * a * (x - u)) ** 2), axis=1),
        "corner peak": lambda x: (1 + x @ (1.85 * a)) ** -(dimension + 1.0),
        "Gaussian": lambda x: np.exp(-((x - u) ** 2) @ (7.03 * a) ** 2),
        "continuous": lambda x: np.exp(-np.abs(x - u) @ (8 * a)),
        "discontinuous": lambda x: np.exp(x @ (4.3 * a)) * (x[:, :2] < u[:2]).all(axis=1),
    }
    return [Problem(f"Genz {name}", dimension, function) for name, function in families.items()]


def broad_set(seed: int = 0) -> list[Problem]:
    """The defaults were chosen with seed 0; another seed gives other Genz functions."""
    weights = np.array([0, 1, 4.5, 9, 99, 99])
    peaks_and_kinks = [
        Problem("narrow peak", 2, lambda x: np.exp(-200 * np.sum((x - [0.37, 0.61]) ** 2, axis=1))),
        Problem("Runge", 3, lambda x: 1 / (1 + 25 * np.sum((x - 0.45) ** 2, axis=1))),
        Problem("tanh front", 3, lambda x: np.tanh(8 * (x[:, 0] + 0.5 * x[:, 1] - 0.7)) + x[:, 2] ** 2),
        Problem("cone", 3, lambda x: np.sqrt(np.sum((x - [0.3, 0.55, 0.6]) ** 2, axis=1))),
        Problem("ramp", 4, lambda x: np.maximum(x @ [1, 0.5, 0.25, 0.125] - 0.8, 0)),
        Problem("shifted Sobol g", 6, lambda x: np.prod((np.abs(4 * x - 1.7) + weights) / (1 + weights), axis=1)),
    ]
    paper = [
        Problem(name, BUILTIN[name][1], BUILTIN[name][0]) for name in ("franke2d", "franke3d", "franke4d", "radial4d")
    ]
    return [*genz(4, seed), *genz(10, seed), *map(engineering, ENGINEERING), *peaks_and_kinks, *paper]
