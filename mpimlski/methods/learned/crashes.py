"""Where runs succeed: a learned model of 1 at those that did, and -1 at those that crashed."""

import numpy as np

from mpimlski.arrays import Floats, Ints
from mpimlski.sampling.maximin import distances

MOST_RUNS = 1000
SHARPNESS = 4.0
NEAREST = 3


def labels(succeeded: np.ndarray) -> Floats:
    return np.where(succeeded, 1.0, -1.0)[:, None]


def telling_runs(succeeded: np.ndarray) -> Ints:
    """All of them, or of many the first of either kind; the rarer kind may fill half."""
    rank_in_kind = np.where(succeeded, np.cumsum(succeeded), np.cumsum(~succeeded))
    return np.sort(np.argsort(rank_in_kind, kind="stable")[:MOST_RUNS])


def ceiling(unit: Floats, succeeded: Floats, crashed: Floats) -> Floats:
    """For that model's value, which may swing back deep among the crashes: below 0 where they are much the nearer."""
    to_success, to_crash = (_mean_distance(unit, runs[:MOST_RUNS]) for runs in (succeeded, crashed))
    return np.maximum(1 + 4 * (to_crash - to_success) / (to_crash + to_success + 1e-300), -1)


def _mean_distance(unit: Floats, runs: Floats) -> Floats:
    """To the nearest few runs, so that one that crashed by chance counts for little."""
    if len(runs) < NEAREST:
        return np.full(len(unit), np.sqrt(unit.shape[1]))
    chunks = np.array_split(unit, len(unit) // 2048 + 1)
    nearest = (np.partition(distances(chunk, runs), NEAREST - 1)[:, :NEAREST] for chunk in chunks)
    return np.concatenate([own.mean(axis=1) for own in nearest])


def chance(margin: Floats) -> Floats:
    """From that model's value, which passes slowly from -1 to 1 where the outcome changes at once."""
    return np.clip(0.5 + 0.5 * np.tanh(SHARPNESS * margin) / np.tanh(SHARPNESS), 1e-3, 1)
