"""The paper's test points. SciPy has them too, but importing scipy.stats takes longer than a small fit."""

from itertools import count, islice

import numpy as np

from mpimlski.arrays import Floats, Ints
from mpimlski.inputs.allowed import distinct_sites
from mpimlski.inputs.box import Box
from mpimlski.samples import Sites


def halton(numbers: Ints, dimension: int) -> Floats:
    """Points of the unscrambled Halton sequence. Number 0 is the first after the origin."""
    primes = (n for n in count(2) if all(n % factor for factor in range(2, n)))
    points = np.zeros((dimension, len(numbers)))
    for coordinates, prime in zip(points, islice(primes, dimension), strict=True):
        rest, weight = numbers + 1, 1.0
        while rest.any():
            rest, digit = np.divmod(rest, prime)
            weight /= prime
            coordinates += weight * digit
    return np.ascontiguousarray(points.T)


def halton_sites(box: Box, count: int) -> Sites:
    if count and not box.is_plain:
        points = distinct_sites(box, lambda size: box.draw(halton(np.arange(size), box.dimension)), count)
        return Sites(len(points), points.__getitem__, is_test=True)
    return Sites(count, lambda numbers: box.from_unit(halton(numbers, box.dimension)), "halton", is_test=True)
