"""This module models a curve as a shift and a shape, by shift registration (Silverman, 1995).

Both are smooth in the inputs where the curve's points are not, as at a moving front.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mpimlski.arrays import Floats, rms
from mpimlski.methods.learned.kernel import Profile
from mpimlski.methods.learned.kriging import LeftOut, solve
from mpimlski.methods.learned.likelihood import optimise
from mpimlski.methods.learned.many.holdout import Holdout, larger_rms
from mpimlski.methods.learned.many.registration import Frame, aligned, frames, shifts
from mpimlski.methods.learned.outputs import OutputMap, known_means, known_rms
from mpimlski.methods.learned.process import GaussianProcess
from mpimlski.methods.learned.regression import Learned
from mpimlski.methods.learned.search import first_kernel
from mpimlski.methods.learned.shifted_shape import ShiftedShape
from mpimlski.methods.learned.surrogate import LearnedSurrogate

LEADING = 5
"""All the shape's components share a kernel, which is learned from so many. Tuned on the benchmark `curves`."""
# The other constants are conventions, which bound the work.
MOST_COMPONENTS, NEGLIGIBLE = 60, 1e-6
"""The shape has at most so many components, and none whose singular value is below this share of the first."""
TRIAL_ROWS, TRIAL_EVALUATIONS, PROMISING = 120, 15, 0.85
"""In a trial of so many rows and likelihood evaluations, aligning must bring the error below this share."""
FEWEST_PLACED = 12
"""A shift is modelled only if so many runs have the feature."""


@dataclass(frozen=True)
class AlignedFit:
    """Holds the model of the shift, and a shape whose kernels have not yet seen the held-out rows."""

    holdout: Holdout
    values: Floats
    frame: Frame
    warp: ShiftedShape
    shift: list[GaussianProcess]
    columns: Floats
    """These are the shift as the model gives it, and the shape's components."""
    unseen_errors: Floats
    left_out_errors: Floats
    unseen_shape: LeftOut

    def errors(self) -> Floats:
        """Returns each output's RMS error."""
        errors = self.unseen_errors, self.left_out_errors
        return larger_rms(*(self.values - self.warp.values(self.columns - own) for own in errors))

    def learned(self, is_wanted: np.ndarray) -> Learned:
        holdout, scores = self.holdout, self.columns[:, 1:]
        (stage,) = holdout.search({("shape", self.frame): scores[:, :LEADING]}, holdout.rows)
        kernels = stage.ensemble(len(holdout.rows))
        shape = holdout.pool.once(partial(holdout.processes, kernels, scores, self.unseen_shape))
        columns = self.columns[holdout.rows[:TRIAL_ROWS]]
        directions = np.broadcast_to(np.eye(columns.shape[1])[:, None], (columns.shape[1], *columns.shape))
        endless = np.full(len(is_wanted), np.inf)
        outputs = OutputMap(
            offset=known_means(self.values),
            loadings=np.array([rms(self.warp.changes(columns, own)) for own in directions]),
            leftover=known_rms(self.values - self.warp.values(self.columns)),
            floor=-endless,
            ceiling=endless,
            warps=(replace(self.warp, outputs=np.flatnonzero(is_wanted), positions=self.warp.positions[is_wanted]),),
        )
        return Learned(LearnedSurrogate([self.shift, shape], outputs), self.unseen_errors, outliers=holdout.rows[:0])


def fit_aligned(holdout: Holdout, values: Floats, abscissae: Floats) -> AlignedFit | None:
    """Returns None unless a quick trial shows that the curves have something that shifts or stretches."""
    pool, rows, few = holdout.pool, holdout.rows, holdout.rows[:TRIAL_ROWS]
    options = frames(abscissae, values[rows])
    tasks = [partial(_aligned_error, frame, holdout.unit[few], abscissae, values[few]) for frame in options]
    *errors, unaligned = pool.map([*tasks, partial(_unaligned_error, holdout.unit[few], values[few])])
    if not min(errors) < PROMISING * unaligned:
        return None
    frame = options[int(np.argmin(errors))]
    positions, measured = frame.positions(abscissae), np.full((len(values), 1), np.nan)
    measured[rows, 0] = pool.once(partial(shifts, positions, values[rows])) / positions[-1]
    placed = [len(holdout.known(measured, own_rows)) for own_rows in (holdout.seen, rows)]
    if placed[0] < FEWEST_PLACED or placed[1] - placed[0] < 3:
        return None

    # The runs are aligned by the modelled shift, so that the shape makes up for whatever that misses.
    unseen, left_out = _validated(holdout, ("shift", frame), measured)
    kernels = holdout.search({("shift", frame): measured}, rows)[0].ensemble(len(rows))
    shift = pool.once(partial(holdout.processes, kernels, measured, unseen))
    modelled = np.mean([process.values(holdout.unit) for process in shift], axis=0)
    shift_errors, shift_left_out = unseen.errors + modelled - measured, np.nan_to_num(left_out + modelled - measured)
    shift_errors[np.setdiff1d(rows, [*holdout.known(measured, rows), *holdout.seen])] = 0  # these lack the feature

    warp, scores = pool.once(
        partial(_decomposed, frame, holdout.unit[rows], positions, values[rows], modelled[rows, 0])
    )
    columns = np.full((len(values), scores.shape[1]), np.nan)
    columns[rows] = scores
    unseen, left_out = _validated(holdout, ("shape", frame), columns)
    both = np.hstack([shift_errors, unseen.errors]), np.hstack([shift_left_out, left_out])
    return AlignedFit(holdout, values, frame, warp, shift, np.hstack([modelled, columns]), *both, unseen)


def _validated(holdout: Holdout, name: tuple[str, Frame], table: Floats) -> tuple[LeftOut, Floats]:
    kernels = holdout.search({name: table[:, :LEADING]}, holdout.seen)[0].ensemble(len(holdout.rows))
    return holdout.pool.once(lambda: (holdout.validate(kernels, table), holdout.left_out(kernels, table)))


def _decomposed(
    frame: Frame, unit: Floats, positions: Floats, values: Floats, shift: Floats
) -> tuple[ShiftedShape, Floats]:
    """Returns the shape, and its principal components at the runs. The `shift` is a share of the curve's length."""
    start, table = aligned(
        unit, positions, np.log(frame.sign * values) if frame.sign else values, shift * positions[-1]
    )
    mean, scores, loadings = _components(table)
    return ShiftedShape(
        np.arange(len(positions)), positions - start, 0, positions[-1], mean, loadings, frame.sign
    ), scores


def _components(table: Floats) -> tuple[Floats, Floats, Floats]:
    size = np.abs(table).max() + 1e-300
    mean = (table / size).mean(axis=0)
    scores, strengths, directions = np.linalg.svd(table / size - mean, full_matrices=False)
    count = np.clip(np.count_nonzero(strengths > NEGLIGIBLE * strengths[0]), 1, MOST_COMPONENTS)
    return mean * size, scores[:, :count] * strengths[:count], directions[:count] * size


def _unaligned_error(unit: Floats, values: Floats) -> float:
    """Returns the pooled leave-one-out error of a plain kernel on the curves as they are."""
    is_known = ~np.isnan(values).all(axis=0)
    table = aligned(unit, np.arange(float(is_known.sum())), values[:, is_known], np.zeros(len(unit)))[1]
    _, scores, loadings = _components(table)
    return float(rms(rms(_plain(unit, scores)[1].errors @ loadings)))


def _aligned_error(frame: Frame, unit: Floats, abscissae: Floats, values: Floats) -> float:
    """Returns the pooled leave-one-out error of plain kernels for the shift and the shape."""
    positions = frame.positions(abscissae)
    measured = shifts(positions, values)[:, None] / positions[-1]
    is_placed = ~np.isnan(measured[:, 0])
    if is_placed.sum() < FEWEST_PLACED:
        return np.inf
    process, alone = _plain(unit[is_placed], measured[is_placed])
    modelled = process.values(unit)
    warp, scores = _decomposed(frame, unit, positions, values, modelled[:, 0])
    modelled[is_placed] = measured[is_placed] - alone.errors
    predicted = warp.values(np.column_stack([modelled, scores - _plain(unit, scores)[1].errors]))
    return float(np.nan_to_num(rms(known_rms(values - predicted)), nan=np.inf))


def _plain(unit: Floats, table: Floats) -> tuple[GaussianProcess, LeftOut]:
    kernel = first_kernel((Profile.MATERN52,), False, unit.shape[1])
    return solve(optimise(kernel, unit, table[:, :LEADING], [np.arange(len(unit))], TRIAL_EVALUATIONS)[0], unit, table)
