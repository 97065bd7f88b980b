"""Mean, variance and Sobol indices under the inputs' distributions, and the three sources of their errors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.inputs.box import Box
from mpimlski.inputs.joint import joint_of
from mpimlski.model.monte_carlo import MonteCarlo, standard_error
from mpimlski.model.plausible import Plausible, scatter
from mpimlski.sampling.quasi_random import sobol

FACE_POINTS = 64


@dataclass(frozen=True)
class Sobol:
    """Indices (d,) or (m, d), with standard errors. NaN for a constant output, or a region that is far from a box."""

    first: Floats
    total: Floats
    first_error: Floats
    total_error: Floats


@dataclass(frozen=True)
class Statistics:
    """Errors are standard errors: the model's own, and the sampling's."""

    exact: bool
    """The surrogate's statistics came by a formula, so only the model's error is left."""
    mean: Floats
    variance: Floats
    mean_error: Floats
    variance_error: Floats
    sobol: Sobol
    share: float = 1.0
    """The probability of the region that they are over."""
    share_error: float = 0.0


class Summary(NamedTuple):
    """Each is (columns,), and the indices (columns, d)."""

    share: Floats
    mass: Floats
    """The mean of the output times the region's indicator."""
    mean: Floats
    variance: Floats
    first: Floats
    total: Floats


def saltelli_blocks(design: Floats, with_indices: bool) -> list[Floats]:
    """A and B, the halves of a design's columns; then A with each column in turn from B."""
    a, b = np.hsplit(design, 2)
    if not with_indices:
        return [a, b]
    axes = np.arange(a.shape[1])
    return [a, b, *(np.where(axes == axis, b, a) for axis in axes)]


def summarise(blocks: Floats, inside: np.ndarray, dimension: int) -> Summary:
    """From values (blocks, n, columns), and which of A and B's points are in the region (2 n, 1 or columns).

    The indices are the whole box's, by Saltelli's first-order estimator and Jansen's total one.
    """
    both = np.concatenate(blocks[:2])
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.broadcast_to(inside.mean(axis=0), both.shape[1:])
        mass = np.mean(both * inside, axis=0)
        mean = mass / share
        variance = np.mean((both - mean) ** 2 * inside, axis=0) / share
        if len(blocks) == 2:
            unknown = np.full((both.shape[1], dimension), np.nan)
            return Summary(share, mass, mean, variance, unknown, unknown)
        changes = blocks[2:] - blocks[0]
        first = np.mean((blocks[1] - both.mean(axis=0)) * changes, axis=1) / both.var(axis=0)
        total = np.mean(changes**2, axis=1) / 2 / both.var(axis=0)
    return Summary(share, mass, mean, variance, first.T, total.T)


def sampled_summary(sampler: MonteCarlo, scale: Floats, points: int, with_indices: bool) -> tuple[Summary, Summary]:
    """The surrogate's, in `scale`s of each output, and its sampling error."""
    dimension = sampler.box.dimension

    def estimate(design: Floats) -> Summary:
        a, b = np.hsplit(design, 2)
        values = [sampler.values(a) / scale, sampler.values(b) / scale]
        if with_indices:  # a block at a time, since they can be large
            axes = np.arange(dimension)
            values += [sampler.values(np.where(axes == axis, b, a)) / scale for axis in axes]
        inside = np.concatenate([sampler.inside(a), sampler.inside(b)])
        return summarise(np.array(values), inside[:, None], dimension)

    parts = [np.array(part) for part in zip(*sampler.replicated(estimate, 2 * dimension, points), strict=True)]
    return Summary(*(part.mean(axis=0) for part in parts)), Summary(*map(standard_error, parts))


def model_error(plausible: Plausible, sampler: MonteCarlo, scale: Floats, points: int, with_indices: bool) -> Summary:
    """How far the plausible functions' summaries lie from the model's, on the same points."""
    box = sampler.box
    blocks = saltelli_blocks(sobol(points, 2 * box.dimension, 5), with_indices)
    draws = plausible.at(joint_of(box).from_uniform(np.concatenate(blocks)), sampler.threads)
    errors = []
    for column, size in enumerate(scale):
        values = draws.output(column).reshape(len(blocks), points, -1) / size
        errors.append([scatter(part) for part in summarise(values, draws.inside[: 2 * points], box.dimension)])
    return Summary(*(np.array(part) for part in zip(*errors, strict=True)))


def cut_tails(box: Box) -> list[tuple[int, float, float]]:
    """For each tail that lies beyond the box: its axis, its end of the unit interval, and its probability."""
    tails = []
    for axis, distribution in box.distributions:
        low, high = distribution.frozen.cdf(box.bounds[axis])
        tails += [(axis, end, float(lost)) for end, lost in ((0.0, low), (1.0, 1 - high)) if lost > 1e-15]
    return tails


def tail_error(sampler: MonteCarlo, scale: Floats, found: Summary) -> Summary:
    """About what the cut tails would add: the outputs there are taken to be as on the box's faces."""
    mean = np.zeros_like(found.mean)
    variance = np.zeros_like(found.variance)
    for axis, end, probability in cut_tails(sampler.box):
        face = sobol(FACE_POINTS, sampler.box.dimension, 6)
        face[:, axis] = end
        offsets = sampler.values(face) / scale - found.mean
        weights = probability * sampler.inside(face) / FACE_POINTS
        mean += np.abs(weights @ offsets)
        variance += np.abs(weights @ (offsets**2 - found.variance))
    indices = (variance / np.maximum(found.variance, np.finfo(np.float64).tiny))[:, None] / 2
    return Summary(np.zeros_like(mean), mean, mean, variance, indices, indices)
