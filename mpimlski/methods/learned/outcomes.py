"""Where runs succeed: a learned model of 1 at those that did, and -1 at those that failed."""

import numpy as np

from mpimlski.arrays import Floats, Ints

MOST_RUNS = 1000
SHARPNESS = 4.0


def labels(succeeded: np.ndarray) -> Floats:
    return np.where(succeeded, 1.0, -1.0)[:, None]


def telling_runs(succeeded: np.ndarray) -> Ints:
    """All of them, or of many the first of either kind; the rarer kind may fill half."""
    rank_in_kind = np.where(succeeded, np.cumsum(succeeded), np.cumsum(~succeeded))
    return np.sort(np.argsort(rank_in_kind, kind="stable")[:MOST_RUNS])


def chance(margin: Floats) -> Floats:
    """From that model's value, which passes slowly from -1 to 1 where the outcome changes at once."""
    return np.clip(0.5 + 0.5 * np.tanh(SHARPNESS * margin) / np.tanh(SHARPNESS), 1e-3, 1)
