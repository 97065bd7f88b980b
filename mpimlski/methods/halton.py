"""This module places the sites of --test-points, which follow the Halton (1960) sequence as in the paper."""

import numpy as np

from mpimlski.inputs.allowed import distinct_sites
from mpimlski.inputs.box import Box
from mpimlski.samples import Sites
from mpimlski.sampling.quasi_random import halton


def halton_sites(box: Box, count: int) -> Sites:
    if count and not box.is_plain:
        points = distinct_sites(box, lambda size: halton(np.arange(size), box.dimension), count)
        return Sites(len(points), points.__getitem__, is_test=True)
    return Sites(count, lambda numbers: box.from_unit(halton(numbers, box.dimension)), "halton", is_test=True)
