"""The goal of `optimize`."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.goals.answer import Answer
from mpimlski.goals.optimum.aim import Aim, is_feasible, ranking
from mpimlski.goals.optimum.answer import best_run
from mpimlski.goals.optimum.seeker import Seeker
from mpimlski.goals.optimum.space import Space
from mpimlski.goals.question import Question
from mpimlski.goals.search import Search
from mpimlski.inputs.box import Box
from mpimlski.inputs.joint import joint_of
from mpimlski.methods.learned.record import LearnedRecord
from mpimlski.methods.learned.settings import LearnedSettings
from mpimlski.options.optimize import OptimizeOptions
from mpimlski.samples import Runs

FEWEST_RUNS = 3
"""With every cost, for guides to be fitted to."""


class BestDesign(Question):
    growth = 2.0
    """Its own guides choose the sites, so the model need only be fit for a checkpoint."""

    def __init__(self, box: Box, settings: LearnedSettings, options: OptimizeOptions) -> None:
        super().__init__(box, settings)
        self._options = options
        self._aim: Aim
        self._seeker: tuple[int, Seeker] | None = None
        """With the number of finished runs that it is for."""

    def check(self, output_names: Sequence[str]) -> None:
        self._aim = Aim.parse(self._options, self.box, output_names)

    def first_round(self) -> int:
        """Few, since guided runs spread out too while the guides know little."""
        return max(10, self.box.dimension + 4)

    def spread(self, uniform: Floats) -> Floats:
        """A design is chosen, so it follows no distribution."""
        return joint_of(replace(self.box, distributions=())).from_uniform(uniform)

    def next_sites(self, model: LearnedRecord, runs: Runs, count: int, search: Search) -> Floats:
        seeker = self._seeker_for(runs)
        if seeker is None:
            return self.first_sites(runs, count)
        return seeker.next_sites(runs.in_progress, count, self.settings.budget or 0, runs.dropped)

    def progress(self, model: LearnedRecord) -> str:
        aim, costs = self._aim, self._aim.costs(model.points, model.samples)
        best, feasible = costs[ranking(costs)[0]], np.count_nonzero(is_feasible(costs))
        counts = f"{model.runs:5,} runs"
        if aim.limits:
            counts += f", {feasible:,} feasible"
        if len(model.crashed):
            counts += f", {len(model.crashed):,} crashed"
        if feasible:
            return f"{counts}: the best {aim.objective.text} is {aim.sign * best[0]:.7g}"
        return f"{counts}: the nearest {aim.shortfall(best)}"

    def answer(self, model: LearnedRecord, locate: Callable[[Floats], str]) -> Answer:
        crashed = model.crashed.reshape(-1, self.box.dimension)
        values = np.pad(model.samples, ((0, len(crashed)), (0, 0)), constant_values=np.nan)
        seeker = self._seeker_for(Runs(np.concatenate([model.points, crashed]), values, crashed[:0]))
        return best_run(self._aim, model, seeker, locate)

    def _seeker_for(self, runs: Runs) -> Seeker | None:
        """The last is kept, with its guides: a checkpoint's answer is of the runs that the next sites were."""
        if self._seeker is None or self._seeker[0] != runs.finished:
            costs, allowed = self._aim.costs(runs.points, runs.values), self.box.allows(runs.points)
            if np.isfinite(costs).all(axis=1).sum() < FEWEST_RUNS:
                return None
            seeker = Seeker(Space(self.box), runs.points[allowed], costs[allowed], self.settings.seed)
            self._seeker = runs.finished, seeker
        return self._seeker[1]
