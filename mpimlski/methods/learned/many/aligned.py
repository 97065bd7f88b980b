"""A curve as a place and a shape. Both are smooth in the inputs where its points are not, as at a moving front."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mpimlski.arrays import Floats, Ints, rms
from mpimlski.methods.learned import search
from mpimlski.methods.learned.kernel import LearnedKernel, Profile
from mpimlski.methods.learned.kriging import LeftOut, solve
from mpimlski.methods.learned.likelihood import optimise
from mpimlski.methods.learned.lineage import Lineage
from mpimlski.methods.learned.many.contest import Check, Contest, joined, misses
from mpimlski.methods.learned.many.registration import Frame, aligned, frames, shifts
from mpimlski.methods.learned.outputs import OutputMap, known_means, known_rms
from mpimlski.methods.learned.process import GaussianProcess
from mpimlski.methods.learned.regression import Learned
from mpimlski.methods.learned.shifted_shape import ShiftedShape
from mpimlski.methods.learned.surrogate import LearnedSurrogate

LEADING = 5
"""The shape's kernel is learned from so many components. All share it, which keeps each point's error to itself."""
MOST_COMPONENTS, NEGLIGIBLE = 60, 1e-6
TRIAL_ROWS, TRIAL_EVALUATIONS = 120, 15
PROMISING = 0.85
"""A plain kernel's error when aligned, over that when not."""
FEWEST_PLACED = 12


@dataclass
class Lineages:
    """They last from one fit to the next."""

    shift: Lineage = field(default_factory=Lineage)
    shape: Lineage = field(default_factory=Lineage)


@dataclass(frozen=True)
class Aligned:
    """Scouted: the shape's kernels have seen only some of the rows."""

    contest: Contest
    values: Floats
    warp: ShiftedShape
    shift: list[GaussianProcess]
    columns: Floats
    """The shift as the model gives it, and the shape's components."""
    checks: list[Check]
    """Of the shift and of the shape."""
    lineage: Lineage

    def _errors(self, of_columns: Floats) -> Floats:
        return self.values - self.warp.values(self.columns - of_columns)

    def misses(self) -> Floats:
        check = joined(self.checks)
        return misses(self._errors(check.unseen.errors), self._errors(check.errors))

    def learned(self, is_wanted: np.ndarray) -> Learned:
        contest, scores, check = self.contest, self.columns[:, 1:], joined(self.checks)
        kernels = _members(contest, self.lineage, scores[:, :LEADING], contest.rows)
        groups = [self.shift, *contest.map([partial(contest.processes, kernels, scores, self.checks[1])])]
        columns = self.columns[contest.rows[:TRIAL_ROWS]]
        directions = np.broadcast_to(np.eye(columns.shape[1])[:, None], (columns.shape[1], *columns.shape))
        endless = np.full(len(is_wanted), np.inf)
        outputs = OutputMap(
            offset=known_means(self.values),
            loadings=np.array([rms(self.warp.changes(columns, own)) for own in directions]),
            leftover=known_rms(self._errors(np.zeros(1))),
            floor=-endless,
            ceiling=endless,
            warps=(replace(self.warp, outputs=np.flatnonzero(is_wanted), positions=self.warp.positions[is_wanted]),),
        )
        return Learned(LearnedSurrogate(groups, outputs), check.unseen, check.weights, contest.rows[:0])


def scout_alignment(
    contest: Contest, values: Floats, abscissae: Floats, lineages: dict[Frame, Lineages]
) -> Aligned | None:
    """None unless a quick trial shows that the curves have something that moves."""
    few, options = contest.rows[:TRIAL_ROWS], frames(abscissae, values[contest.rows])
    *errors, unaligned = contest.map(
        [partial(_trial, frame, contest.unit[few], abscissae, values[few]) for frame in [*options, None]]
    )
    if not min(errors) < PROMISING * unaligned:
        return None
    frame = options[int(np.argmin(errors))]
    own, rows, positions = lineages.setdefault(frame, Lineages()), contest.rows, frame.positions(abscissae)
    measured = np.full((len(values), 1), np.nan)
    measured[rows, 0] = contest.map([partial(shifts, positions, values[rows])])[0] / positions[-1]
    placed = [len(contest.known(measured, own_rows)) for own_rows in (contest.seen, rows)]
    if placed[0] < FEWEST_PLACED or placed[1] - placed[0] < 3:
        return None
    shift, modelled, shift_check = _shift(contest, measured, own.shift)
    task = partial(_decomposed, frame, contest.unit[rows], positions, values[rows], modelled[rows, 0])
    warp, scores = contest.map([task])[0]
    columns = np.full((len(values), scores.shape[1]), np.nan)
    columns[rows] = scores
    checks = contest.checks([_members(contest, own.shape, columns[:, :LEADING], contest.seen)], [columns])
    return Aligned(contest, values, warp, shift, np.hstack([modelled, columns]), [shift_check, *checks], own.shape)


def _members(contest: Contest, lineage: Lineage, table: Floats, rows: Ints) -> list[LearnedKernel]:
    return contest.kernels([lineage], [table], rows)[0].members(len(contest.rows))


def _shift(contest: Contest, measured: Floats, lineage: Lineage) -> tuple[list[GaussianProcess], Floats, Check]:
    """Its model; what that gives at the runs, by which they are then aligned; and the errors about that."""
    (check,) = contest.checks([_members(contest, lineage, measured, contest.seen)], [measured])
    kernels = _members(contest, lineage, measured, contest.rows)
    (processes,) = contest.map([partial(contest.processes, kernels, measured, check)])
    modelled = np.mean([process.values(contest.unit) for process in processes], axis=0)
    errors, all_errors = (own + modelled - measured for own in (check.unseen.errors, check.errors))
    # The model has not seen a run without the feature.
    unplaced = np.setdiff1d(contest.rows, contest.known(measured, contest.rows))
    all_errors[unplaced], errors[np.setdiff1d(unplaced, contest.seen)], check.weights[unplaced] = 0, 0, 1
    return processes, modelled, Check(LeftOut(errors, check.unseen.deviations), all_errors, check.weights)


def _decomposed(
    frame: Frame, unit: Floats, positions: Floats, values: Floats, shift: Floats
) -> tuple[ShiftedShape, Floats]:
    """With the shapes' principal components at the runs. The `shift` is a share of the curve's length."""
    start, table = aligned(unit, positions, frame.shapes(values), shift * positions[-1])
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


def _trial(frame: Frame | None, unit: Floats, abscissae: Floats, values: Floats) -> float:
    """The pooled error of plain kernels when each run is left out."""
    if frame is None:
        is_known = ~np.isnan(values).all(axis=0)
        table = aligned(unit, np.arange(float(is_known.sum())), values[:, is_known], np.zeros(len(unit)))[1]
        _, scores, loadings = _components(table)
        return float(rms(rms(_plain(unit, scores)[1] @ loadings)))
    positions = frame.positions(abscissae)
    measured = shifts(positions, values)[:, None] / positions[-1]
    is_placed = ~np.isnan(measured[:, 0])
    if is_placed.sum() < FEWEST_PLACED:
        return np.inf
    process, errors = _plain(unit[is_placed], measured[is_placed])
    modelled = process.values(unit)
    warp, scores = _decomposed(frame, unit, positions, values, modelled[:, 0])
    modelled[is_placed] = measured[is_placed] - errors
    predicted = warp.values(np.column_stack([modelled, scores - _plain(unit, scores)[1]]))
    return float(np.nan_to_num(rms(known_rms(values - predicted)), nan=np.inf))


def _plain(unit: Floats, table: Floats) -> tuple[GaussianProcess, Floats]:
    kernel, leading = search.first_kernel((Profile.MATERN52,), False, unit.shape[1]), table[:, :LEADING]
    kernel = optimise(kernel, unit, leading, [np.arange(len(unit))], TRIAL_EVALUATIONS)[0]
    process, alone = solve(kernel, unit, table)
    return process, alone.errors
