"""A kernel solved on samples: an RBF interpolant, or smoother, which is also the mean of a Gaussian process."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from mpimlski.arrays import Floats
from mpimlski.methods.learned.gaps import Gaps
from mpimlski.methods.learned.kernel import Embedded, LearnedKernel
from mpimlski.methods.learned.noise import noise_at
from mpimlski.methods.learned.transform import PowerTransform

CHUNK_PAIRS = 2**19
DOUBT = 130
"""The kernel itself is uncertain, which adds about this over the number of samples to the variance, as a share."""
STEADINESS = 0.25
"""The share of the error bars' variance that does not follow the misfits nearby."""


class LeftOut(NamedTuple):
    """Each sample as the others predict it."""

    errors: Floats
    """(n, columns), in the output's units."""
    deviations: Floats
    """(n, columns): what the process expects them to be, before any calibration."""


@dataclass(frozen=True)
class GaussianProcess:
    """z(x) = mean + a(x) * sum_j coefficients_j * correlation(x, centre_j), and the value is the inverse transform."""

    kernel: LearnedKernel
    transform: PowerTransform
    centres: Floats
    """(n, d), on the unit cube."""
    coefficients: Floats
    """(n, columns)."""
    mean: Floats
    variance: Floats
    """(columns,), of z."""
    misfits: Floats
    """(n,): the squared standardised error near each centre, which shapes the error bars."""
    noise_shape: Floats | None = None
    """For `noise_at`. Without it the noise follows the misfits."""
    gaps: Gaps | None = None

    @cached_property
    def embedded(self) -> Embedded:
        return self.kernel.embed(self.centres)

    @cached_property
    def factor(self) -> Floats:
        return factorise(self.kernel, self.embedded)[1]

    def with_pending(self, unit: Floats) -> "GaussianProcess":
        """The same values, with the variance that will be left once these points are sampled too.

        That is exact, since a Gaussian process's variance does not depend on the values.
        """
        if not len(unit):
            return self
        correlations = self.kernel.correlations(self.kernel.embed(unit).features, self.embedded.features)
        return replace(
            self,
            centres=np.concatenate([self.centres, unit]),
            coefficients=np.concatenate([self.coefficients, np.zeros((len(unit), len(self.mean)))]),
            misfits=np.concatenate([self.misfits, self.local_misfit(correlations)]),
        )

    def _chunks(self, count: int) -> list[slice]:
        step = max(256, CHUNK_PAIRS // len(self.centres))
        return [slice(start, start + step) for start in range(0, max(count, 1), step)]

    def _sums(self, at: Embedded) -> Floats:
        kernel, centres = self.kernel, self.embedded.features
        if self.coefficients.shape[1] == 1:
            return sum(kernel.weighted_sums(at.features, centres, self.coefficients[:, 0], False))  # type: ignore[return-value]
        chunks = self._chunks(len(at.features))
        return np.concatenate([kernel.correlations(at.features[rows], centres) @ self.coefficients for rows in chunks])

    def values(self, unit: Floats) -> Floats:
        at = self.kernel.embed(unit)
        return self.transform.inverse(self.mean + at.amplitude[:, None] * self._sums(at))[0]

    def gradients(self, unit: Floats) -> Floats:
        """(n, columns, d)."""
        kernel, at = self.kernel, self.kernel.embed(unit)
        stretch = 1 + kernel.parameters["bend"] * (0.5 - np.clip(kernel.indicators.spread(unit), 0, 1))
        gradients = np.empty((len(unit), len(self.mean), unit.shape[1]))
        for column, weights in enumerate(self.coefficients.T):
            sums = list(kernel.weighted_sums(at.features, self.embedded.features, weights, True))
            total = sum(own[:, 0] for own in sums)
            by_feature = sum(
                own[:, 1 : 1 + len(part.scales)] * part.scales for own, part in zip(sums, kernel.parts, strict=True)
            )
            slope = self.transform.inverse(self.mean[column] + at.amplitude * total)[1] * at.amplitude
            by_bent = kernel.pull_back(at, by_feature, total)[0]  # type: ignore[arg-type]
            gradients[:, column] = kernel.indicators.by_inputs(by_bent * stretch * slope[:, None])
        return gradients

    def whitened(self, correlations: Floats) -> Floats:
        """(centres, points): the posterior correlation is the prior's minus products of these columns. Overwrites."""
        return blas.dtrsm(1.0, self.factor, correlations.T, trans_a=1, overwrite_b=True)

    def local_misfit(self, correlations: Floats) -> Floats:
        """A mean of the misfits, weighted by nearness as the kernel sees it."""
        distances = np.maximum(self.kernel.prior_variance - correlations, 1e-14).astype(np.float32)
        weights = distances.min(axis=1, keepdims=True) / distances
        weights *= weights
        return STEADINESS * self.misfits.mean() + (1 - STEADINESS) * (
            weights @ self.misfits.astype(np.float32)
        ) / weights.sum(axis=1)

    def predict(self, unit: Floats, noise: bool = True) -> tuple[Floats, Floats]:
        """The values (n, columns), and their error bars: of a new run, or without `noise` of the mean of many."""
        values, deviations = np.empty((2, len(unit), len(self.mean)))
        for rows in self._chunks(len(unit)):
            at = self.kernel.embed(unit[rows])
            correlations = self.kernel.correlations(at.features, self.embedded.features)
            z = self.mean + at.amplitude[:, None] * (correlations @ self.coefficients)
            misfit, known = self.local_misfit(correlations), self.whitened(correlations)
            left = np.maximum(self.kernel.prior_variance - np.einsum("ij,ij->j", known, known), 0)
            variance = misfit * left * (1 + DOUBT / len(self.centres)) * at.amplitude**2
            if noise:
                shape = misfit if self.noise_shape is None else noise_at(self.noise_shape, unit[rows])
                variance = variance + shape * self.kernel.nugget
            deviations[rows] = self.transform.deviations(z, np.sqrt(np.outer(variance, self.variance)))
            if self.gaps:
                deviations[rows] = np.sqrt(deviations[rows] ** 2 + self.gaps.at(unit[rows]))
            values[rows] = self.transform.inverse(z)[0]
        return values, deviations

    def noise_at_centres(self) -> Floats:
        """(n, columns): the standard deviation that the nugget stands for."""
        slopes = self.transform.inverse(self.mean + self.embedded.amplitude[:, None] * self._sums(self.embedded))[1]
        return np.sqrt(self.kernel.nugget * self.variance) * np.abs(slopes)

    def noise(self) -> Floats:
        """(columns,): its RMS."""
        return np.sqrt((self.noise_at_centres() ** 2).mean(axis=0))

    @property
    def is_fitted(self) -> np.ndarray:
        """Per centre: False for one that only narrows the error bars."""
        return np.asarray(self.coefficients.any(axis=1))


def factorise(kernel: LearnedKernel, at: Embedded) -> tuple[LearnedKernel, Floats]:
    """The upper Cholesky factor, with the nugget raised if rounding demands it."""
    while True:
        matrix = kernel.correlations(at.features, at.features, triangle=True)
        matrix.flat[:: len(matrix) + 1] += kernel.nugget / at.amplitude**2
        factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        if not failed:
            return kernel, factor
        kernel = kernel.changed(nugget=kernel.parameters["nugget"] + 1.5)


def solve(
    kernel: LearnedKernel, unit: Floats, values: Floats, transform: PowerTransform | None = None
) -> tuple[GaussianProcess, LeftOut]:
    transform = transform or PowerTransform.of(values, kernel.parameters)
    kernel = kernel.for_centres(unit)
    at = kernel.embed(unit)
    kernel, factor = factorise(kernel, at)
    z, amplitude = transform.forward(values), at.amplitude[:, None]
    ones = lapack.dpotrs(factor, 1 / amplitude)[0] / amplitude
    mean = z.mean(axis=0) + (ones * (z - z.mean(axis=0))).sum(axis=0) / ones.sum()
    coefficients = np.ascontiguousarray(lapack.dpotrs(factor, (z - mean) / amplitude)[0])
    variance = np.maximum((coefficients * (z - mean) / amplitude).mean(axis=0), 1e-300)
    inverse = lapack.dtrtri(factor, overwrite_c=True)[0]
    precision = np.einsum("ij,ij->i", inverse, inverse)[:, None]
    errors, spread = coefficients * amplitude / precision, amplitude * np.sqrt(variance / precision)
    transform = transform.with_gain(values, z - kernel.nugget * coefficients / amplitude)
    predicted = z - errors
    left_out = LeftOut(values - transform.inverse(predicted)[0], transform.deviations(predicted, spread))
    misfits = np.mean((errors / spread) ** 2, axis=1)
    return GaussianProcess(kernel, transform, unit, coefficients, mean, variance, misfits + 1e-12), left_out


def with_rows(process: GaussianProcess, values: Floats, unit: Floats, more: Floats) -> GaussianProcess:
    """A process of `values`, with near copies of its rows. Those that rounding has moved would bend it, and only
    narrow its error bars."""
    if not len(unit):
        return process
    predicted, deviations = replace(process, misfits=np.ones(len(values))).predict(unit)
    agrees = (np.abs(more - predicted) <= 3 * deviations).all(axis=1)
    wider = process.with_pending(unit[agrees])
    solved = solve(process.kernel, wider.centres, np.concatenate([values, more[agrees]]))[0]
    wider = replace(solved, variance=process.variance, misfits=wider.misfits, noise_shape=process.noise_shape)
    return wider.with_pending(unit[~agrees])
