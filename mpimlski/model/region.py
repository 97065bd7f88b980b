"""The region that statistics are over: the box, less the part where runs fail."""

from collections.abc import Callable

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.methods.learned.record import LearnedRecord
from mpimlski.methods.record import Record

Chance = Callable[[Floats], Floats]
VOTERS, MOST_RUNS = 7, 4096


class Region:
    """Each limit gives the chance that points of the unit cube belong. A limit that is known exactly gives 0 or 1."""

    def __init__(self, record: Record) -> None:
        self.success = _success(record)
        """None if no run failed."""
        self.limits: dict[str, Chance] = {}
        """By the words that follow "where"."""
        if self.success is not None:
            failed = record.box.to_unit(record.failures()[:MOST_RUNS])
            if (self.success(failed) < 0.5).any():  # lone failures among successes mark no part of the box
                self.limits["runs succeed"] = self.success

    def __str__(self) -> str:
        if self.is_box:
            return "the box"
        return "the part of the box where " + " and ".join(self.limits)

    @property
    def is_box(self) -> bool:
        return not self.limits

    def chance(self, unit: Floats) -> Floats:
        chance = np.ones(len(unit))
        for limit in self.limits.values():
            chance *= limit(unit)
        return chance

    def contains(self, unit: Floats) -> np.ndarray:
        return self.chance(unit) >= 0.5


def _success(record: Record) -> Chance | None:
    failed = record.failures()
    if not len(failed):
        return None
    if isinstance(record, LearnedRecord) and record.outcomes is not None:
        return record.success
    return _vote(record.box.to_unit(record.successes()), record.box.to_unit(failed))


def _vote(succeeded: Floats, failed: Floats) -> Chance:
    """For a model without a classifier: the share of successes among the nearest runs."""
    from scipy.spatial import KDTree  # slow to import

    runs = np.concatenate([succeeded, failed])
    kept = np.random.default_rng(0).permutation(len(runs))[:MOST_RUNS]
    tree = KDTree(runs[kept])
    outcomes = kept < len(succeeded)
    ranks = np.arange(1, min(VOTERS, len(kept)) + 1)
    weights = ranks**-0.5

    def chance(unit: Floats) -> Floats:
        nearest = tree.query(unit, k=ranks)[1]
        return outcomes[nearest] @ weights / weights.sum()

    return chance
