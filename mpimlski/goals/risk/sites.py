"""Where to run next: at the limit of failure, where the model is in doubt.

Reference points r are drawn by their probability times the chance that the model has them on the wrong side. That
chance falls with the model's deviation, which a run at x shrinks by a known factor. So the run is worth

    gain(x) = sum_r deviation(r) * (1 - sqrt(1 - correlation(x, r)^2))

with each deviation relative to what it was before this round.
"""

import numpy as np

from mpimlski.arrays import Floats, Ints
from mpimlski.goals.risk.correlations import correlations
from mpimlski.goals.risk.safety import Safety
from mpimlski.goals.risk.subset import lowest
from mpimlski.goals.risk.survey import Survey

REFERENCES = 240
PROBES = 100
BOLD, WARY = (0.1, 0.3, 1.0), (0.2, 0.5, 1.5)
"""Equal numbers of references are drawn with the deviations so many times as large.

The small factors keep sites on a young model's limit: by its whole doubt they would stay among likely, safe points.
"""
CAUTION = 4
"""A gain counts by the chance that the run succeeds, to this power."""


def refining(survey: Survey, is_young: bool, pending: Floats, count: int, random: np.random.Generator) -> Floats:
    """At most `count` sites in z, on the limit. `pending` are runs that the model lacks."""
    suspicions = BOLD if is_young else WARY
    each = max(REFERENCES, 3 * count) // len(suspicions)
    drawn = np.concatenate([survey.doubtful(suspicion, each, random) for suspicion in suspicions], axis=1)
    rows, ways = np.unique(drawn, axis=1)
    return _most_telling(survey.safety, survey.z[rows], ways, pending, count)


def probing(safety: Safety, levels: int, pending: Floats, count: int, random: np.random.Generator) -> Floats:
    """While neither a run nor the model shows a failure: far out, where one is likeliest."""

    def hopes(z: Floats) -> Floats:
        values, deviations = safety.with_deviations(z, doubts_unseen=False)
        return (values - deviations)[:, : len(safety.conditions)]

    def score(z: Floats) -> Floats:
        return safety.if_allowed(z, hopes(z).min(axis=1))

    z = lowest(score, safety.space.dimension, max(PROBES, 3 * count), levels, random)
    z = np.unique(z, axis=0)
    return _most_telling(safety, z, hopes(z).argmin(axis=1), pending, count)


def _most_telling(safety: Safety, references: Floats, ways: Ints, pending: Floats, count: int) -> Floats:
    """Those of the references that gain most, one after another. Each is in doubt about its own way to fail."""
    if not len(references) or not count:
        return np.zeros((0, safety.space.dimension))
    taken = np.concatenate([pending, safety.crash_z])
    z = np.concatenate([taken, references])
    doubts = {way: _Doubt(correlations(safety, way, z), len(taken) + np.flatnonzero(ways == way)) for way in set(ways)}
    for row in range(len(taken)):
        for doubt in doubts.values():
            doubt.take(row)
    caution = safety.model.success(safety.space.to_unit(z)) ** CAUTION
    crash_way, chosen = len(safety.conditions), list[int]()
    for _ in range(min(count, len(references))):
        gains = np.zeros(len(z))
        for way, doubt in sorted(doubts.items()):
            # Where crashes begin is learned from a run that crashes too.
            gains += doubt.gains() if way == crash_way else doubt.gains() * caution
        gains[: len(taken)] = -1
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
        for doubt in doubts.values():
            doubt.take(chosen[-1])
    return z[chosen]


class _Doubt:
    """The covariance among the candidates, of which some are this way's references, as sites are taken."""

    def __init__(self, errors: tuple[Floats, Floats], references: np.ndarray) -> None:
        self._covariance, self._noise = errors
        self._references = references

    def gains(self) -> Floats:
        variances = np.maximum(self._covariance.diagonal(), 0) + self._noise + 1e-9
        before = variances[self._references]
        after = before - self._covariance[:, self._references] ** 2 / variances[:, None]
        return np.asarray((np.sqrt(before) - np.sqrt(np.maximum(after, 0))).sum(axis=1))

    def take(self, row: int) -> None:
        update = self._covariance[row] / np.sqrt(max(self._covariance[row, row], 0) + self._noise[row] + 1e-9)
        self._covariance -= np.outer(update, update)
