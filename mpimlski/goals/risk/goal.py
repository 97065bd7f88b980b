"""The goal of `risk`."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from mpimlski.arrays import Floats
from mpimlski.errors import InputError
from mpimlski.goals.answer import Answer
from mpimlski.goals.question import Question
from mpimlski.goals.risk.assessment import RAREST, Assessment, assess
from mpimlski.goals.risk.normal import NormalSpace
from mpimlski.goals.risk.safety import Safety
from mpimlski.goals.risk.scouts import confirming, extremes, scouting
from mpimlski.goals.risk.sites import probing, refining
from mpimlski.goals.risk.survey import FLOOR, QUICK, Survey
from mpimlski.goals.risk.wording import answer_from, describe_round
from mpimlski.goals.search import Search
from mpimlski.inputs.box import Box
from mpimlski.inputs.conditions import Condition, parse_conditions
from mpimlski.methods.learned.record import LearnedRecord
from mpimlski.methods.learned.settings import LearnedSettings
from mpimlski.samples import Runs

FIRST_WIDTH, FIRST_REACH = 1.6, 3.0
"""The first sites are spread so many times as wide; among few inputs wider still, to reach this distance in z."""
FIRST_LEVELS = 8
"""The first probe goes out to a probability of 3e-6, and each later one a level farther."""
YOUNG, GROWN, SETTLED = 0.7, 0.25, 0.1
"""Relative widths of the interval."""
FEWEST_AIMED = 12
"""Runs after the first round, before the interval may end the search."""


class FailureProbability(Question):
    polish = 10

    def __init__(self, box: Box, settings: LearnedSettings, fails_if: Sequence[str]) -> None:
        super().__init__(box, settings)
        self._texts = fails_if
        self._surveyed: Survey | None = None
        self._assessed: Assessment | None = None

    @cached_property
    def _space(self) -> NormalSpace:
        return NormalSpace(self.box)

    def first_round(self) -> int:
        return max(8, self.box.dimension + 3)

    def later_round(self, done: int) -> int:
        return max(1, done // 12)

    def reserve(self, runs: Runs, free_ranks: int) -> int:
        return max(free_ranks, self.later_round(runs.started))

    def check(self, output_names: Sequence[str]) -> None:
        conditions = self._conditions(output_names)
        choices = {self.box.names[axis] for axis in self.box.choices}.difference(output_names)
        for condition in conditions:
            if named := sorted(condition.names & choices):
                raise InputError(
                    f"--fails-if is {condition.text!r}, but {named[0]} is a choice and no number; leave it out"
                )
        if all(condition.names.isdisjoint(output_names) for condition in conditions):
            raise InputError(
                f"--fails-if '{conditions[0].text}' names no output, so that runs cannot tell anything; "
                f"compare one, such as {output_names[0]}"
            )

    def spread(self, uniform: Floats) -> Floats:
        width = max(FIRST_WIDTH, FIRST_REACH / np.sqrt(self.box.dimension))
        return self._space.to_unit(width * ndtri(uniform))

    def next_sites(self, model: LearnedRecord, runs: Runs, count: int, search: Search) -> Floats:
        if runs.started < self.first_round():
            return self.first_sites(runs, count)
        survey, space = self._survey(model), self._space
        random = np.random.default_rng([self.settings.seed, runs.started, 2])
        unknown = [runs.points[model.runs :], runs.in_progress, runs.dropped.reshape(-1, space.dimension)]
        pending = space.from_unit(self.box.to_unit(np.concatenate(unknown)))
        share = self._share_of_scouts(model)
        scouts = int(share * (runs.started + count)) - int(share * runs.started)
        sites = confirming(survey.safety, pending, count, random)
        if (aimed := count - scouts - len(sites)) > 0:
            sites = np.concatenate([sites, self._aimed(survey, np.concatenate([pending, sites]), aimed, random)])
        others = scouting(survey, np.concatenate([pending, sites]), count - len(sites), random)
        return space.points(np.concatenate([sites, others]))

    def _share_of_scouts(self, model: LearnedRecord) -> float:
        """The runs that look for other modes: more, as less is left to learn of those that are known."""
        survey, tol = self._survey(model), self.settings.tol or 0.0
        rough = survey.rough()
        if rough.relative_width() < tol / 2 and self._awaits_scouts(model):
            return 1.0
        if rough.relative_width() < max(SETTLED, tol) or rough.high < RAREST / 10:
            return 1 / 2
        if rough.relative_width() < GROWN or survey.is_noisy:
            return 1 / 5
        return 0.0

    def _aimed(self, survey: Survey, pending: Floats, count: int, random: np.random.Generator) -> Floats:
        safety, rough = survey.safety, survey.rough()
        if safety.is_flat.all() and not safety.has_crashes:
            return pending[:0]
        if rough.probability < FLOOR and not safety.has_failed.any():
            levels = FIRST_LEVELS + max(safety.model.runs - self.first_round(), 0)
            return probing(safety, levels, pending, count, random)
        return refining(survey, rough.relative_width() > YOUNG, pending, count, random)

    def is_met(self, model: LearnedRecord) -> bool:
        """Whether the scouts are back, and the interval is as narrow as asked, but for what no run can mend."""
        tol = self.settings.tol
        if tol is None or self._awaits_scouts(model):
            return False
        survey = self._survey(model)
        rough = survey.rough()
        if rough.relative_width() > 1.2 * tol and rough.high > RAREST / 10 and not survey.is_noisy:
            return False
        return self._assessment(model).is_within(tol)

    def _awaits_scouts(self, model: LearnedRecord) -> bool:
        if model.runs < self.first_round() + FEWEST_AIMED:
            return True
        survey, nowhere, random = self._survey(model), np.zeros((0, self.box.dimension)), np.random.default_rng(0)
        return bool(len(confirming(survey.safety, nowhere, 1, random)) or len(extremes(survey, nowhere, random)))

    def progress(self, model: LearnedRecord) -> str:
        return describe_round(self._survey(model))

    def answer(self, model: LearnedRecord, locate: Callable[[Floats], str]) -> Answer:
        return answer_from(self._assessment(model), self.settings, locate)

    def _conditions(self, output_names: Sequence[str]) -> list[Condition]:
        conditions = parse_conditions("fails-if", self._texts, (*self.box.all_names, *output_names))
        return list({condition.text: condition for condition in conditions}.values())

    def _survey(self, model: LearnedRecord) -> Survey:
        if self._surveyed is None or self._surveyed.safety.model is not model:
            safety = Safety(model, self._conditions(model.output_names), self._space)
            self._surveyed = Survey(safety, QUICK, np.random.default_rng([self.settings.seed, model.runs, 0]))
        return self._surveyed

    def _assessment(self, model: LearnedRecord) -> Assessment:
        if self._assessed is None or self._assessed.safety.model is not model:
            safety = Safety(model, self._conditions(model.output_names), self._space)
            random = np.random.default_rng([self.settings.seed, model.runs, 1])
            self._assessed = assess(safety, self.settings.tol, random)
        return self._assessed
