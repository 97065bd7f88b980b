"""Sites that may still be run: allowed, and not run before."""

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.inputs.allowed import every_site, first_allowed, new_sites
from mpimlski.inputs.box import Box
from mpimlski.methods.sobol import sobol
from mpimlski.samples import Runs


def taken_sites(box: Box, runs: Runs) -> Floats:
    return np.concatenate([runs.points, runs.in_progress, runs.dropped.reshape(-1, box.dimension)])


def candidate_sites(box: Box, runs: Runs, count: int, seed: tuple[int, ...]) -> Floats:
    """At most `count`, in unit coordinates. Interpolation is worst at the boundary, so half crowd towards it."""
    ordered = [axis for axis in range(box.dimension) if axis not in box.choices]

    def sequence(size: int) -> Floats:
        uniform = sobol(size, box.dimension, *seed)
        unit = box.draw(uniform).copy()
        unit[::2, ordered] = 0.5 - 0.5 * np.cos(np.pi * uniform[::2, ordered])
        return box.snap(unit)

    if box.is_plain:
        return sequence(count)
    points = box.place_all(first_allowed(box, sequence, count))
    if (listed := every_site(box)) is not None:
        points = np.concatenate([points, np.random.default_rng(seed).permutation(listed)])
    return box.to_unit(points[new_sites(box, points, taken_sites(box, runs))][:count])
