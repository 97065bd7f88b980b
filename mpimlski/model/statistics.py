"""Mean, variance and Sobol indices under the inputs' laws."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mpimlski.arrays import Floats, is_round_off
from mpimlski.methods.record import Moments, Record
from mpimlski.model.distribution import replicated, standard_error

FLAT = 1e-11
"""An output is constant if its standard deviation is this small beside its mean."""


@dataclass(frozen=True)
class Sobol:
    """Indices (d,) or (m, d), NaN for a constant output, with standard errors that are 0 where they are exact."""

    first: Floats
    total: Floats
    first_error: Floats
    total_error: Floats


@dataclass(frozen=True)
class Statistics:
    """Of the surrogate. Errors are the standard errors of quasi-Monte Carlo, not the surrogate's own error."""

    exact: bool
    mean: Floats
    variance: Floats
    mean_error: Floats
    variance_error: Floats
    sobol: Sobol


def compute_statistics(record: Record, evaluate: Callable[[Floats], Floats], points: int, threads: int) -> Statistics:
    """Exact where the basis allows. `evaluate` maps uniform numbers (n, d) to outputs (n, m), through the laws."""
    # In units of each output's size, so that squares neither overflow nor vanish.
    samples = record.sampled().values
    unit = np.maximum(np.abs(samples).max(axis=0), np.finfo(np.float64).tiny * 2**60)
    moments = record.exact_moments(unit)
    exact, estimates = moments is not None, [moments] if moments else []
    if not exact:
        estimates = replicated(
            partial(_sample, lambda x: evaluate(x) / unit), 2 * record.box.dimension, points, threads
        )
    mean, variance, first, total = (np.array(part) for part in zip(*estimates, strict=True))
    constant = np.sqrt(variance.mean(axis=0)) <= FLAT * np.abs(mean.mean(axis=0))
    # On the paper grid the surrogate of a constant has ripples, but their indices mean nothing.
    constant |= is_round_off(samples)
    divisor = np.where(constant, np.nan, variance)[..., None]

    def error(values: Floats) -> Floats:
        return np.zeros_like(values[0]) if exact else standard_error(values)

    with np.errstate(over="ignore"):
        mean, variance, first, total = mean * unit, variance * unit * unit, first / divisor, total / divisor
    sobol = Sobol(first.mean(axis=0), total.mean(axis=0), error(first), error(total))
    return Statistics(exact, mean.mean(axis=0), variance.mean(axis=0), error(mean), error(variance), sobol)


def _sample(evaluate: Callable[[Floats], Floats], design: Floats) -> Moments:
    """From the two halves of the columns, with Saltelli's first-order estimator and Jansen's total one."""
    (a, b), dimension = np.hsplit(design, 2), design.shape[1] // 2
    at_a, at_b = evaluate(a), evaluate(b)
    both = np.concatenate([at_a, at_b])
    changes = np.array([evaluate(np.where(np.arange(dimension) == axis, b, a)) - at_a for axis in range(dimension)])
    first = np.mean((at_b - both.mean(axis=0)) * changes, axis=1)
    return both.mean(axis=0), both.var(axis=0), first.T, np.mean(changes**2, axis=1).T / 2
