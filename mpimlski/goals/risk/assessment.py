"""All that is known of the probability: the model's figure, and what the model cannot see."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, ndtr

from mpimlski.goals.risk.safety import Safety
from mpimlski.goals.risk.survey import FLOOR, NORMAL_95, THOROUGH, Estimate, Survey

RAREST = 1e-9
"""The least probability that is sought."""
PRECISION = 0.007
"""The sampling's relative standard deviation, unless --tol needs less."""


@dataclass(frozen=True)
class Assessment:
    survey: Survey
    with_crashes: Estimate
    """Crashes count as failures."""
    without_crashes: Estimate
    unforeseen: float
    """The probability of failures and crashes that the model does not describe."""

    @property
    def safety(self) -> Safety:
        return self.survey.safety

    @property
    def is_bound(self) -> bool:
        """Whether the model's figure means nothing: it shows no failure, or none that it or a run is sure of."""
        if self.safety.is_clipped.any():
            return True
        is_seen = self.safety.has_failed.any() or self.safety.has_crashes
        return self.with_crashes.probability < FLOOR or (not is_seen and self.with_crashes.low < FLOOR)

    @property
    def interval(self) -> tuple[float, float]:
        beyond = self.safety.space.beyond
        high = min(max(self.with_crashes.high, FLOOR) + beyond + self.unforeseen, 1.0)
        if self.is_bound:
            return 0.0, high
        return max(self.without_crashes.low - beyond, 0.0), high

    @property
    def probability(self) -> float:
        return self.interval[1] if self.is_bound else self.with_crashes.probability

    @property
    def relative_width(self) -> float:
        low, high = self.interval
        return (high - low) / self.probability

    def is_within(self, tol: float) -> bool:
        """Whether more runs are of no use for this relative width: not against noise, cut tails or crashes."""
        if self.is_bound:
            return self.with_crashes.high + self.unforeseen < RAREST / 10
        own = self.with_crashes
        if self.survey.is_noisy and not self.unforeseen:
            return True
        sampling = 2 * NORMAL_95 * own.sampling_error
        mendable = (own.high + self.unforeseen - own.low - sampling) / own.probability
        lasting = self.relative_width - mendable
        return self.relative_width <= tol or (lasting > tol / 2 and mendable <= tol)


def assess(safety: Safety, tol: float | None, random: np.random.Generator) -> Assessment:
    survey = Survey(safety, THOROUGH, random)
    precision = PRECISION if tol is None else min(PRECISION, tol / 16)
    return Assessment(survey, *survey.precise(precision), _unforeseen(safety))


def surprising_crashes(safety: Safety) -> int:
    """Those that lie where the model expects success, as when a machine fails."""
    if not safety.has_crashes:
        return 0
    return int((safety.values(safety.crash_z)[:, -1] >= 0).sum())


def _unforeseen(safety: Safety) -> float:
    """What the model leaves out.

    A failing run that it ignores stands for a flat limit through it. Crashes that it does not expect, and a change in
    an output that has shown none, get Clopper and Pearson's bound on their rate.
    """
    failing = safety.ignored[safety.has_failed[safety.ignored].any(axis=1)]
    bound = float(ndtr(-np.linalg.norm(safety.run_z[failing], axis=1)).sum())
    surprises, runs = surprising_crashes(safety), safety.model.runs
    if surprises or safety.is_flat.any():
        bound += float(betaincinv(surprises + 1, runs - surprises, 0.95))
    return bound
