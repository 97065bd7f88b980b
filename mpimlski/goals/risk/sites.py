"""This module chooses sites on the limit states, by the targeted integrated variance (Picheny et al., 2010).

The reference points are drawn by their probability times the chance that the model has them on the wrong side. They
are also the candidates, and each counts by the share of its variance that a run removes. All sites are in z.
"""

from functools import partial

import numpy as np

from mpimlski.ab import off
from mpimlski.arrays import Floats, Ints
from mpimlski.goals.acquisition.optimiser import AcquisitionOptimiser
from mpimlski.goals.acquisition.variance import Target, VarianceReduction
from mpimlski.goals.emulator import variance_targets
from mpimlski.goals.risk.limit_states import LimitStates
from mpimlski.goals.risk.sample import ImportanceSample
from mpimlski.methods.learned.outputs import spreads
from mpimlski.methods.learned.surrogate import LearnedSurrogate
from mpimlski.sampling.subset import descend

# All these constants are tuned on the benchmark `risk`.
REFERENCES, PROBES = 240, 100
INFLATIONS = (0.1, 0.3, 1.0)
"""Equal numbers of references are drawn with the deviations so many times as large.

The small factors keep sites on a young model's limit: by its whole doubt they would stay among likely, safe points.
"""


def doubtful_points(sample: ImportanceSample, count: int, random: np.random.Generator) -> tuple[Floats, Ints]:
    """Returns reference points for so many sites, and the limit state that each is in doubt about."""
    inflations = INFLATIONS if sample.rough.relative_width() > 0.7 or not off("wary") else (0.2, 0.5, 1.5)
    inflations = (1.0,) if off("inflate") else inflations
    each = max(REFERENCES, 3 * count) // len(inflations)
    rows, columns = np.unique(np.hstack([sample.doubtful(own, each, random) for own in inflations]), axis=1)
    return sample.z[rows], columns


def likeliest_to_fail(states: LimitStates, levels: int, count: int, random: np.random.Generator) -> tuple[Floats, Ints]:
    """Returns the same while neither a run nor the model shows a failure: far out, at the least lower bounds."""

    def lower_bounds(z: Floats) -> Floats:
        values, deviations = states.with_deviations(z, doubts_unseen=False)
        return (values - deviations)[:, : len(states.conditions)]

    def score(z: Floats) -> Floats:
        return states.if_allowed(z, lower_bounds(z).min(axis=1))

    z = np.unique(descend(score, states.box.dimension, max(PROBES, 3 * count), random, levels, -np.inf), axis=0)
    return z, lower_bounds(z).argmin(axis=1)


def most_informative(
    states: LimitStates, z: Floats, columns: Ints, pending: Floats, count: int, optimiser: AcquisitionOptimiser
) -> Floats:
    """Returns at most `count` of the reference points z. `pending` are the runs that the model lacks."""
    emulator, targets = states.emulator, list[Target]()
    unit, pending = states.joint.from_normal(z), states.joint.from_normal(pending)
    spread = spreads(emulator.samples)
    for column in np.unique(columns).tolist():
        references = unit[columns == column]
        if column < len(states.conditions):
            is_read = np.isin(np.arange(len(spread)), states.outputs[column])
            output_weights = is_read / np.where(spread > 0, spread, 1)
            weights = _inverse_variances(emulator.surrogate, references, output_weights)
            targets += emulator.targets(references, weights, output_weights, pending)
        elif isinstance(classifier := emulator.crashes.classifier, LearnedSurrogate):
            weights = _inverse_variances(classifier, references, np.ones(1))
            targets += variance_targets(classifier, references, weights, np.ones(1), pending)
    if not targets:
        return z[:0]
    # Where crashes begin is learned from a run that crashes too.
    log_weights = np.where(columns < len(states.conditions), emulator.crashes.log_weight(unit), 0)
    if off("riskweight"):
        log_weights *= 0
    return z[optimiser.greedy(partial(VarianceReduction, targets, count), unit, count, log_weights)]


def _inverse_variances(surrogate: LearnedSurrogate, unit: Floats, output_weights: Floats) -> Floats:
    return 1 / (((surrogate.deviations(unit) * output_weights) ** 2).sum(axis=1) + 1e-100)
