"""An output's distribution under the inputs' laws, by quasi-Monte Carlo on the surrogate."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.parallel.threads import map_in_threads

T = TypeVar("T")
REPLICATES = 8
"""Independent scramblings, whose scatter gives the sampling error."""


class Sampled(NamedTuple):
    value: Floats
    error: Floats
    """The standard error of the sampling; not the surrogate's own error."""


def replicated(estimate: Callable[[Floats], T], dimension: int, points: int, threads: int) -> list[T]:
    """An estimate from each design of scrambled Sobol points, which are at least `points` in all."""
    from scipy.stats import qmc  # slow to import

    power = max(1, (points // REPLICATES - 1).bit_length())
    return map_in_threads(
        lambda seed: estimate(qmc.Sobol(dimension, seed=seed).random_base2(power)), range(REPLICATES), threads
    )


def standard_error(replicates: Floats) -> Floats:
    size = np.maximum(np.abs(replicates).max(axis=0), np.finfo(np.float64).tiny)
    return size * (replicates / size).std(axis=0, ddof=1) / np.sqrt(REPLICATES)


def quantiles(values: Floats, probabilities: Floats) -> Sampled:
    """(probabilities..., outputs)."""
    apart = np.moveaxis(np.quantile(values, probabilities, axis=1), -2, 0)
    return Sampled(np.quantile(values, probabilities, axis=(0, 1)), standard_error(apart))


def exceedance(values: Floats, thresholds: Floats) -> Sampled:
    """(outputs,). No error is less than one point's worth, so a count of none is not taken for certainty."""
    apart = (values > thresholds).mean(axis=1)
    return Sampled(apart.mean(axis=0), np.maximum(standard_error(apart), 1 / values[..., 0].size))
