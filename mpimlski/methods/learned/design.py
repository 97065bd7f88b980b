"""Choosing sites: each is the candidate that most lowers the expected squared error over the box."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.methods.learned.process import Process
from mpimlski.parallel.team import Team

REFERENCE_POINTS = 1024
SLABS = 4
"""The candidates are shared among the ranks in so many parts: always the same, so that the rounding is too."""


def sobol(count: int, dimension: int, *seed: int) -> Floats:
    from scipy.stats import qmc  # slow to import

    with warnings.catch_warnings(action="ignore"):  # about counts that are no power of two
        return qmc.Sobol(dimension, seed=np.random.default_rng(seed)).random(count)


class _Pivot(NamedTuple):
    """What all slabs need to know of the candidate that is taken."""

    features: Floats
    known: Floats
    here: Floats
    there: Floats
    scale: float


class _References:
    """For one process: the points at which its squared error is summed, and what each site took from them."""

    def __init__(self, process: Process, weights: Floats, unit: Floats, most: int) -> None:
        self.process, at = process, process.kernel.embed(unit)
        correlations = process.kernel.correlations(at.features, process.embedded.features)
        z = process.mean + at.amplitude[:, None] * (correlations @ process.coefficients)
        weights = (weights * process.transform.inverse(z)[1] ** 2) @ process.variance
        self.weights = np.sqrt(weights * process.local_misfit(correlations)) * at.amplitude
        self.features, self.known = at.features, process.whitened(correlations)
        self._there, self.taken = np.zeros((most, len(unit))), 0

    @property
    def there(self) -> Floats:
        return self._there[: self.taken]

    def take(self, pivot: _Pivot) -> Floats:
        """Returns the new update's products with the earlier ones, and last with itself."""
        self._there[self.taken], self.taken = pivot.there, self.taken + 1
        return self.there @ pivot.there


class _Slab:
    """For one process: what each of some candidates would remove of the variance, as others are taken one by one."""

    def __init__(self, references: _References, unit: Floats, most: int) -> None:
        process, self._references = references.process, references
        self._kernel, at = process.kernel, process.kernel.embed(unit)
        self._features, self._floor = at.features, self._kernel.nugget / at.amplitude**2 + 1e-14
        self._known = process.whitened(self._kernel.correlations(at.features, process.embedded.features))
        self._cross = self._kernel.correlations(at.features, references.features) - self._known.T @ references.known
        self._cross *= references.weights
        self._variance = self._kernel.prior_variance - np.einsum("ij,ij->j", self._known, self._known)
        self._removed = np.einsum("ij,ij->i", self._cross, self._cross)
        self._here = np.zeros((most, len(unit)))

    def gains(self) -> Floats:
        return np.maximum(self._removed, 0) / (np.maximum(self._variance, 0) + self._floor)

    def pivot(self, index: int) -> _Pivot:
        scale = 1 / np.sqrt(max(self._variance[index], 0) + self._floor[index])
        here = self._here[: self._references.taken, index].copy()
        there = scale * (self._cross[index] - here @ self._references.there)
        return _Pivot(self._features[[index]], self._known[:, index].copy(), here, there, scale)

    def take(self, pivot: _Pivot, products: Floats) -> None:
        """A rank-one update of the covariances, which are kept as the first ones less the updates."""
        here = self._here[: len(pivot.here)]
        column = self._kernel.correlations(pivot.features, self._features)[0] - pivot.known @ self._known
        new = self._here[len(here)] = pivot.scale * (column - pivot.here @ here)
        self._removed += new * (new * products[-1] - 2 * (self._cross @ pivot.there - products[:-1] @ here))
        self._variance -= new * new


def choose_sites(
    team: Team,
    processes: list[tuple[Process, Floats]],
    count: int,
    draw: Callable[[Floats], Floats],
    success: Callable[[Floats], Floats],
    *seed: int,
) -> Floats:
    """`count` points on the unit cube. Each process has the weights of its columns; `success` is a run's chance.

    `draw` takes uniform points to points that follow the inputs' laws. All ranks must call it.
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
    mine = np.array_split(np.arange(pool), SLABS)[team.rank :: team.size]
    with team.together():
        summed = [_References(process, chance * weights, references, count) for process, weights in processes if mine]
        slabs = [[_Slab(own, candidates[rows], count) for own in summed] for rows in mine]

    def offer() -> tuple[float, int, list[_Pivot]]:
        """This rank's best candidate. Of equals the first wins, here and among the ranks."""
        best, number, index = -np.inf, 0, 0
        for place, (rows, own) in enumerate(zip(mine, slabs, strict=True)):
            gains = np.where(worth[rows] > 0, np.fmax(worth[rows] * sum(slab.gains() for slab in own), 0), -1)
            if gains.max() > best:
                best, number, index = gains.max(), place, int(gains.argmax())
        return best, int(mine[number][index]), [slab.pivot(index) for slab in slabs[number]]

    chosen = []
    for _ in range(count):
        offers = filter(None, team.allgather(offer() if mine else None))
        _, index, pivots = min(offers, key=lambda own: (-own[0], own[1]))
        chosen.append(index)
        worth[index] = 0
        for number, own in enumerate(summed):
            products = own.take(pivots[number])
            for slab in slabs:
                slab[number].take(pivots[number], products)
    return candidates[chosen]
