"""The score of "accuracy everywhere": how much of the expected squared error a run would remove.

With c the posterior covariance and w the weights of the reference points r, a run at x removes

    gain(x) = sum_r w_r c(x, r)^2 / (c(x, x) + nugget)

and leaves the covariance c(y, z) - u(y) u(z), where u(y) = c(y, x) / sqrt(c(x, x) + nugget) is its update.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.methods.learned.process import GaussianProcess

CAUTION = 24
"""A gain counts by the chance of success to this power: a run with 90% is worth a twelfth of a sure one."""
USEFULNESS = 4
"""A reference point counts by that chance to this power, since nobody uses the model where runs crash."""


class VarianceReduction:
    """Each process comes with the weights of its columns. At most `most` sites are taken."""

    def __init__(
        self,
        processes: list[tuple[GaussianProcess, Floats]],
        references: Floats,
        success: Callable[[Floats], Floats],
        most: int,
        slabs: list[Floats],
    ) -> None:
        usefulness = success(references)[:, None] ** USEFULNESS
        self._references = [_References(own, usefulness * weights, references, most) for own, weights in processes]
        self._slabs = [[_Slab(own, unit, most) for own in self._references] for unit in slabs]
        self._log_caution = [np.log(success(unit) ** CAUTION + 1e-60) for unit in slabs]

    def logarithms(self, slab: int) -> Floats:
        with np.errstate(divide="ignore"):
            return self._log_caution[slab] + np.log(sum(own.gains() for own in self._slabs[slab]))

    def pivot(self, slab: int, row: int) -> list["_Pivot"]:
        return [own.pivot(row) for own in self._slabs[slab]]

    def take(self, pivot: list["_Pivot"]) -> None:
        for number, references in enumerate(self._references):
            overlaps = references.take(pivot[number])
            for slab in self._slabs:
                slab[number].take(pivot[number], overlaps)


class _Pivot(NamedTuple):
    """For one process: the site x that is taken."""

    features: Floats
    whitened: Floats
    """Its correlations with the samples, as `GaussianProcess.whitened` gives them."""
    earlier_updates: Floats
    """u_k(x) for the sites k taken before it."""
    update: Floats
    """Its own sqrt(w_r) u(r), at the reference points."""
    scale: float
    """1 / sqrt(c(x, x) + nugget)."""


class _References:
    """For one process: the points at which its squared error is summed, and each site's update there."""

    def __init__(self, process: GaussianProcess, weights: Floats, unit: Floats, most: int) -> None:
        self.process, at = process, process.kernel.embed(unit)
        correlations = process.kernel.correlations(at.features, process.embedded.features)
        z = process.mean + at.amplitude[:, None] * (correlations @ process.coefficients)
        weights = (weights * process.transform.inverse(z)[1] ** 2) @ process.variance
        self.root_weights = np.sqrt(weights * process.local_misfit(correlations)) * at.amplitude
        self.features, self.whitened = at.features, process.whitened(correlations)
        self._updates, self.taken = np.zeros((most, len(unit))), 0

    @property
    def updates(self) -> Floats:
        return self._updates[: self.taken]

    def take(self, pivot: _Pivot) -> Floats:
        """Returns sum_r w_r u_k(r) u(r) for each earlier site k, and last for this one."""
        self._updates[self.taken] = pivot.update
        self.taken += 1
        return self.updates @ pivot.update


class _Slab:
    """For one process: the gains of some candidates. Covariances are kept as the first ones, less the updates."""

    def __init__(self, references: _References, unit: Floats, most: int) -> None:
        process, self._references = references.process, references
        kernel = self._kernel = process.kernel
        at = kernel.embed(unit)
        self._features, self._nugget = at.features, kernel.nugget / at.amplitude**2 + 1e-14
        self._whitened = process.whitened(kernel.correlations(at.features, process.embedded.features))
        # sqrt(w_r) c(x, r)
        self._cross = kernel.correlations(at.features, references.features) - self._whitened.T @ references.whitened
        self._cross *= references.root_weights
        self._variance = kernel.prior_variance - np.einsum("ij,ij->j", self._whitened, self._whitened)
        self._squares = np.einsum("ij,ij->i", self._cross, self._cross)
        self._updates = np.zeros((most, len(unit)))

    def gains(self) -> Floats:
        return np.maximum(self._squares, 0) / (np.maximum(self._variance, 0) + self._nugget)

    def pivot(self, row: int) -> _Pivot:
        scale = 1 / np.sqrt(max(self._variance[row], 0) + self._nugget[row])
        earlier = self._updates[: self._references.taken, row].copy()
        update = scale * (self._cross[row] - earlier @ self._references.updates)
        update = self._within_reach(update, self._references.root_weights)
        return _Pivot(self._features[[row]], self._whitened[:, row].copy(), earlier, update, scale)

    def take(self, pivot: _Pivot, overlaps: Floats) -> None:
        earlier = self._updates[: len(pivot.earlier_updates)]
        first = self._kernel.correlations(pivot.features, self._features)[0] - pivot.whitened @ self._whitened
        update = self._updates[len(earlier)] = self._within_reach(
            pivot.scale * (first - pivot.earlier_updates @ earlier)
        )
        # sum_r w_r (c(y, r) - u(y) u(r))^2, multiplied out
        shared = self._cross @ pivot.update - overlaps[:-1] @ earlier
        self._squares += update * (update * overlaps[-1] - 2 * shared)
        self._variance -= update * update

    def _within_reach(self, update: Floats, weights: Floats | float = 1.0) -> Floats:
        """No true update exceeds the prior's deviation. Where variances are mere rounding, errors would explode."""
        most = weights * np.sqrt(self._kernel.prior_variance)
        return np.clip(update, -most, most)
