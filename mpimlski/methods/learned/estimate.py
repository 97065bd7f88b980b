"""The error to expect at a fresh point: the calibrated error bars, averaged over where the model will be used."""

import numpy as np

from mpimlski.arrays import Floats, rms
from mpimlski.methods.learned.outputs import known_rms, spreads
from mpimlski.methods.learned.record import LearnedRecord
from mpimlski.methods.learned.regression import Learned
from mpimlski.methods.learned.settings import FEWEST_SAMPLES
from mpimlski.parallel.team import Team
from mpimlski.sampling.maximin import distances

LEAST_SHARE = 0.2
"""Of the errors at unseen rows, which may be harder than fresh points: no estimate is lower."""
MOST_ROWS = 5000
SLABS = 4
"""The probes are shared in so many parts: always the same, so that the rounding is too."""


def estimate_errors(record: LearnedRecord, learned: Learned, probes: Floats, team: Team) -> Floats:
    """Per output, over its standard deviation. Collective."""
    surrogate, chance = record.learned, record.crash_model.success(probes) ** 4
    own = [
        (k, surrogate.deviations(slab))
        for k, slab in list(enumerate(np.array_split(probes, SLABS)))[team.rank :: team.size]
    ]
    deviations = np.concatenate([slab for _, slab in sorted(team.concatenate(own), key=lambda pair: pair[0])])
    weights = np.where(np.isnan(learned.unseen.errors), np.nan, learned.weights)
    unseen = known_rms(
        surrogate.outputs.changes(learned.unseen.errors * np.sqrt(weights / np.nanmean(weights, axis=0)))
    )
    is_constant = ~surrogate.outputs.loadings.any(axis=0)
    spread = np.where(is_constant, 1, _spread(record, probes, chance))
    least = LEAST_SHARE * np.minimum(unseen / np.maximum(spread, record.spreads()), 1)
    estimates = np.where(is_constant, 0, np.maximum(rms(deviations, chance) / spread, least))
    is_unknown = np.count_nonzero(~np.isnan(record.samples), axis=0) < FEWEST_SAMPLES
    return team.broadcast(np.where(is_unknown, 1.0, estimates))


def _spread(record: LearnedRecord, probes: Floats, chance: Floats) -> Floats:
    """The model's own over the probes, with the noise; but near that of the samples, should the model be wild."""
    predicted = record.learned.values(probes)
    own = np.hypot(rms(predicted - chance @ predicted / chance.sum(), chance), record.noise())
    # Samples that crowd in one place vary less, or more, than those nearest to the probes.
    closest = distances(probes, record.box.to_unit(record.points[:MOST_ROWS])).argmin(axis=1)
    rows, counts = np.unique(closest, return_counts=True)
    near = record.samples[rows]
    if np.isnan(near).any():
        near_spread = spreads(record.samples[closest])
    else:  # each row once, since there may be thousands of outputs
        near = near - near.max(axis=0)
        near_spread = rms(near - (counts / counts.sum()) @ near, counts)
    sampled = np.array([record.spreads(), near_spread])
    return np.clip(own, np.maximum(sampled.min(axis=0) / 2, sampled.max(axis=0) / 100), sampled.max(axis=0))
