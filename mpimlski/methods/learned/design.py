"""Choosing sites: each is the candidate that most lowers the expected squared error over the box."""

import warnings
from collections.abc import Callable

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.methods.learned.process import Process

REFERENCE_POINTS = 1024


def sobol(count: int, dimension: int, *seed: int) -> Floats:
    from scipy.stats import qmc  # slow to import

    with warnings.catch_warnings(action="ignore"):  # about counts that are no power of two
        return qmc.Sobol(dimension, seed=np.random.default_rng(seed)).random(count)


class _Gains:
    """For one process: what each candidate would remove of the variance, as others are taken one by one."""

    def __init__(self, process: Process, weights: Floats, candidates: Floats, references: Floats, most: int) -> None:
        kernel, centres = process.kernel, process.embedded.features
        self._kernel, self._at, there = kernel, kernel.embed(candidates), kernel.embed(references)
        correlations = kernel.correlations(there.features, centres)
        slopes = process.transform.inverse(
            process.mean + there.amplitude[:, None] * (correlations @ process.coefficients)
        )[1]
        weights = (weights * slopes**2) @ process.variance * process.local_misfit(correlations) * there.amplitude**2
        self._known = process.whitened(kernel.correlations(self._at.features, centres))
        self._cross = kernel.correlations(self._at.features, there.features) - self._known.T @ process.whitened(
            correlations
        )
        self._cross *= np.sqrt(weights)
        self._floor = kernel.nugget / self._at.amplitude**2 + 1e-14
        self._variance = kernel.prior_variance - np.einsum("ij,ij->j", self._known, self._known)
        self._removed = np.einsum("ij,ij->i", self._cross, self._cross)
        self._here, self._there, self._taken = np.zeros((most, len(candidates))), np.zeros((most, len(references))), 0

    def gains(self) -> Floats:
        return np.maximum(self._removed, 0) / (np.maximum(self._variance, 0) + self._floor)

    def take(self, index: int) -> None:
        """A rank-one update of the covariances, which are kept as the first ones less the updates."""
        here, there, features = self._here[: self._taken], self._there[: self._taken], self._at.features
        scale = 1 / np.sqrt(max(self._variance[index], 0) + self._floor[index])
        column = self._kernel.correlations(features[[index]], features)[0] - self._known[:, index] @ self._known
        a, b = scale * (column - here[:, index] @ here), scale * (self._cross[index] - here[:, index] @ there)
        self._removed += a * (a * (b @ b) - 2 * (self._cross @ b - (there @ b) @ here))
        self._variance -= a * a
        self._here[self._taken], self._there[self._taken], self._taken = a, b, self._taken + 1


def choose_sites(
    processes: list[tuple[Process, Floats]],
    count: int,
    draw: Callable[[Floats], Floats],
    success: Callable[[Floats], Floats],
    *seed: int,
) -> Floats:
    """`count` points on the unit cube. Each process has the weights of its columns; `success` is a run's chance.

    `draw` takes uniform points to points that follow the inputs' laws.
    """
    dimension, pool = processes[0][0].centres.shape[1], max(1024, 3 * count)
    candidates, references = (
        sobol(pool, dimension, *seed, 1),
        sobol(max(REFERENCE_POINTS, 2 * count), dimension, *seed, 2),
    )
    # Interpolation is worst at the boundary, so half the candidates crowd towards it.
    candidates[::2] = 0.5 - 0.5 * np.cos(np.pi * candidates[::2])
    candidates[1::2], references = draw(candidates[1::2]), draw(references)
    worth, chance = success(candidates) ** 24 + 1e-60, success(references)[:, None] ** 4
    gains = [_Gains(process, chance * weights, candidates, references, count) for process, weights in processes]
    chosen = []
    for _ in range(count):
        index = int(np.argmax(np.where(worth > 0, worth * sum(own.gains() for own in gains), -1)))
        chosen.append(index)
        worth[index] = 0
        for own in gains:
            own.take(index)
    return candidates[chosen]
