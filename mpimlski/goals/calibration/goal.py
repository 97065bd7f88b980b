"""Runs go where the posterior is, and where the model cannot yet rule out another fit."""

from collections.abc import Callable, Sequence

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.errors import InputError
from mpimlski.goals.answer import Answer
from mpimlski.goals.calibration.answer import answer_of
from mpimlski.goals.calibration.inference import Inference
from mpimlski.goals.calibration.measurements import Measurements
from mpimlski.goals.calibration.posterior import run_densities
from mpimlski.goals.calibration.survey import Survey
from mpimlski.goals.question import Question
from mpimlski.goals.search import Search
from mpimlski.inputs.box import Box
from mpimlski.methods.learned.record import LearnedRecord
from mpimlski.methods.learned.settings import FEWEST_SAMPLES, LearnedSettings
from mpimlski.samples import Runs

RIVAL_SHARE = 0.3
RIVAL_DOUBT = 2.0
"""A point is worth a run if it would fit were the model wrong by so many error bars."""
RIVALS_UNTIL = 0.85
"""Of the budget. A fit that is found later could not be resolved."""
WORTH_A_RUN, WORTH_THE_LAST_RUN = 1.0, 1e-3
"""Gains in chi-square."""


class Calibration(Question):
    growth = 1.6

    def __init__(self, box: Box, settings: LearnedSettings, match: Callable[[Sequence[str]], Measurements]) -> None:
        """`match` gives the measurements for the outputs' names."""
        super().__init__(box, settings)
        self._match = match
        self._measurements: Measurements | None = None
        self._last_survey: Survey | None = None

    def check(self, output_names: Sequence[str]) -> None:
        self._measurements = self._match(output_names)

    def first_round(self) -> int:
        return max(FEWEST_SAMPLES, min(max(16, 5 * self.box.dimension), (self.settings.budget or 0) // 2))

    def later_round(self, done: int) -> int:
        """The last run has a round of its own, to confirm the best fit."""
        left = (self.settings.budget or 0) - done
        return max(1, min(left - 1, max(4, self.box.dimension, done // 6)))

    def reserve(self, runs: Runs, free_ranks: int) -> int:
        return max(free_ranks, self.later_round(runs.started))

    def next_sites(self, model: LearnedRecord, runs: Runs, count: int, search: Search) -> Floats:
        if not model.learned.groups or not self._has_whole_run(model):
            return self.first_sites(runs, count)
        survey, box, budget = self._survey(model), self.box, self.settings.budget or 0
        random = np.random.default_rng([self.settings.seed, runs.started])
        taken = box.to_unit(np.concatenate([runs.points, runs.in_progress, runs.dropped.reshape(-1, box.dimension)]))
        sites = taken[:0]
        worth = WORTH_THE_LAST_RUN if runs.started + count >= budget else WORTH_A_RUN
        if survey.gain > worth and np.abs(taken - survey.peak).max(axis=1).min() > 1e-9:
            sites = survey.peak[None]
        if runs.started < RIVALS_UNTIL * budget:
            most = min(int(RIVAL_SHARE * count + random.random()), count - len(sites))
            sites = np.concatenate([sites, survey.rival_sites(np.concatenate([taken, sites]), most, RIVAL_DOUBT)])
        rest = survey.posterior_sites(np.concatenate([taken, sites]), count - len(sites), random)
        points = box.place_all(np.concatenate([sites, rest]))
        return points if len(points) else self.first_sites(runs, count)

    def is_met(self, model: LearnedRecord) -> bool:
        tol = self.settings.tol
        if tol is None or model.runs < 1.5 * self.first_round() or not self._has_whole_run(model):
            return False
        survey = self._survey(model)
        return survey.shift(survey.errors) <= tol and survey.gain <= WORTH_A_RUN and not (survey.rivals[1] < 1).any()

    def progress(self, model: LearnedRecord) -> str:
        if not self._has_whole_run(model):
            return f"{model.runs:5,} runs: none has all the outputs that were measured"
        survey = self._survey(model)
        if self.measurements.pool_members:
            misfit = f"RMS residual {np.sqrt(np.mean((survey.best_predicted - self.measurements.values) ** 2)):.4g}"
        else:
            misfit = f"chi-square {self.measurements.chi_square(survey.best_predicted):.4g}"
        return f"{model.runs:5,} runs: best {misfit}, model's error {survey.shift(survey.errors):.2g} deviations"

    def answer(self, model: LearnedRecord, locate: Callable[[Floats], str]) -> Answer:
        if not self._has_whole_run(model):
            failure = "no run has all the outputs that were measured; see `mpimlski runs`, or measure fewer"
            return Answer(question="calibrate", facts={}, summary={}, failure=failure)
        is_final = not self.rounds(model.runs) or model.is_table or self.is_met(model)
        return answer_of(Inference(self._survey(model), self.settings.seed, is_final), locate, self.settings.tol)

    @property
    def measurements(self) -> Measurements:
        if self._measurements is None:
            raise InputError("no run has succeeded, so nothing can be compared with --measured; try --trial")
        return self._measurements

    def _has_whole_run(self, model: LearnedRecord) -> bool:
        return bool(np.isfinite(run_densities(model, self.measurements)).any())

    def _survey(self, model: LearnedRecord) -> Survey:
        last = self._last_survey
        if last is None or last.model.learned is not model.learned or last.model.runs != model.runs:
            last = self._last_survey = Survey(model, self.measurements, self.settings.seed)
        return last
