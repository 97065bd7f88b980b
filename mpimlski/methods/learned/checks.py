"""Errors at rows that a fit has not seen, and error bars that are scaled to them."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from mpimlski.arrays import Floats, Ints
from mpimlski.methods.learned.kernel import LearnedKernel
from mpimlski.methods.learned.kriging import LeftOut, solve
from mpimlski.methods.learned.neighbours import Neighbours
from mpimlski.methods.learned.noise import fit_noise, noise_at
from mpimlski.methods.learned.process import GaussianProcess

LEAST_FACTOR = 1.3
"""A few unseen samples that happen to be predicted well do not narrow the error bars."""
FEWEST_TO_NARROW = 8
MOST_WORK = 1e10
"""Operations, for leaving out companions. Fewer rows are then checked, but at least FEWEST_CHECKED."""
FEWEST_CHECKED = 30
NOISY = 0.3
"""The nugget's share of a left-out row's variance, from which on the errors show the noise."""


def held_out(kernel: LearnedKernel, unit: Floats, table: Floats, rows: Ints, neighbours: Neighbours) -> LeftOut:
    """These rows, each as it is predicted without itself and its companions; NaN for the others.

    With K = R^T R, the errors e of a block B minimise |R^-1[B]^T e - R^-T z|, so the last step of a QR gives the last.
    """
    process, alone = solve(kernel, unit, table)
    inverse = lapack.dtrtri(process.factor)[0]
    z, amplitude = process.transform.forward(table), process.embedded.amplitude
    whitened = inverse.T @ ((z - process.mean) / amplitude[:, None])
    errors, deviations = np.full((2, *table.shape), np.nan)
    work = 0.0
    for done, row in enumerate(rows):
        if work > MOST_WORK and done >= FEWEST_CHECKED:
            break
        companions = neighbours.companions(row)
        if not len(companions):
            errors[row], deviations[row] = alone.errors[row], alone.deviations[row]
            continue
        size = len(companions) + 1
        triangle = np.asarray(np.linalg.qr(np.column_stack([inverse[[*companions, row]].T, whitened]), mode="r"))
        last = triangle[size - 1, size - 1 :]
        predicted = z[row] - amplitude[row] * last[1:] / last[0]
        errors[row] = table[row] - process.transform.inverse(predicted)[0]
        deviations[row] = process.transform.deviations(
            predicted, amplitude[row] * np.sqrt(process.variance) / abs(last[0])
        )
        work += 2 * len(unit) * size**2
    return LeftOut(errors, deviations)


def mixed(checks: list[LeftOut]) -> LeftOut:
    """Of the mean of some processes."""
    errors, deviations = np.array(checks).swapaxes(0, 1)
    return LeftOut(errors.mean(axis=0), np.sqrt((deviations**2).mean(axis=0) + errors.var(axis=0)))


def error_factor(unseen: LeftOut, weights: Floats) -> float:
    """The squared errors at unseen rows, over the variances that were expected."""
    known = ~np.isnan(unseen.errors[:, 0])
    errors, deviations, weights = unseen.errors[known], np.maximum(unseen.deviations[known], 1e-150), weights[known]
    sizes = (deviations**2).mean(axis=0)  # columns count by their size, as they do in the outputs
    factor = weights @ np.minimum(np.abs(errors / deviations), 1e6) ** 2 @ sizes / (weights.sum() * sizes.sum())
    return max(float(factor), LEAST_FACTOR / (1 + weights.sum() / 100))


def checked_by(
    process: GaussianProcess, alone: LeftOut, table: Floats, unseen: LeftOut, neighbours: Neighbours, probes: Floats
) -> GaussianProcess:
    """Calibrated by the errors of earlier kernels. It may be far less sure of itself than they were, though.

    So its error bars need not pass twice the unseen errors, at those rows or over the box, whichever are narrower.
    """
    factor = error_factor(unseen, neighbours.weights)
    rows = np.flatnonzero(~np.isnan(unseen.errors[:, 0]))
    weights, plain = neighbours.weights[rows], replace(process, misfits=process.misfits / process.misfits.mean())
    most = 4 * np.average((unseen.errors[rows] ** 2).mean(axis=1), weights=weights)
    over_box = np.mean(plain.predict(probes[:128])[1] ** 2)
    if factor * over_box > most and weights.sum() >= FEWEST_TO_NARROW:
        at_rows = np.nanmean(held_out(process.kernel, process.centres, table, rows, neighbours).deviations ** 2)
        factor = min(factor, float(most / (min(over_box, at_rows) + 1e-300)) + 1e-12)
    return calibrated(replace(process), alone, factor, neighbours.weights)


def calibrated(process: GaussianProcess, alone: LeftOut, factor: float, weights: Floats) -> GaussianProcess:
    """With error bars of that size, which follow the misfits nearby, or the noise if they are mostly that."""
    misfits, shape = process.misfits, None
    noise = process.noise_at_centres()
    if np.median(noise[:, 0] / np.maximum(alone.deviations[:, 0], 1e-300)) ** 2 > NOISY:
        shape = fit_noise(process.centres, ((alone.errors / alone.deviations) ** 2).mean(axis=1) + 1e-12)
        misfits = noise_at(shape, process.centres)
    return replace(process, misfits=misfits * factor / np.average(misfits, weights=weights), noise_shape=shape)
