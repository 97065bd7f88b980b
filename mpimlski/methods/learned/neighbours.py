"""Which rows lie so close to each other, or so much in line, that one gives the other away."""

import numpy as np

from mpimlski.arrays import Floats, Ints
from mpimlski.sampling.maximin import distances, maximin, nearest

COPY = 1e-3
"""On the unit cube: the same run, written with fewer digits, may come back so far away."""
STEEPEST = 20
"""In standard deviations per width of the box. Copies whose values differ by more show noise."""
SAME_LEVEL = 1e-6
LINK = 0.5
"""Of the distance from a fresh point to its nearest row: rows this close belong to one cluster."""
MOST_COMPANIONS = 600
CELLS = 9


class Neighbours:
    def __init__(self, unit: Floats, probes: Floats) -> None:
        self._unit, self._ends = unit, np.array([unit.min(axis=0), unit.max(axis=0)])
        self._is_continuous = np.array([len(np.unique(column)) > 0.9 * len(column) for column in probes.T])
        """Along any other axis a fresh point too is on the level of some rows."""
        self.fresh = float(np.median(nearest(probes[:256], unit)))
        """The distance from a point at which the model will be used to its nearest row."""
        self.weights = np.empty(len(unit))
        """What each row counts for: the rows of a tight cluster share one vote."""
        self._sites = np.empty(len(unit))
        self._clusters = np.arange(len(unit))
        for row in range(len(unit)):
            apart = self._from(row)
            is_linked = apart <= LINK * self.fresh
            self.weights[row] = 1 / np.count_nonzero(is_linked)
            self._sites[row] = 1 / np.count_nonzero(apart <= 0.1 * self.fresh)
            linked = self._clusters[is_linked]
            if linked.min() < linked.max():
                self._clusters[np.isin(self._clusters, linked)] = linked.min()

    def _from(self, row: int) -> Floats:
        steps = self._unit - self._unit[row]
        return np.sqrt(np.einsum("ij,ij->i", steps, steps))

    def sites(self, rows: Ints) -> int:
        """How many places these rows stand for."""
        return min(len(rows), round(self._sites.sum()))

    def companions(self, row: int) -> Ints:
        """The rows that a fresh point would not have: those nearer than any is to it, and those on the same level."""
        apart, count = self._from(row), len(self._unit)
        is_level = np.abs(self._unit - self._unit[row]) < SAME_LEVEL
        is_level &= self._is_continuous
        # A level that holds over a third of the rows cannot be spared; nor the outermost, as fresh points lie within.
        is_inner = np.abs(self._unit[row] - self._ends).min(axis=0) > SAME_LEVEL
        shared = is_level[:, is_inner & (is_level.sum(axis=0) <= count / 3)].sum(axis=1)
        found = np.flatnonzero((shared > 0) | (apart < self.fresh))
        found = found[found != row]
        found = found[np.lexsort((apart[found], -shared[found], apart[found] > LINK * self.fresh))]
        return found[: min(MOST_COMPANIONS, count // 2)]

    def last_clusters(self, rows: Ints, count: int) -> np.ndarray:
        """Which of these rows make up the last whole clusters, with about `count` rows in all."""
        clusters = self._clusters[rows]
        for label in np.flatnonzero(np.bincount(clusters) > len(rows) / 4):  # a path, or lines that cross
            own = np.flatnonzero(clusters == label)
            unit = self._unit[rows[own]]
            middles = unit[np.sort(maximin(unit, CELLS)[0])]
            clusters[own] = self._clusters[rows].max() + 1 + CELLS * label + distances(unit, middles).argmin(axis=1)
        _, firsts, places, sizes = np.unique(clusters, return_index=True, return_inverse=True, return_counts=True)
        order = np.argsort(-firsts)
        taken = np.cumsum(sizes[order]) - sizes[order] / 2 <= count
        taken[0], taken[-1] = True, False
        return np.isin(places, order[taken])


def copies(unit: Floats, table: Floats) -> np.ndarray:
    """Which rows only repeat an earlier one, but for rounding."""
    spread = max(float(np.linalg.norm(table.std(axis=0))), 1e-300)
    radius = min(COPY, 0.02 * len(unit) ** (-1 / unit.shape[1]))
    is_copy = np.zeros(len(unit), dtype=bool)
    along = unit @ np.full(unit.shape[1], unit.shape[1] ** -0.5)
    for row in range(1, len(unit)):
        near = np.flatnonzero((np.abs(along[:row] - along[row]) <= radius) & ~is_copy[:row])
        if len(near):
            apart = np.linalg.norm(unit[near] - unit[row], axis=1)
            change = np.linalg.norm(table[near] - table[row], axis=1) / spread
            is_copy[row] = np.any((apart <= radius) & (change <= STEEPEST * apart + 1e-5))
    return is_copy
