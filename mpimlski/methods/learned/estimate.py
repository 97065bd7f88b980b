"""This module estimates the error at a fresh point, as the RMS of the error bars where the model will be used."""

from functools import partial

import numpy as np

from mpimlski.arrays import Floats, rms
from mpimlski.methods.learned.outputs import spreads
from mpimlski.methods.learned.record import LearnedRecord
from mpimlski.methods.learned.settings import FEWEST_SAMPLES
from mpimlski.methods.learned.tasks import TaskPool

SLABS = 4
"""By convention the probes are shared in so many parts: always the same, so that the rounding is too."""


def estimate_errors(record: LearnedRecord, probes: Floats, pool: TaskPool) -> Floats:
    """Returns each output's estimate over its standard deviation. The call is collective."""
    surrogate, chance = record.learned, record.crash_model.success(probes) ** 4
    slabs = np.array_split(probes, SLABS)
    deviations = np.concatenate(pool.map([partial(surrogate.deviations, slab) for slab in slabs]))
    predicted, inliers = surrogate.values(probes), np.delete(record.samples, list(record.outliers), axis=0)
    # Samples follow the error and not the distribution, so their own spread only bounds a model that is wild.
    modelled = np.hypot(rms(predicted - chance @ predicted / chance.sum(), chance), record.noise())
    spread = np.clip(modelled, spreads(inliers) / 100, record.spreads())
    varies = surrogate.outputs.loadings.any(axis=0)
    estimates = np.divide(rms(deviations, chance), spread, out=np.zeros_like(spread), where=varies)
    is_unknown = np.count_nonzero(~np.isnan(record.samples), axis=0) < FEWEST_SAMPLES
    return pool.team.broadcast(np.where(is_unknown, 1.0, estimates))
