"""This module finds rare events by subset simulation (Au and Beck, 2001), in standard normal variables."""

from collections.abc import Callable

import numpy as np

from mpimlski.ab import off
from mpimlski.arrays import Floats

Score = Callable[[Floats], Floats]
"""Such a function maps z (n, d) to (n,). The event is a score below 0."""
COPIES, MOVES = 5, 4
"""Each level keeps one particle in so many, and moves their copies so often. Tuned on the benchmark `risk`."""
MOST_LEVELS = 18
"""It is derived: so many levels reach a probability of 3e-13."""
BEST_ACCEPTANCE = 0.4
"""The step is adapted towards this rate, near that of Papaioannou et al. (2015)."""
IMPORTANT = 3.5
"""The event lies in those directions in which the particles' mean square is above this. Tuned on `risk`."""


def descend(
    score: Score, dimension: int, count: int, random: np.random.Generator, levels: int = MOST_LEVELS, floor: float = 0
) -> Floats:
    """Returns particles that follow the normal distribution where the score is below the `floor`.

    If so many `levels` do not reach that, they lie where it is lowest, in a region of probability COPIES^-levels.
    """
    particles, earlier = _Particles(score, random.standard_normal((count, dimension)), random), np.inf
    for _ in range(min(levels, MOST_LEVELS)):
        level = max(np.sort(particles.scores)[count // COPIES], floor)
        is_kept = particles.scores < level
        if not is_kept.any() or level >= earlier:  # the score is flat
            break
        rows = np.resize(random.permutation(np.flatnonzero(is_kept)), count)
        particles.z, particles.scores = particles.z[rows], particles.scores[rows]
        particles.move(level)
        if level == floor:
            break
        earlier = level
    return particles.z


def settle(score: Score, starts: Floats, count: int, random: np.random.Generator) -> Floats:
    """Returns particles that have drifted from those starts that are in the event towards its likelier parts."""
    starts = starts[score(starts) < 0]
    if not len(starts):
        return starts
    particles = _Particles(score, starts[np.resize(random.permutation(len(starts)), count)], random)
    for _ in range(4):
        particles.move(level=0.0)
    return particles.z


class _Particles:
    def __init__(self, score: Score, z: Floats, random: np.random.Generator) -> None:
        self._score, self._random = score, random
        self.z, self.scores = z, score(z)
        self._step_anywhere, self._step_across = 0.6, 0.8

    def move(self, level: float) -> None:
        """Steps towards a rare event must be short, so every other move goes across its directions, and far."""
        for number in range(MOVES):
            squares, axes = np.linalg.eigh(self.z.T @ self.z / len(self.z))
            if number % 2 and squares.min() < IMPORTANT < squares.max() and not off("across"):
                self._step_across = self._step(level, axes[:, squares < IMPORTANT], self._step_across)
            else:
                self._step_anywhere = self._step(level, axes, self._step_anywhere)

    def _step(self, level: float, axes: Floats, step: float) -> float:
        """Makes a preconditioned Crank-Nicolson move along some axes (Cotter et al., 2013), and returns a better step.

        sqrt(1 - step^2) z + step * noise keeps the standard normal, so only the level can refuse it.
        """
        along = self.z @ axes
        change = (np.sqrt(1 - step**2) - 1) * along + step * self._random.standard_normal(along.shape)
        proposed = self.z + change @ axes.T
        found = self._score(proposed)
        is_taken = found < level
        self.z = np.where(is_taken[:, None], proposed, self.z)
        self.scores = np.where(is_taken, found, self.scores)
        return min(step * float(np.exp(is_taken.mean() - BEST_ACCEPTANCE)), 1.0)
