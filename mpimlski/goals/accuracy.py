"""The goal of `fit`: the least squared error under the inputs' distributions."""

from dataclasses import replace
from functools import partial

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.goals.goal import Goal
from mpimlski.goals.search import SLABS, Search
from mpimlski.goals.sites import candidate_sites
from mpimlski.goals.variance import VarianceReduction
from mpimlski.inputs.curves.summary import pooled_spreads
from mpimlski.inputs.joint import joint_of
from mpimlski.methods.learned.outputs import known_rms
from mpimlski.methods.learned.process import GaussianProcess
from mpimlski.methods.learned.record import LearnedRecord
from mpimlski.samples import Runs

FEWEST_POINTS = 1024
"""Of the candidates, and of the reference points."""
MOST_GROUPS = 12
"""Of more, as a curve's points have, a sample stands for all."""


class AccuracyEverywhere(Goal):
    def next_sites(self, model: LearnedRecord, runs: Runs, count: int, search: Search) -> Floats:
        if not model.learned.groups:  # all outputs are constant so far
            return self.first_sites(runs, count)
        box, seed = self.box, (self.settings.seed, runs.started)
        candidates = candidate_sites(box, runs, max(FEWEST_POINTS, 3 * count), (*seed, 1))
        if len(candidates) <= max(count, SLABS):  # the last few of a discrete space
            return box.place_all(candidates[:count])
        references = joint_of(box).sample(max(FEWEST_POINTS, 2 * count), *seed, 2)
        # Nothing is to be gained beside a run that crashed, however unsure the model is there.
        crashed = model.crashed.reshape(-1, box.dimension)
        pending = box.to_unit(np.concatenate([runs.points[model.runs :], runs.in_progress, crashed]))

        def safety(unit: Floats) -> Floats:
            """Falls well before runs crash, as their chance does not."""
            return np.clip(0.5 + 0.5 * model.margin(unit), 1e-3, 1)

        score = partial(VarianceReduction, _weighted_processes(model, pending), references, safety, count)
        return box.place_all(search.best(score, candidates, count))

    def is_met(self, model: LearnedRecord) -> bool:
        # The first round's estimate rests on a handful of samples.
        is_trusted = len(model.levels) > 1 or model.is_table or not self.rounds(model.runs)
        return bool(self.settings.tol and is_trusted and model.levels[-1].error_estimate <= self.settings.tol)

    def answered(self, model: LearnedRecord) -> LearnedRecord:
        if self.settings.tol is None:
            return model
        return replace(model, status="tolerance met" if self.is_met(model) else "tolerance missed")


def _weighted_processes(model: LearnedRecord, pending: Floats) -> list[tuple[GaussianProcess, Floats]]:
    """Each with what its columns weigh in the outputs' relative errors. They are copies, whose factors are not kept."""
    surrogate, spread = model.learned, pooled_spreads(model.spreads(), model.output_names)
    weights = ((surrogate.outputs.loadings / np.where(spread > 0, spread, 1)) ** 2).sum(axis=1)
    ends = np.cumsum([len(group[0].mean) for group in surrogate.groups])
    counts = np.ones(len(ends))
    if len(ends) > MOST_GROUPS:
        squares = weights * known_rms(model.unseen_errors) ** 2
        counts = _sampled(np.array([own.sum() for own in np.split(squares, ends[:-1])]))
    per_group = zip(surrogate.groups, np.split(weights, ends[:-1]), counts, strict=True)
    return [(one.with_pending(pending), count * own) for group, own, count in per_group if count for one in group]


def _sampled(errors: Floats) -> Floats:
    """For how many groups each stands, in a systematic sample by their squared errors; 0 if it is not in it."""
    chances = errors + 1e-3 * errors.mean() + 1e-300
    chances *= MOST_GROUPS / chances.sum()
    return np.diff(np.floor(np.cumsum([0.5, *chances]))) / chances
