"""What a run is worth: the logarithm of its expected improvement, times the chance that every limit holds.

    score(x) = log(s h((best - m) / s)) + sum_k log Phi((ceiling_k - m_k) / s_k),    h(z) = phi(z) + z Phi(z)

for the guides' means m and deviations s. While no run is feasible there is no best, and the sum stands alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.goals.optimum.guide import Guide

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class Improvement:
    guides: list[Guide]
    """The objective's, then those of the limits."""
    ceilings: Floats
    """For each guide, in its warped units. The first is the best cost so far, or infinite."""
    wariness: Floats
    """For each guide, the deviations by which it must stay under its ceiling."""
    daring: float = 1.0
    """Scales the objective's deviation."""

    def __call__(self, x: Floats, slopes: bool = False) -> tuple[Floats, Floats]:
        """The scores (n,), and their derivatives (n, d) or zeros."""
        scores, derivatives = np.zeros(len(x)), np.zeros(x.shape)
        for number, (guide, ceiling) in enumerate(zip(self.guides, self.ceilings, strict=True)):
            if np.isinf(ceiling):
                continue
            belief = guide.believe(x, slopes)
            deviation = belief.deviation if number else self.daring * belief.deviation
            z = (ceiling - belief.mean) / deviation
            term, by_z = log_chance(z - self.wariness[number]) if number else log_improvement(z)
            by_log_deviation = -by_z * z
            if not number:
                term += np.log(deviation)
                by_log_deviation += 1
            scores += term
            if slopes:
                derivatives += (by_log_deviation / belief.deviation)[:, None] * belief.deviation_slopes
                derivatives -= (by_z / deviation)[:, None] * belief.mean_slopes
        return scores, derivatives

    def means(self, x: Floats) -> Floats:
        """(n, guides)."""
        return np.column_stack([guide.believe(x).mean for guide in self.guides])

    def with_daring(self, daring: float) -> "Improvement":
        return replace(self, daring=daring)

    def with_pending(self, x: Floats) -> "Improvement":
        """As if runs at these points had given what the guides expect."""
        if not len(x):
            return self
        means = self.means(x)
        expected = means[(means[:, 1:] <= self.ceilings[1:]).all(axis=1), 0]
        ceilings = np.concatenate([[expected.min(initial=self.ceilings[0])], self.ceilings[1:]])
        return replace(self, guides=[guide.with_pending(x) for guide in self.guides], ceilings=ceilings)


def log_chance(z: Floats) -> tuple[Floats, Floats]:
    """log Phi(z), and its derivative."""
    from scipy.special import erfcx, log_ndtr  # slow to import

    return log_ndtr(z), np.sqrt(2 / np.pi) / erfcx(-np.minimum(z, 30) / np.sqrt(2))


def log_improvement(z: Floats) -> tuple[Floats, Floats]:
    """log h(z), and its derivative Phi / h. Far below 0, where its terms cancel, h / Phi tends to 1 / |z|."""
    logarithm, hazard = log_chance(z)
    ratio = np.where(z > -1e3, hazard + z, -1 / np.minimum(z, -1))
    return logarithm + np.log(ratio), 1 / ratio
