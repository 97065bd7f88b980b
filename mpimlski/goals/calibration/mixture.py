"""A mixture of Student's t distributions that is fitted to particles, to propose their moves."""

from dataclasses import dataclass

import numpy as np

from mpimlski.arrays import Floats, Ints

FREEDOM = 10
MOST_PARTS = 8
SWEEPS = 4


@dataclass(frozen=True)
class Mixture:
    shares: Floats
    means: Floats
    roots: Floats
    """(parts, d, d): the lower Cholesky factors of the covariances."""

    @classmethod
    def of_groups(cls, groups: list[Floats]) -> "Mixture":
        sizes = np.array([len(group) for group in groups])
        means = np.array([group.mean(axis=0) for group in groups])
        return cls(sizes / sizes.sum(), means, np.array([root_of(group) for group in groups]))

    @classmethod
    def fitted(cls, points: Floats, random: np.random.Generator) -> "Mixture":
        """Each point goes to its likeliest part, some times over. One more part spans them all."""
        count, dimension = points.shape
        whole, parts = cls.of_groups([points]), min(MOST_PARTS, count // (12 * dimension))
        if parts < 2:
            return whole
        white = whitened(points, points)
        centres = white[random.choice(count, parts, replace=False)]
        labels = np.argmin((centres**2).sum(axis=1) - 2 * white @ centres.T, axis=1)
        mixture = whole
        for _ in range(SWEEPS):
            groups = [points[labels == part] for part in range(parts)]
            mixture = cls.of_groups([group for group in groups if len(group) > 3 * dimension + 3])
            labels = mixture.labels(points)
        return mixture.with_part(whole, 0.2)

    def with_part(self, other: "Mixture", share: float) -> "Mixture":
        return Mixture(
            np.concatenate([(1 - share) * self.shares, share * other.shares]),
            np.concatenate([self.means, other.means]),
            np.concatenate([self.roots, other.roots]),
        )

    def labels(self, points: Floats) -> Ints:
        return self._log_parts(points).argmax(axis=0)

    def log_density(self, points: Floats) -> Floats:
        """Up to a constant."""
        return np.logaddexp.reduce(self._log_parts(points), axis=0)

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        parts = random.choice(len(self.shares), count, p=self.shares)
        steps = random.normal(size=(count, self.means.shape[1]))
        steps /= np.sqrt(random.chisquare(FREEDOM, (count, 1)) / FREEDOM)
        return self.means[parts] + np.einsum("nij,nj->ni", self.roots[parts], steps)

    def _log_parts(self, points: Floats) -> Floats:
        white = (points - self.means[:, None]) @ np.linalg.inv(self.roots).swapaxes(1, 2)
        heights = np.log(self.shares) - np.log(np.einsum("kii->ki", self.roots)).sum(axis=1)
        squares = np.einsum("kni,kni->kn", white, white)
        return heights[:, None] - (FREEDOM + points.shape[1]) / 2 * np.log1p(squares / FREEDOM)


def root_of(points: Floats) -> Floats:
    """The lower Cholesky factor of their covariance, which is kept from being singular."""
    centred = points - points.mean(axis=0)
    covariance = centred.T @ centred / len(points)
    return np.linalg.cholesky(covariance + np.diag(1e-10 * np.diag(covariance) + 1e-24))


def whitened(points: Floats, cloud: Floats) -> Floats:
    """In coordinates in which the cloud is round."""
    return (points - cloud.mean(axis=0)) @ np.linalg.inv(root_of(cloud)).T
