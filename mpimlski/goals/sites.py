"""Sites that may still be run: allowed, and not run before."""

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.goals.goal import TABLE_DIGITS
from mpimlski.inputs.allowed import distinct_sites, every_site, new_sites
from mpimlski.inputs.box import Box
from mpimlski.inputs.joint import joint_of
from mpimlski.samples import Runs
from mpimlski.sampling.quasi_random import sobol


def taken_sites(box: Box, runs: Runs) -> Floats:
    return np.concatenate([runs.points, runs.in_progress, runs.dropped.reshape(-1, box.dimension)])


def runnable(box: Box, points: Floats, taken: Floats, seed: int) -> Floats:
    """A goal's points. Any that is not allowed or not new gives way to an evenly spread one, if one is left."""
    count, points = len(points), points.copy()
    for axis, levels in box.levels.items():
        points[:, axis] = levels.nearest(points[:, axis])
    points = points[new_sites(box, points, taken)]
    if len(points) == count:
        return points
    taken = np.concatenate([taken, points])
    spare = distinct_sites(box, lambda size: sobol(size, box.dimension, seed), len(taken) + count)
    seen = set(map(bytes, _as_in_a_table(box, taken)))
    is_new = np.array([bytes(row) not in seen for row in _as_in_a_table(box, spare)], dtype=bool)
    return np.concatenate([points, spare[is_new]])[:count]


def _as_in_a_table(box: Box, points: Floats) -> Floats:
    rounded = points.copy()
    rounded[:, box.continuous] = box.to_unit(points)[:, box.continuous].round(TABLE_DIGITS)
    return rounded + 0.0  # which makes -0 equal to 0


def candidate_sites(box: Box, runs: Runs, count: int, seed: tuple[int, ...]) -> Floats:
    """At most `count`, in unit coordinates. Interpolation is worst at the boundary, so half crowd towards it."""
    ordered = [axis for axis in range(box.dimension) if axis not in box.choices]

    def sequence(size: int) -> Floats:
        uniform = sobol(size, box.dimension, *seed)
        unit = joint_of(box).from_uniform(uniform).copy()
        unit[::2, ordered] = 0.5 - 0.5 * np.cos(np.pi * uniform[::2, ordered])
        return box.snap(unit)

    if box.is_plain:
        return sequence(count)
    points = box.place_all(joint_of(box).first_allowed(sequence, count))
    if (listed := every_site(box)) is not None:
        points = np.concatenate([points, np.random.default_rng(seed).permutation(listed)])
    return box.to_unit(points[new_sites(box, points, taken_sites(box, runs))][:count])
