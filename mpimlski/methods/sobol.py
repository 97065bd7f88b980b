"""Evenly spread points on the unit cube."""

import numpy as np

from mpimlski.arrays import Floats


def sobol(count: int, dimension: int, *seed: int) -> Floats:
    from scipy.stats import qmc  # slow to import

    power = max(0, count - 1).bit_length()  # SciPy warns of a count that is no power of two
    return qmc.Sobol(dimension, seed=np.random.default_rng(seed)).random_base2(power)[:count]
