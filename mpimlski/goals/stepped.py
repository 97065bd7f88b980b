"""This module spends a budget on a goal for a caller who asks for sites and tells results as it pleases."""

from dataclasses import replace

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.goals.sites import TABLE_DIGITS
from mpimlski.goals.strategy import GoalStrategy
from mpimlski.samples import Sites


class SteppedGoalStrategy(GoalStrategy):
    """Gives as many sites as are asked for, and refits whenever a round's worth of runs has been told."""

    def ask(self, free_ranks: int) -> Sites | None:
        self._check_outputs()
        if self._left <= 0:
            return None
        if self._has_a_new_round:
            self._catch_up()
        if self._is_met or not len(points := self._choose(min(free_ranks, self._left))):
            return None
        return self._start(points)

    def tell(self, sites: Sites, values: Floats) -> None:
        """Takes a run at any site. One that was rounded on its way ends the site in progress that it stands for."""
        runs, point = self._runs, sites.all_points()
        distances = np.abs(self._box.to_unit(runs.in_progress) - self._box.to_unit(point)).max(axis=1)
        if distances.min(initial=np.inf) <= 10.0**-TABLE_DIGITS:
            self._runs = replace(runs, in_progress=np.delete(runs.in_progress, distances.argmin(), axis=0))
        super().tell(sites, values)

    def conclude(self) -> bool:
        self._check_outputs()
        self.gaps.clear()
        self._end()
        return self._left + len(self._runs.in_progress) <= 0 or self._is_met or self._has_no_site_left
