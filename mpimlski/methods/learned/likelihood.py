"""Fitting a kernel's parameters by marginal likelihood, with the mean and the variance solved for."""

import math
from contextlib import suppress
from typing import NamedTuple

import _mpimlski_native
import numpy as np
from scipy.linalg import blas, lapack

from mpimlski.arrays import Floats, Ints
from mpimlski.methods.learned.kernel import LearnedKernel, Parameters, bulge
from mpimlski.methods.learned.transform import exprel, origin_of, power_unit


class Prior(NamedTuple):
    mean: float
    deviation: float
    least: float
    most: float
    step: float = 1.0
    """The optimiser's unit for the parameter."""


PRIORS = {
    "bend": Prior(0, 0.45, -1.9, 1.9),
    "scale": Prior(-0.8, 0.8, -9, 6),
    "tilt": Prior(0, 0.3, -6, 6),
    "directions": Prior(0, 0.5, -300, 300),
    "fronts": Prior(0, 5, -300, 300),
    "offset": Prior(0, 3, -100, 100),
    "height": Prior(0, 0.6, -100, 100),
    "nugget": Prior(-20, 5, math.log(1e-13), 3, 5),
    "power": Prior(1, 2, 0, 2, 0.3),
    "clearance": Prior(-1, 2, -12, 4, 2),
    "mix": Prior(-4, 6, -25, 3, 3),
    "finer": Prior(0.7, 0.6, -6, 8),
    "share": Prior(0, 1.5, -12, 12, 2),
}
CHOICE_SCALE = Prior(-2, 0.8, -9, 6)
"""Choices are taken to be much alike, until the samples show otherwise."""
TAILS = 4
"""The degrees of freedom of the priors, which are Student's."""
STEP = 0.5
FAILED = 1e12


def cost_and_slopes(
    kernel: LearnedKernel, unit: Floats, values: Floats, size: float | None = None
) -> tuple[float, Parameters]:
    """Minus the log likelihood, and its derivatives. The columns of `values` share the kernel.

    `size` is the unit of the power transform.
    """
    p, (n, columns) = kernel.parameters, values.shape
    at, z, by_power = kernel.embed(unit), values, None
    origin, clearance = origin_of(values, p)
    if clearance or size is None:
        size = power_unit(values - origin)
    if size:
        # In units of the geometric mean of all the samples, the transform's Jacobian is 1.
        logs = np.log((values - origin) / size)
        x = p["power"] * logs
        small = np.abs(x) < 1e-4
        z = abs(size) * logs * exprel(x)
        by_power = abs(size) * logs**2 * np.where(small, 0.5 + x / 3, (np.exp(x) - exprel(x)) / np.where(small, 1, x))

    # K = A (C + nugget / A^2) A for the amplitudes A, so they go to the right-hand sides.
    matrix, noise = kernel.correlations(at.features, at.features, triangle=True), kernel.nugget / at.amplitude**2
    matrix.flat[:: n + 1] += noise
    factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
    if failed:
        return FAILED, {name: np.zeros_like(value) for name, value in p.items()}
    sides = np.column_stack([np.ones(n), z - z.mean(axis=0)]) / at.amplitude[:, None]
    whitened = lapack.dtrtrs(factor, sides, trans=1)[0]
    means = whitened[:, 0] @ whitened[:, 1:] / (whitened[:, 0] @ whitened[:, 0])
    misfit = whitened[:, 1:] - whitened[:, :1] * means
    variances = np.maximum((misfit**2).mean(axis=0), 1e-300)
    cost = np.log(np.diag(factor)).sum() + np.log(at.amplitude).sum() + n / 2 * np.log(variances).mean()

    # d cost = sum(weights * dC) / 2, with weights = C^-1 - alpha alpha^T / variance.
    alpha = lapack.dtrtrs(factor, misfit)[0]
    upper = lapack.dpotri(factor, overwrite_c=True)[0]
    upper = blas.dsyrk(-1 / columns, alpha / np.sqrt(variances), 1.0, upper, overwrite_c=True)
    diagonal, weights = np.diag(upper).copy(), upper.T
    _mpimlski_native.mirror(weights, n)
    q = at.features.shape[1]
    slopes: Parameters = {"nugget": diagonal @ noise / 2, "power": np.zeros(())}
    by_feature = np.zeros_like(at.features)
    for number, sums in enumerate(kernel.weighted_sums(at.features, at.features, weights, True)):
        part = kernel.parts[number]
        own = sums[:, 1 : 1 + q] * part.scales
        by_feature += own
        if number:
            slopes |= {"mix": sums[:, 0].sum() / 2, "finer": (own * at.features).sum(axis=0)}
        elif part.shares is not None:
            slopes["share"] = sums[:, 1 + q :].sum(axis=0) * part.shares * (1 - part.shares) / 2
    if by_power is not None:
        slopes["power"] = (alpha * by_power / at.amplitude[:, None]).sum() / variances[0]
    if "clearance" in p:
        slopes["clearance"] = np.zeros(())
    if clearance:
        # With r = (y - origin) / size, a step away from the samples adds mean(1 / r) to |size|.
        by_step = np.exp(x - logs) + np.exp(-logs).mean() * (z / abs(size) - np.exp(x))
        slopes["clearance"] = clearance * (alpha * by_step / at.amplitude[:, None]).sum() / variances[0]
    by_amplitude = 1 - diagonal * noise - (alpha * (sides[:, 1:] - sides[:, :1] * means) / variances).mean(axis=1)
    by_bent, by_front = kernel.pull_back(at, by_feature, by_amplitude)
    d = len(p["scale"])
    k = d + p["directions"].shape[1]
    slopes |= {
        "bend": (by_bent * bulge(kernel.indicators.spread(unit))).sum(axis=0),
        "scale": (by_feature[:, :d] * at.features[:, :d]).sum(axis=0),
        "tilt": by_amplitude @ at.bent,
        "directions": at.bent.T @ by_feature[:, d:k],
        "fronts": at.bent.T @ by_front,
        "offset": by_front.sum(axis=0),
        "height": (by_feature[:, k:] * at.steps).sum(axis=0),
    }
    return float(cost), slopes


def optimise(
    kernel: LearnedKernel, unit: Floats, values: Floats, blocks: list[Ints], evaluations: int
) -> tuple[LearnedKernel, float]:
    """The kernel of the highest posterior that L-BFGS meets in so many evaluations, and its cost."""
    from scipy.optimize import minimize  # slow to import

    start, keeps_sign = kernel.parameters, power_unit(values[~np.isnan(values).any(axis=1)]) != 0
    size = power_unit(values[np.concatenate(blocks)]) if keeps_sign else 0.0
    ends = np.cumsum([value.size for value in start.values()])
    mean, deviation, least, most, steps = np.concatenate([_priors(kernel, name) for name in start]).T
    # L-BFGS-B's first step is the whole gradient, which grows with the number of samples.
    steps, best, calls = steps * STEP / math.sqrt(sum(map(len, blocks))), (kernel, FAILED), 0

    def flat(parameters: Parameters) -> Floats:
        return np.concatenate([np.ravel(parameters[name]) for name in start])

    def objective(x: Floats) -> tuple[float, Floats]:
        nonlocal best, calls
        if (calls := calls + 1) > evaluations:
            raise _Enough
        pieces = zip(start.items(), np.split(x * steps, ends[:-1]), strict=True)
        trial = kernel.changed(**{name: piece.reshape(np.shape(old)) for (name, old), piece in pieces})
        costs, slopes = zip(*(cost_and_slopes(trial, unit[rows], values[rows], size) for rows in blocks), strict=True)
        unusual = (x * steps - mean) / deviation
        cost = sum(costs) + (TAILS + 1) / 2 * np.log1p(unusual**2 / TAILS).sum()
        slope = sum(map(flat, slopes)) + (TAILS + 1) * unusual / (TAILS + unusual**2) / deviation
        if not (max(costs) < FAILED and np.isfinite(slope).all()):
            return best[1] + len(unit), np.zeros_like(x)
        best = (trial, cost) if cost < best[1] else best
        return cost, slope * steps

    bounds, options = np.column_stack([least, most]) / steps[:, None], {"maxcor": 30, "ftol": 1e-6, "gtol": 1e-3}
    with suppress(_Enough), np.errstate(all="ignore"):
        while best[1] == FAILED:
            minimize(
                objective, flat(best[0].parameters) / steps, jac=True, method="L-BFGS-B", bounds=bounds, options=options
            )
            if best[1] == FAILED:  # the start could not be factored
                best = (best[0].changed(nugget=np.minimum(best[0].parameters["nugget"] + 3, 0)), FAILED)
    return best


def _priors(kernel: LearnedKernel, name: str) -> Floats:
    """A row for each number of a parameter."""
    priors = np.tile(np.array(PRIORS[name], dtype=np.float64), (kernel.parameters[name].size, 1))
    if name == "scale":
        priors[kernel.indicators.of_choices] = CHOICE_SCALE
    return priors


class _Enough(Exception):
    pass
