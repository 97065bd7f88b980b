"""This module holds the goal of `fit`: the least squared error under the inputs' distribution."""

from functools import partial

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.goals.acquisition.optimiser import AcquisitionOptimiser
from mpimlski.goals.acquisition.variance import VarianceReduction
from mpimlski.goals.emulator import Emulator
from mpimlski.goals.goal import Goal
from mpimlski.goals.sites import candidate_sites
from mpimlski.inputs.curves.summary import pooled_spreads
from mpimlski.inputs.joint import joint_of
from mpimlski.methods.learned.outputs import spreads
from mpimlski.samples import Runs

FEWEST_POINTS = 1024
"""There are at least so many candidates, and as many reference points. Tuned on the benchmark `learned`."""


class AccuracyEverywhere(Goal):
    """Chooses the sites that most reduce the variance, summed over the outputs in units of their spreads."""

    def next_sites(self, runs: Runs, count: int, emulator: Emulator | None, optimiser: AcquisitionOptimiser) -> Floats:
        if emulator is None or not emulator.surrogate.groups:  # which means that all outputs are constant so far
            return self.first_sites(runs, count)
        box, seed, crashes = self.box, (self.settings.seed, runs.started), emulator.crashes
        candidates = candidate_sites(box, runs, max(FEWEST_POINTS, 3 * count), (*seed, 1))
        references = joint_of(box).sample(max(FEWEST_POINTS, 2 * count), *seed, 2)
        spread = pooled_spreads(spreads(emulator.samples), emulator.output_names)
        output_weights = 1 / np.where(spread > 0, spread, 1)
        # Nobody uses the model where runs crash.
        targets = emulator.targets(references, crashes.success(references), output_weights, emulator.pending(runs))
        acquisition = partial(VarianceReduction, targets, count)
        return box.place_all(
            candidates[optimiser.greedy(acquisition, candidates, count, crashes.log_weight(candidates))]
        )

    def is_met(self, emulator: Emulator) -> bool:
        # The first round's estimate rests on a handful of samples.
        is_trusted = emulator.fits > 1 or emulator.is_table or not self.rounds(emulator.runs)
        return bool(self.settings.tol and is_trusted and emulator.error_estimate <= self.settings.tol)

    def status(self, emulator: Emulator) -> str | None:
        if self.settings.tol is None:
            return None
        return "tolerance met" if self.is_met(emulator) else "tolerance missed"
