"""How well a guide's parameters explain its runs."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mpimlski.arrays import Floats
from mpimlski.goals.optimum.warp import Warp, bent

CENTRE = 0.5
"""The logarithm of the scales that is expected, plus that of the root of the dimension."""
SPREAD, COMMON, BEND, WARP = 0.5, 1.0, 1.0, 3.0
"""The widths of the priors, which are Student's: of a scale about their mean, of that mean, of a bend, of the warp."""
NOISE_PRICE = 0.2
"""Of log posterior, for each factor of e in the nugget."""


class Parameters(NamedTuple):
    scales: Floats
    bends: Floats
    below: float
    above: float
    roughness: float
    """The log odds of the Matern 5/2 part against the Gaussian one."""
    nugget: float

    @classmethod
    def of(cls, vector: Floats) -> "Parameters":
        dimension = (len(vector) - 4) // 2
        return cls(vector[:dimension], vector[dimension:-4], *vector[-4:])

    @property
    def warp(self) -> Warp:
        return Warp(np.exp(self.below), np.exp(self.above))

    @property
    def rough_share(self) -> float:
        return 1 / (1 + np.exp(-self.roughness))


class Solved(NamedTuple):
    misfit: float
    """Minus the log posterior."""
    slopes: Floats
    """Its derivatives by the parameters."""
    offset: float
    size: float
    features: Floats
    weights: Floats
    whitener: Floats


def correlations_of(left: Floats, right: Floats, rough_share: float) -> tuple[Floats, Floats, Floats]:
    """k(r), its fall -k'(r) / r, and its derivative by the rough share t.

    k(r) = (1 - t) exp(-0.8 r^2) + t (1 + s + s^2 / 3) exp(-s),    s = sqrt(5) r

    The two parts curve about alike at 0, so that they can share their scales.
    """
    from scipy.spatial.distance import cdist

    squares = cdist(left, right, "sqeuclidean")
    distances = np.sqrt(5 * squares)
    decay = np.exp(-distances)
    near = (1 + distances) * decay
    matern = near + 5 / 3 * squares * decay
    gaussian = np.exp(-0.8 * np.minimum(squares, 200))
    falls = 5 / 3 * rough_share * near + 1.6 * (1 - rough_share) * gaussian
    difference = matern - gaussian
    return gaussian + rough_share * difference, falls, difference


def whitener_of(correlations: Floats, nugget: float) -> Floats:
    while True:
        factor, failed = lapack.dpotrf(correlations + np.exp(nugget) * np.eye(len(correlations)), lower=True)
        if not failed:
            return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        nugget += 2


def solve(p: Parameters, x: Floats, u: Floats) -> Solved:
    """For costs u from 0 to 1, with the mean and the variance solved for.

    misfit = log det(K) / 2 + n log(variance) / 2 - sum log(dz / du) + priors
    """
    count, warp, share = len(x), p.warp, p.rough_share
    value, _, by_bend = bent(x, p.bends)
    features = (value - 0.5) * np.exp(p.scales)
    correlations, falls, by_share = correlations_of(features, features, share)
    whitener = whitener_of(correlations, p.nugget)
    z, stretch = warp(u), warp.slope(u)
    ones, whitened = whitener.sum(axis=1), whitener @ z
    offset = ones @ whitened / (ones @ ones)
    whitened -= offset * ones
    size = float(np.sqrt(whitened @ whitened / count)) or 1e-3
    weights = whitened @ whitener / size
    misfit = count * np.log(size) - np.log(np.diag(whitener)).sum() - np.log(stretch).sum()

    # d misfit = sum(sensitivity * dK) / 2
    sensitivity = whitener.T @ whitener - np.outer(weights, weights)
    pulls = sensitivity * falls
    by_feature = pulls @ features - pulls.sum(axis=1)[:, None] * features
    to_low, to_high = 1 / (u + warp.below), 1 / (1 - u + warp.above)
    slopes = np.concatenate(
        [
            (by_feature * features).sum(axis=0),
            (by_feature * by_bend).sum(axis=0) * np.exp(p.scales),
            [
                warp.below * (weights @ to_low / size + (to_low**2 / stretch).sum()),
                warp.above * (-weights @ to_high / size + (to_high**2 / stretch).sum()),
                np.vdot(sensitivity, by_share) * share * (1 - share) / 2,
                np.trace(sensitivity) * np.exp(p.nugget) / 2,
            ],
        ]
    )
    price, price_slopes = _priors(p)
    return Solved(misfit + price, slopes + price_slopes, offset, size, features, weights, whitener)


def _priors(p: Parameters) -> tuple[float, Floats]:
    """The scales are drawn to their own mean, with heavy tails: one input may matter far less than the rest."""
    dimension = len(p.scales)
    apart = (p.scales - p.scales.mean()) / SPREAD
    common = (p.scales.mean() - CENTRE + np.log(dimension) / 2) / COMMON
    others = np.concatenate([p.bends / BEND, [(p.below - 2) / WARP, (p.above - 2) / WARP]])
    price = 2.5 * np.log1p(np.concatenate([apart, [common], others]) ** 2 / 4).sum() + NOISE_PRICE * p.nugget
    pull = 5 * apart / (4 + apart**2) / SPREAD
    by_scale = pull - pull.mean() + 5 * common / (4 + common**2) / COMMON / dimension
    by_other = 5 * others / (4 + others**2) / np.concatenate([np.full(dimension, BEND), [WARP, WARP]])
    return float(price), np.concatenate([by_scale, by_other, [0, NOISE_PRICE]])
