"""Plain Kriging: a constant mean, Matern 5/2 with a length per input, and a nugget, by maximum likelihood.

scikit-learn's regressor, from its usual start, takes many of the points of a front or an oscillation for pure noise.
"""

import numpy as np
from scipy.linalg import cho_solve, lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

EVALUATIONS = 30


def correlations(points: np.ndarray, centres: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Also their derivative by the logarithm of a length, over the squared distance along it."""
    r = np.sqrt(5) * cdist(points / lengths, centres / lengths)
    decay = np.exp(-r)
    return (1 + r + r * r / 3) * decay, 5 / 3 * (1 + r) * decay


def krige(points: np.ndarray, values: np.ndarray, fresh: np.ndarray) -> np.ndarray:
    """The columns of `values` share a kernel."""
    (count, dimension), table = points.shape, values.reshape(len(points), -1)

    def solved(logs: np.ndarray) -> tuple[np.ndarray, ...]:
        matrix, slopes = correlations(points, points, np.exp(logs[:-1]))
        factor = np.linalg.cholesky(matrix + np.exp(logs[-1]) * np.eye(count))
        weights = cho_solve((factor, True), np.ones(count))
        mean = weights @ table / weights.sum()
        return factor, slopes, mean, cho_solve((factor, True), table - mean)

    def cost(logs: np.ndarray) -> tuple[float, np.ndarray]:
        factor, slopes, mean, alpha = solved(logs)
        variances = np.maximum(((table - mean) * alpha).mean(axis=0), 1e-300)
        inverse = np.tril(lapack.dpotri(factor, lower=True)[0])
        weights = inverse + np.tril(inverse, -1).T - (alpha / variances) @ alpha.T / table.shape[1]
        scaled, pulls = points / np.exp(logs[:-1]), weights * slopes
        by_length = pulls.sum(axis=1) @ scaled**2 - np.sum(scaled * (pulls @ scaled), axis=0)
        value = np.log(np.diag(factor)).sum() + count / 2 * np.log(variances).mean()
        return value / count, np.append(by_length, np.exp(logs[-1]) * np.trace(weights) / 2) / count

    starts = [np.log([*np.full(dimension, length), nugget]) for length in (0.5, 2) for nugget in (1e-8, 1e-3)]
    start = min(starts, key=lambda logs: cost(logs)[0])
    bounds = np.log([(0.03, 100)] * dimension + [(1e-11, 1)])
    options = {"maxfun": EVALUATIONS, "ftol": 1e-5}
    logs = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    _, _, mean, alpha = solved(logs)
    return mean + correlations(fresh, points, np.exp(logs[:-1]))[0] @ alpha
