"""Finding a rare event: subset simulation (Au and Beck, 2001), in standard normal variables."""

from collections.abc import Callable

import numpy as np

from mpimlski.arrays import Floats

Score = Callable[[Floats], Floats]
"""From z (n, d) to (n,). The event is a score below 0."""
COPIES = 5
"""Each level keeps one particle in so many."""
MOST_LEVELS = 18
"""They reach a probability of 3e-13."""
MOVES = 4
BEST_ACCEPTANCE = 0.4
TELLING = 3.5
"""The event lies in those directions in which the particles' mean square is above this."""


def descend(score: Score, dimension: int, count: int, random: np.random.Generator) -> Floats:
    """Particles that follow the distribution within the event; or, if it is too rare, where the score is lowest."""
    return _Particles(score, random.standard_normal((count, dimension)), random).descend(MOST_LEVELS, floor=0.0)


def lowest(score: Score, dimension: int, count: int, levels: int, random: np.random.Generator) -> Floats:
    """Particles that follow the distribution where the score is lowest, in a region of probability COPIES^-levels."""
    particles = _Particles(score, random.standard_normal((count, dimension)), random)
    return particles.descend(min(levels, MOST_LEVELS), floor=-np.inf)


def settle(score: Score, starts: Floats, count: int, random: np.random.Generator) -> Floats:
    """Particles that have drifted from those starts that are in the event, towards its likelier parts nearby."""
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
        self.z, self._scores = z, score(z)
        self._steps = [0.6, 0.8]
        """Of the moves in all directions, and of those across the event's own."""

    def descend(self, levels: int, floor: float) -> Floats:
        count, earlier = len(self.z), np.inf
        for _ in range(levels):
            level = max(np.sort(self._scores)[count // COPIES], floor)
            is_kept = self._scores < level
            if not is_kept.any() or level >= earlier:  # the score is flat
                break
            rows = np.resize(self._random.permutation(np.flatnonzero(is_kept)), count)
            self.z, self._scores = self.z[rows], self._scores[rows]
            self.move(level)
            if level == floor:
                break
            earlier = level
        return self.z

    def move(self, level: float) -> None:
        """Steps towards a rare event must be short, so every other move goes across its directions, and far."""
        for number in range(MOVES):
            squares, axes = np.linalg.eigh(self.z.T @ self.z / len(self.z))
            if number % 2 and squares.min() < TELLING < squares.max():
                self._steps[1] = self._step(level, axes[:, squares < TELLING], self._steps[1])
            else:
                self._steps[0] = self._step(level, axes, self._steps[0])

    def _step(self, level: float, axes: Floats, step: float) -> float:
        """Along the axes, sqrt(1 - step^2) z + step * noise keeps the standard normal, so only the level can refuse it.

        Returns a better step.
        """
        along = self.z @ axes
        change = (np.sqrt(1 - step**2) - 1) * along + step * self._random.standard_normal(along.shape)
        proposed = self.z + change @ axes.T
        found = self._score(proposed)
        is_taken = found < level
        self.z = np.where(is_taken[:, None], proposed, self.z)
        self._scores = np.where(is_taken, found, self._scores)
        return min(step * float(np.exp(is_taken.mean() - BEST_ACCEPTANCE)), 1.0)
