"""The method as the paper writes it: dense matrices, the binomial formula, no code shared with the package."""

from itertools import product
from math import comb

import numpy as np
from scipy.spatial.distance import cdist

KERNELS = {
    "gaussian": lambda s: np.exp(-(s**2)),
    "wendland32": lambda s: np.maximum(1 - s, 0) ** 6 * (35 * s**2 + 18 * s + 3),
    "imq": lambda s: 1 / np.sqrt(1 + s**2),
    "mq": lambda s: np.sqrt(1 + s**2),
    "matern32": lambda s: (1 + s) * np.exp(-s),
    "matern52": lambda s: (1 + s + s**2 / 3) * np.exp(-s),
}


def subgrid(index):
    return np.array(list(product(*(np.linspace(0, 1, 2**level + 1) if level else [0.5] for level in index))))


def combination(dimension, level, base, full):
    """(multi-index, weight) pairs."""
    if full:
        return [((level,) * dimension, 1)]
    top = level + base * (dimension - 1)
    indices = product(range(base, level + 1), repeat=dimension)
    return [(i, (-1) ** q * comb(dimension - 1, q)) for i in indices if 0 <= (q := top - sum(i)) < dimension]


def inclusion_exclusion(indices):
    """The weights of any downward-closed set, by their definition."""
    steps = list(product((0, 1), repeat=len(indices[0])))
    weights = [sum((-1) ** sum(z) for z in steps if tuple(np.add(index, z)) in indices) for index in indices]
    return [(index, weight) for index, weight in zip(indices, weights, strict=True) if weight]


class Interpolant:
    """On one sub-grid."""

    def __init__(self, index, sites, values, kernel, shape, mirrored):
        self.scale = np.array([shape * 2**level if level else 0 for level in index])
        self.sites, self.kernel, self.mirrored = sites, kernel, mirrored
        self.matrix = self.basis(sites)
        if kernel == "mq":
            ones = np.ones((len(sites), 1))
            bordered = np.block([[self.matrix, ones], [ones.T, 0 * ones[:1]]])
            solution = np.linalg.solve(bordered, np.concatenate([values, 0 * values[:1]]))
            self.coefficients, self.constant = solution[:-1], solution[-1]
        else:
            self.coefficients, self.constant = np.linalg.solve(self.matrix, values), 0

    def basis(self, points):
        if not self.mirrored:
            return KERNELS[self.kernel](cdist(points * self.scale, self.sites * self.scale))
        basis = np.ones((len(points), len(self.sites)))
        for t, centres, scale in zip(points.T, self.sites.T, self.scale, strict=True):
            if scale:
                # A grid has few distinct coordinates, so the sum over the images is taken only for those.
                (t, rows), (centres, columns) = (np.unique(x, return_inverse=True) for x in (t, centres))
                images = [sign * centres + 2 * shift for sign in (1, -1) for shift in range(-6, 7)]
                basis *= sum(np.exp(-((scale * (t[:, None] - image)) ** 2)) for image in images)[np.ix_(rows, columns)]
        return basis

    def __call__(self, points):
        return self.basis(points) @ self.coefficients + self.constant


class Reference:
    """On the unit cube. `shape` is a number or a function of the level; `move` maps nodes to their true sites."""

    def __init__(
        self, function, dimension, level=None, *, shape, method="mlski", kernel="gaussian", grid="paper",
        spacing="uniform", start_level=None, move=lambda nodes: nodes, stages=None,
    ):  # fmt: skip
        base, self.mirrored = int(grid == "paper"), spacing == "chebyshev"
        if stages is None:
            levels = range(start_level or base, level + 1) if method.startswith("ml") else [level]
            stages = {k: combination(dimension, k, base, "rbf" in method) for k in levels}
        self.parts = []
        for k, stage in stages.items():
            self.last_stage = []
            for index, weight in stage:
                sites = move(subgrid(index))
                residual = function((1 - np.cos(np.pi * sites)) / 2 if self.mirrored else sites) - self.on_lattice(
                    sites
                )
                c = shape(k) if callable(shape) else shape
                self.last_stage.append((weight, Interpolant(index, sites, residual, kernel, c, self.mirrored)))
            self.parts += self.last_stage

    def on_lattice(self, points):
        return sum(weight * part(points) for weight, part in self.parts)

    def __call__(self, points):
        return self.on_lattice(np.arccos(1 - 2 * points) / np.pi if self.mirrored else points)

    @property
    def condition(self):
        """The matrices are symmetric, so their singular values are the sizes of their eigenvalues."""
        spectra = [np.abs(np.linalg.eigvalsh(part.matrix)) for _, part in self.last_stage]
        return max(spectrum.max() / spectrum.min() for spectrum in spectra)
