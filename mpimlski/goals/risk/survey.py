"""The model's probability of failure, and its interval, by importance sampling.

The model's error at a point is taken as deviation * (c * e + sqrt(1 - c^2) * own), where the standard normal e is
common to all points. The interval's ends are the probabilities at e = -DOUBT and DOUBT. The points' own errors
nearly always add to a small probability, so only the upper end has them.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import log_ndtr, ndtr

from mpimlski.arrays import Floats, Ints
from mpimlski.goals.risk.correlations import correlations
from mpimlski.goals.risk.mixture import Mixture
from mpimlski.goals.risk.safety import Safety
from mpimlski.goals.risk.subset import descend, settle

DOUBT = 2.3
"""Student's 97.5% for the ten or so unseen runs that set the size of the error bars."""
LEAST_COMMON = 0.5
"""Of c. The kernel itself may be wrong, and then errs alike in many places."""
COMMON_POINTS = 128
NOISY = 0.4
"""Of the deviations: what is left of them without the noise."""
SURE = 1e3
"""In deviations from the limit."""
NORMAL_95 = 1.96
BATCH = 2**15
MOST_BATCHES = 32
FLOOR = 1e-12
"""The search stops short of rarer failures, so no bound is lower."""


@dataclass(frozen=True)
class Effort:
    particles: int
    samples: int
    """Those that get error bars, which cost several times as much as values."""
    is_thorough: bool


QUICK, THOROUGH = Effort(300, 3000, is_thorough=False), Effort(1500, 20_000, is_thorough=True)


@dataclass(frozen=True)
class Estimate:
    probability: float
    low: float
    high: float
    sampling_error: float
    """One standard deviation."""

    def relative_width(self) -> float:
        return (self.high - self.low) / self.probability if self.probability > 0 else np.inf


class Survey:
    """Weighted points `z`, with the `values` and `deviations` of the safety at each. The weights sum to about 1."""

    def __init__(self, safety: Safety, effort: Effort, random: np.random.Generator) -> None:
        self.safety, self._random = safety, random
        # Until a run has failed, the limit lies beyond all that the error bars were measured on.
        self._doubt = DOUBT if safety.has_failed.any() else 2 * DOUBT
        self._mixture = Mixture(self._clouds(effort), random)
        self.z, ratios = self._draw(effort.samples)
        self.weights = ratios / effort.samples
        self.values, self.deviations = safety.with_deviations(self.z)

    def _draw(self, count: int) -> tuple[Floats, Floats]:
        space = self.safety.space
        z, ratios = self._mixture.draw(count, self._random)
        return z, ratios * space.allows(z) / space.allowed_share

    def _clouds(self, effort: Effort) -> list[tuple[float, Floats]]:
        safety, random = self.safety, self._random
        search = partial(descend, dimension=safety.space.dimension, random=random)
        known = np.concatenate([safety.run_z, safety.crash_z])
        clouds = [
            (1.0, search(self._least, count=effort.particles)),
            (0.6, search(self._least_plausible, count=effort.particles // 2)),
            # Subset simulation can pass by a mode that the runs have already found.
            (0.3, settle(self._least, known, effort.particles // 4, random)),
        ]
        if effort.is_thorough and len(safety.names) > 1:
            for column in range(len(safety.names)):
                own = search(partial(self._one, column), count=effort.particles // 3)
                clouds.append((0.6 / len(safety.names), own))
        return clouds

    def _one(self, column: int, z: Floats) -> Floats:
        return self.safety.if_allowed(z, self.safety.values(z)[:, column])

    def _least(self, z: Floats) -> Floats:
        return self.safety.if_allowed(z, self.safety.values(z).min(axis=1))

    def _least_plausible(self, z: Floats) -> Floats:
        values, deviations = self.safety.with_deviations(z)
        return self.safety.if_allowed(z, (values - self._doubt * deviations).min(axis=1))

    def doubtful(self, suspicion: float, count: int, random: np.random.Generator) -> Ints:
        """Rows and ways (2, at most count), drawn by probability times the chance of being on the wrong side.

        The deviations are taken to be `suspicion` times as large.
        """
        with np.errstate(over="ignore"):
            distances = np.clip(self.values / np.maximum(suspicion * self.deviations, 1e-200), -SURE, SURE)
        # One way matters only where the others do not fail anyway.
        safe = np.maximum(log_ndtr(distances), -30)
        logs = log_ndtr(-np.abs(distances)) + safe.sum(axis=1, keepdims=True) - safe
        logs += np.log(self.weights + 1e-300)[:, None]
        # The largest of these keys are a weighted draw without replacement.
        keys = logs + random.gumbel(size=logs.shape)
        places = np.array(np.nonzero((np.abs(distances) < SURE) & (self.weights > 0)[:, None]))
        return places[:, np.argsort(-keys[tuple(places)], kind="stable")[:count]]

    @cached_property
    def common(self) -> Floats:
        """Per way: c, whose square is the mean correlation of the errors where they matter."""
        common = np.ones(len(self.safety.names))
        rows, ways = self.doubtful(1.0, COMMON_POINTS, np.random.default_rng(0))
        for way in np.flatnonzero(self.safety.has_failed.any(axis=0)).tolist():
            if (ways == way).any():
                mean = correlations(self.safety, way, self.z[rows[ways == way]])[0].mean()
                common[way] = np.sqrt(np.clip(mean, LEAST_COMMON**2, 1))
        return common

    @cached_property
    def is_noisy(self) -> bool:
        """Whether the doubt is mostly the solver's noise, which stays however many runs there are."""
        rows, ways = self.doubtful(1.0, COMMON_POINTS, np.random.default_rng(0))
        if not len(rows):
            return False
        without_noise = self.safety.with_deviations(self.z[rows], noise=False)[1][np.arange(len(rows)), ways]
        return bool(np.mean(without_noise < NOISY * self.deviations[rows, ways]) > 0.9)

    def _fails(self, values: Floats, counts_crashes: bool) -> np.ndarray:
        if counts_crashes or not self.safety.has_crashes:
            return np.asarray((values < 0).any(axis=1))
        return np.asarray((values[:, :-1] < 0).any(axis=1) & (values[:, -1] >= 0))

    def rough(self) -> Estimate:
        """Crashes count as failures. The ends leave out the sampling error of the middle."""
        own = self.weights * self._fails(self.values, counts_crashes=True)
        return self._about(float(own.sum()), _error(own), 0.0, counts_crashes=True)

    def precise(self, precision: float) -> tuple[Estimate, Estimate]:
        """With crashes counted as failures, and as none. It draws until the relative sampling error is `precision`."""
        sums, squares, count = np.zeros(2), np.zeros(2), 0
        for _ in range(MOST_BATCHES):
            z, ratios = self._draw(BATCH)
            values = self.safety.values(z)
            terms = np.array([ratios * self._fails(values, counts_crashes) for counts_crashes in (True, False)])
            sums += terms.sum(axis=1)
            squares += (terms**2).sum(axis=1)
            count += BATCH
            means = sums / count
            errors = np.sqrt(np.maximum(squares / count - means**2, 0) / count)
            if errors[0] <= precision * means[0] or means[0] < FLOOR:
                break
        with_crashes = self._about(means[0], errors[0], errors[0], counts_crashes=True)
        return with_crashes, self._about(means[1], errors[1], errors[1], counts_crashes=False)

    def _about(self, middle: float, error: float, counted_error: float, counts_crashes: bool) -> Estimate:
        """The ends are found as differences from the middle, which are far more precise than either."""
        shift = self._doubt * self.deviations
        if self.safety.has_crashes and not counts_crashes:
            shift[:, -1] *= -1  # the more crashes, the fewer failures are left
        fails = self._fails(self.values, counts_crashes)
        surely = self.weights * self._fails(self.values + self.common * shift, counts_crashes)
        own_deviations = np.maximum(np.sqrt(1 - self.common**2) * self.deviations, 1e-150)
        safe = ndtr((self.values - self.common * shift) / own_deviations)
        chances = 1 - safe[:, : len(self.safety.conditions)].prod(axis=1)
        if self.safety.has_crashes:
            chances *= safe[:, -1]
            if counts_crashes:
                chances += 1 - safe[:, -1]
        # No more can fail than if all the error were common.
        gained = self.weights * np.where(self._fails(self.values - shift, counts_crashes) & ~fails, chances, 0)
        lost = self.weights * fails - surely
        # As a ratio, since a difference cannot come near 0 precisely.
        kept = surely.sum() / max(surely.sum() + lost.sum(), 1e-300)
        low = kept * (middle - NORMAL_95 * float(np.hypot(counted_error, min(_error(lost), _error(surely)))))
        high = middle + gained.sum() + NORMAL_95 * float(np.hypot(counted_error, _error(gained)))
        return Estimate(min(float(middle), 1.0), float(np.clip(low, 0, 1)), min(float(high), 1.0), float(error))


def _error(terms: Floats) -> float:
    """The standard deviation of their sum."""
    return float(terms.std() * np.sqrt(len(terms)))
