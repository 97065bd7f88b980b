"""How the model's errors at different points go together."""

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.goals.risk.safety import Safety
from mpimlski.methods.learned.process import GaussianProcess

MOST_GROUPS = 3
CRASH_LENGTH = 2.0
"""In z: how far a run tells of what no kernel describes."""


def correlations(safety: Safety, way: int, z: Floats) -> tuple[Floats, Floats]:
    """Of the model's errors in one way to fail, and the noise of a run; both relative to the variance at each point."""
    processes = _processes(safety, way) if way < len(safety.conditions) else []
    if not processes:
        squares = (z**2).sum(axis=1)
        distances = squares[:, None] - 2 * z @ z.T + squares
        return np.exp(-distances / (2 * CRASH_LENGTH**2)), np.full(len(z), 0.1)
    unit = safety.space.to_unit(z)
    covariance, noise = np.zeros((len(z), len(z))), np.zeros(len(z))
    for process in processes:
        kernel = process.kernel
        at = kernel.embed(unit)
        whitened = process.whitened(kernel.correlations(at.features, process.embedded.features))
        own = kernel.correlations(at.features, at.features) - whitened.T @ whitened
        nugget = kernel.nugget / at.amplitude**2 + 1e-13
        scale = 1 / np.sqrt(np.maximum(own.diagonal(), 0) + nugget)
        covariance += own * np.outer(scale, scale) / len(processes)
        noise += nugget * scale**2 / len(processes)
    return covariance, noise


def _processes(safety: Safety, way: int) -> list[GaussianProcess]:
    """Those that weigh most in the outputs that a condition reads."""
    surrogate = safety.model.learned
    loadings = np.abs(surrogate.outputs.loadings[:, safety.outputs[way]])
    by_column = (loadings / np.maximum(loadings.max(axis=0, initial=0), 1e-300)).sum(axis=1)
    weights, start = [], 0
    for group in surrogate.groups:
        variances = group[0].variance
        weights.append(by_column[start : start + len(variances)] ** 2 @ variances)
        start += len(variances)
    heaviest = [number for number in np.argsort(weights)[::-1][:MOST_GROUPS] if weights[number] > 0]
    return [process for number in heaviest for process in surrogate.groups[number]]
