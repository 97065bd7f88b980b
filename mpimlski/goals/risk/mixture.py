"""A mixture of normal distributions about particles, to draw from by importance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpimlski.arrays import Floats, Ints

CLUSTERS = 8
SWEEPS = 6
NARROWEST = 0.8
"""Of a component's deviations. Under 0.71 the weights could have no finite variance."""
SHRINKAGE = 10
"""A cluster's covariance is its own only once it has many more particles than this for each input."""
DEFENCE = 0.08
"""The share of the normal itself, and of a wider one: they bound the weights, and find what the particles missed."""


@dataclass(frozen=True)
class Component:
    share: float
    mean: Floats
    axes: Floats
    """(d, d), orthonormal columns."""
    deviations: Floats

    def log_density(self, z: Floats) -> Floats:
        """With its share, and without the constant that all normal distributions have."""
        whitened = (z - self.mean) @ (self.axes / self.deviations)
        return np.log(self.share) - np.log(self.deviations).sum() - np.einsum("ij,ij->i", whitened, whitened) / 2


class Mixture:
    def __init__(self, clouds: Sequence[tuple[float, Floats]], random: np.random.Generator) -> None:
        """Each cloud of particles comes with its weight."""
        clouds = [(weight, z) for weight, z in clouds if len(z)]
        dimension = clouds[0][1].shape[1]
        wide = max(1.2, float(np.sqrt(np.mean(clouds[0][1] ** 2))))
        origin, axes = np.zeros(dimension), np.eye(dimension)
        self._components = [Component(DEFENCE, origin, axes, np.full(dimension, width)) for width in (1.0, wide)]
        total = sum(weight for weight, _ in clouds)
        for weight, z in clouds:
            labels = _clusters(z, random)
            clusters = [z[labels == label] for label in np.unique(labels)]
            # A small cluster gets more than its share, which chance alone may have made small.
            sizes = np.sqrt([len(cluster) for cluster in clusters])
            shares = (1 - 2 * DEFENCE) * weight / total * sizes / sizes.sum()
            self._components += list(map(_component, shares, clusters))

    def draw(self, count: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """Points z, and the ratio of the distribution's density to the mixture's at each."""
        counts = random.multinomial(count, [component.share for component in self._components])
        parts = []
        for component, own in zip(self._components, counts, strict=True):
            noise = random.standard_normal((own, len(component.mean)))
            parts.append(component.mean + (noise * component.deviations) @ component.axes.T)
        z = np.concatenate(parts)
        logs = np.array([component.log_density(z) for component in self._components])
        largest = logs.max(axis=0)
        return z, np.exp(-np.einsum("ij,ij->i", z, z) / 2 - largest) / np.exp(logs - largest).sum(axis=0)


def _component(share: float, z: Floats) -> Component:
    count, dimension = z.shape
    mean = z.mean(axis=0)
    covariance = (z - mean).T @ (z - mean) / count
    trust = count / (count + SHRINKAGE * dimension)
    variances, axes = np.linalg.eigh(covariance)
    variances = trust * variances + (1 - trust) * variances.mean()
    return Component(share, mean, axes, np.sqrt(np.maximum(variances, NARROWEST**2)))


def _clusters(z: Floats, random: np.random.Generator) -> Ints:
    """By k-means, from starts that are as far apart as can be, so that a small distant mode has its own."""
    centres, nearest = [z[random.integers(len(z))]], np.full(len(z), np.inf)
    while len(centres) < CLUSTERS:
        nearest = np.minimum(nearest, ((z - centres[-1]) ** 2).sum(axis=1))
        centres.append(z[nearest.argmax()])
    means = np.array(centres)
    for _ in range(SWEEPS):
        labels = ((means**2).sum(axis=1) - 2 * z @ means.T).argmin(axis=1)
        means = np.array([z[labels == label].mean(axis=0) for label in np.unique(labels)])
    return np.asarray(labels)
