"""What `risk` is measured against: the true probability, and plain AK-MCS. None of it uses the product."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special, stats
from scipy.spatial.distance import cdist

POPULATION = 2**13
PRECISION = 0.004
WIDE = 1.8
FAILURES_IN_MONTE_CARLO = 2500
"""AK-MCS gets a population that is large enough for a 2% error."""


class Reference(NamedTuple):
    probability: float
    error: float
    z: np.ndarray
    """A weighted population, on which a model's probability is compared with the function's."""
    weights: np.ndarray
    fails: np.ndarray

    def ratio(self, fails):
        return float(self.weights @ fails / (self.weights @ self.fails))


def design_points(problem):
    """Local optima of FORM, from random starts."""
    dimension, random, found = len(problem.laws), np.random.default_rng(0), []
    scales, steps = problem.at(random.standard_normal((200, dimension))).std(axis=0), 1e-3 * np.eye(dimension)
    for column, scale in enumerate(scales):

        def depths(z, column=column, scale=scale):
            return -problem.at(np.clip(np.atleast_2d(z), -7, 7))[:, column] / scale

        limit = {"type": "ineq", "fun": depths, "jac": lambda z: (depths(z + steps) - depths(z - steps)) / 2e-3}
        for start in random.normal(0, 2, (16, dimension)):
            z = optimize.minimize(lambda z: (z @ z / 2, z), start, jac=True, method="SLSQP", constraints=limit).x
            if abs(depths(z)[0]) < 1e-3 and all(np.linalg.norm(z - other) > 0.5 for other in found):
                found.append(z)
    return np.array(found)


def reference(problem, batches=64):
    """By importance sampling of the true function: about the design points, from the laws, and from wider ones."""
    centres, dimension = design_points(problem), len(problem.laws)
    shares = np.sqrt(stats.norm.sf(np.linalg.norm(centres, axis=1)))
    shares = np.concatenate([[0.1, 0.2], 0.7 * shares / shares.sum()])
    centres = np.concatenate([np.zeros((2, dimension)), centres])
    widths = np.ones(len(centres))
    widths[1] = min(WIDE, np.sqrt(1 + 16 / dimension))
    estimates = []
    for batch in range(batches):
        uniform = stats.qmc.Sobol(dimension + 1, seed=batch).random(POPULATION)
        part = np.searchsorted(np.cumsum(shares)[:-1], uniform[:, 0])
        z = centres[part] + widths[part, None] * stats.norm.ppf(uniform[:, 1:].clip(1e-12))
        logs = np.log(shares) - dimension * np.log(widths) - cdist(z, centres, "sqeuclidean") / (2 * widths**2)
        weights = np.exp(-(z**2).sum(axis=1) / 2 - special.logsumexp(logs, axis=1)) / POPULATION
        fails = (problem.at(z.clip(-7.5, 7.5)) < 0).any(axis=1)
        estimates.append(weights @ fails)
        if batch >= 7 and stats.sem(estimates) < PRECISION * np.mean(estimates):
            break
    return Reference(float(np.mean(estimates)), float(stats.sem(estimates)), z, weights, fails)


class Kriging:
    """A constant trend, and a Gaussian kernel with a length for each input by maximum likelihood."""

    def __init__(self, z, values, starts):
        self.z, self.values = z, (values - values.mean()) / values.std()
        self.zero = -values.mean() / values.std()
        self.squares = (z[:, None] - z) ** 2
        bounds, options = [(-12, 3)] * z.shape[1], {"maxfun": 25}
        fits = [optimize.minimize(self._cost, start, jac=True, bounds=bounds, options=options) for start in starts]
        self.logs = min(fits, key=lambda fit: fit.fun).x
        self._cost(self.logs)

    def _cost(self, logs):
        count, correlations = len(self.z), np.exp(-self.squares @ np.exp(logs))
        self.factor = linalg.cholesky(correlations + 1e-10 * np.eye(count), lower=True)
        inverse = linalg.cho_solve((self.factor, True), np.eye(count))
        self.trend = inverse.sum(axis=0)
        self.mean = self.trend @ self.values / self.trend.sum()
        self.alpha = inverse @ (self.values - self.mean)
        self.variance = self.alpha @ (self.values - self.mean) / count
        by_pair = (np.outer(self.alpha, self.alpha) / self.variance - inverse) * correlations / 2
        cost = np.log(self.factor.diagonal()).sum() + count / 2 * np.log(self.variance)
        return cost, np.exp(logs) * np.tensordot(by_pair, self.squares)

    def correlations(self, z):
        scales = np.exp(self.logs / 2)
        return np.exp(-cdist(z * scales, self.z * scales, "sqeuclidean"))

    def margins(self, correlations):
        return self.mean + correlations @ self.alpha - self.zero

    def deviations(self, correlations):
        known = (linalg.solve_triangular(self.factor, correlations.T, lower=True, check_finite=False) ** 2).sum(axis=0)
        left = 1 - known + (1 - correlations @ self.trend) ** 2 / self.trend.sum()
        return np.sqrt(self.variance * np.maximum(left, 1e-16))


def ak_mcs(problem, truth, seed, budget):
    """Echard, Gayton and Lemaire (2011): twelve random runs, then one at a time where |mean| / deviation is least.

    Yields the runs, the ratio to the true probability, and that least U. Its Monte Carlo population, which would have
    up to 1e12 points, is thinned: a weighted point is a candidate with the chance that the population would hold it.
    """
    random, dimension = np.random.default_rng(seed), len(problem.laws)
    is_candidate = random.random(POPULATION) < truth.weights * FAILURES_IN_MONTE_CARLO / truth.probability
    z = random.standard_normal((12, dimension))
    scales = problem.at(random.standard_normal((200, dimension))).std(axis=0)
    values, starts = (problem.at(z) / scales).min(axis=1), []
    while len(z) <= budget:
        if len(z) % 4 == 0:
            starts.append(np.full(dimension, -np.log(10 * dimension)))
        model = Kriging(z, values, starts)
        starts, correlations = [model.logs], model.correlations(truth.z)
        margins = model.margins(correlations)
        rows = np.flatnonzero(is_candidate)
        distances = np.abs(margins[rows]) / model.deviations(correlations[rows])
        yield len(z), truth.ratio(margins < 0), float(distances.min())
        best = rows[distances.argmin()]
        is_candidate[best] = False
        z = np.concatenate([z, truth.z[[best]]])
        values = np.append(values, (problem.at(z[-1:].clip(-7.5, 7.5)) / scales).min())
