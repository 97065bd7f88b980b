"""Tables beyond the dense limit: a least-squares fit to all the rows, with kernels on some chosen ones."""

from dataclasses import replace

import numpy as np
from scipy.linalg import blas, cho_factor, cho_solve, lapack

from mpimlski.arrays import Floats
from mpimlski.methods.learned.kernel import LearnedKernel
from mpimlski.methods.learned.process import LeftOut, Process, solve
from mpimlski.methods.learned.transform import PowerTransform, power_unit
from mpimlski.parallel.stopping import StopFlag
from mpimlski.parallel.team import Team

CENTRES = (1500, 2250, 3000)
"""They start as a random sample, and grow where the fit so far is worst."""
SURVEYED_ROWS = 20_000
MOST_HELD_OUT = 2000
CHUNK_ROWS = 2000


def held_out_count(rows: int) -> int:
    return min(MOST_HELD_OUT, rows // 10)


def solve_on_centres(
    kernel: LearnedKernel, unit: Floats, values: Floats, team: Team, stop: StopFlag
) -> tuple[Process, LeftOut]:
    """Collective. The rows are in random order. The last ones are predicted before they are added to the fit."""
    seen = len(unit) - held_out_count(len(unit))
    transform = PowerTransform(power_unit(values), float(kernel.parameters["power"]))
    dense = team.on_root(lambda: _choose_centres(kernel, transform, unit[:seen], values[:seen]))
    z, inverse = transform.forward(values) - dense.mean, lapack.dtrtri(replace(dense).factor, overwrite_c=True)[0]

    def normal_equations(first: int, count: int) -> tuple[Floats, Floats]:
        """In the basis that makes the kernel's own norm the plain one."""
        gram, sides = np.zeros_like(inverse, order="F"), np.zeros((len(inverse), z.shape[1]))
        with team.together():
            for start in (share := team.share(count))[::CHUNK_ROWS]:
                stop.check()
                rows = slice(first + start, first + min(start + CHUNK_ROWS, share.stop))
                at = dense.kernel.embed(unit[rows])
                basis = dense.kernel.correlations(at.features, dense.embedded.features) * at.amplitude[:, None]
                basis = blas.dtrmm(1.0, inverse, basis.T, trans_a=1, overwrite_b=True)
                gram, sides = blas.dsyrk(1.0, basis, 1.0, gram, overwrite_c=True), sides + basis @ z[rows]
        return team.allreduce(gram.T).T, team.allreduce(sides)

    def fitted(gram: Floats, sides: Floats) -> Process:
        ridge = (dense.kernel.nugget + 1e-14 * np.trace(gram)) * np.eye(len(gram))
        return replace(dense, coefficients=np.ascontiguousarray(inverse @ cho_solve(cho_factor(gram + ridge), sides)))

    gram, sides = normal_equations(0, seen)
    predicted, deviations = fitted(gram, sides).predict(unit[seen:])
    unknown = np.full((seen, values.shape[1]), np.nan)
    left_out = LeftOut(np.concatenate([unknown, values[seen:] - predicted]), np.concatenate([unknown, deviations]))
    more_gram, more_sides = normal_equations(seen, len(unit) - seen)
    return fitted(gram + more_gram, sides + more_sides), left_out


def _choose_centres(kernel: LearnedKernel, transform: PowerTransform, unit: Floats, values: Floats) -> Process:
    random, chosen = np.random.default_rng(0), np.arange(CENTRES[0])
    for count in CENTRES[1:]:
        others = np.setdiff1d(np.arange(min(len(unit), SURVEYED_ROWS)), chosen)
        predicted = solve(kernel, unit[chosen], values[chosen], transform)[0].values(unit[others])
        misses = np.linalg.norm(predicted - values[others], axis=1) + 1e-300
        chosen = np.concatenate([chosen, random.choice(others, count - len(chosen), False, misses / misses.sum())])
    return solve(kernel, unit[chosen], values[chosen], transform)[0]
