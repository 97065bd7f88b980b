"""Dimension-adaptive choice of blocks on the centre grid, within a budget of samples.

Each round buys the admissible blocks that promise to remove the most squared error per sample. A block's promise
is extrapolated from the surpluses below it, so no samples go on looking ahead. The constants were chosen on the
functions of tools/bench/functions.py.
"""

from itertools import count

import numpy as np

from mpimlski.arrays import ROUND_OFF, Blocks, Floats, Index, is_round_off
from mpimlski.methods.grid.forecast import (
    VANISHED,
    basis_norm,
    finest_rows,
    forecast,
    opened_by,
    total_norm,
)
from mpimlski.methods.grid.interpolation.radial_kernels import GAUSSIAN
from mpimlski.methods.grid.interpolation.surplus import PartialSums
from mpimlski.methods.grid.interpolation.tensor_sum import tensor_sum
from mpimlski.methods.grid.interpolation.terms import Term
from mpimlski.methods.grid.layout.indices import below, block_size, count_nodes, layer
from mpimlski.methods.grid.layout.nodes import NodeSet, rms_by_block
from mpimlski.methods.grid.layout.spacing import Spacing

SURVEY_NODES = 300


def round_size(taken: int, budget: int) -> int:
    """Wide, to keep ranks busy; but it cannot depend on their number, or the model would."""
    return max(32, round(0.15 * taken), min(budget // 16, taken))


class Refinement:
    """Call `propose` and `accept` in turn until nothing is proposed."""

    def __init__(self, dimension: int, budget: int, spacing: Spacing) -> None:
        self._dimension, self._budget, self._spacing = dimension, budget, spacing
        self._sums: PartialSums | None = None
        self._rows: dict[Index, int] = {}
        self._norms = np.zeros((0, 1))
        """Of each block's part of the surrogate, per output."""
        self._terms: list[Term] = []
        self._values: dict[bytes, tuple[int, Floats]] = {}
        self._is_round_off = np.True_
        self._first: Floats | None = None
        self.taken = self._explored = self._rounds = 0

    def frontier(self) -> list[Index]:
        """The blocks that could be added next, coarsest first."""
        opened = {child for index in self._rows for child in opened_by(index, self._rows)}
        return sorted(opened or [(0,) * self._dimension], key=lambda index: (sum(index), index))

    def accept(self, samples: Blocks, fallback: Floats | None) -> None:
        """A crashed sample counts as predicted exactly; at the centre, as `fallback`."""
        if not samples:
            return
        indices = sorted(samples, key=sum)
        together = np.concatenate([samples[index] for index in indices])
        if len(known := together[~np.isnan(together[:, 0])]):
            self._first = known[:1] if self._first is None else self._first
            self._is_round_off &= is_round_off(np.concatenate([self._first, known]))
        if fallback is not None and not self._rows:
            together[0] = fallback
        nodes, outputs = NodeSet(indices, 0), together.shape[1]
        sums = self._sums = self._sums or PartialSums(GAUSSIAN.default_shape, 0, self._spacing, outputs)
        surpluses, has_crashed = together.copy(), len(known) < len(together)
        for index, surplus in nodes.split(surpluses).items():
            partial_sums = np.zeros((self._dimension, *surplus.shape))
            surplus -= sums.predict(index, partial_sums)
            if has_crashed:
                np.nan_to_num(surplus, copy=False)
            partial_sums += surplus
            sums.extend({index: partial_sums})
            self._terms.append(Term(index, GAUSSIAN.default_shape, surplus, new_only=True))
            self._rows[index] = len(self._rows)
        norms = rms_by_block(surpluses, nodes.offsets) * np.array([basis_norm(i, 0) * any(i) for i in indices])[:, None]
        rounding = ROUND_OFF * np.maximum.reduceat(np.abs(np.nan_to_num(together)), nodes.offsets[:-1])
        norms = np.where((norms > rounding) & ~self._is_round_off, norms, 0)
        self._norms, self.taken = np.concatenate([self._norms.reshape(-1, outputs), norms]), self.taken + len(nodes)
        self._rounds += 1

    def values(self, lattice: Floats) -> Floats:
        """The Gaussian surrogate of the blocks so far."""
        outputs = self._terms[0].coefficients.shape[1]
        done, values = self._values.get(lattice.tobytes(), (0, np.zeros((len(lattice), outputs))))
        values = values + tensor_sum(self._terms[done:], outputs, 0, self._spacing).values(lattice)
        self._values[lattice.tobytes()] = len(self._terms), values
        return values

    def spread(self) -> Floats:
        return total_norm(self._norms)

    def expected_error(self, spread: Floats) -> float:
        """Relative to `spread`: the size of the finest corrections, which is more than an honest grid has left."""
        return float((total_norm(self._norms[finest_rows(list(self._rows))]) / spread).max())

    def _chase(self, outliers: tuple[int, ...], room: int) -> list[Index]:
        """Blocks on the suspect inputs alone: the first that has them all, and then the coarsest that are missing."""

        def spread_out(levels: Index) -> Index:
            return tuple(dict(zip(outliers, levels, strict=True)).get(axis, 0) for axis in range(self._dimension))

        chosen: list[Index] = []
        if 3 ** len(outliers) <= room + self.taken:
            chosen = [i for i in sorted(below(spread_out((1,) * len(outliers)), 0), key=sum) if i not in self._rows]
            if 0 < sum(block_size(index, 0) for index in chosen) <= room:
                return chosen
        chosen, left = [], min(room, max(round_size(self.taken, self._budget), room // 3))
        for level in count(1):
            for index in (i for i in map(spread_out, layer(len(outliers), level, 0)) if i not in self._rows):
                if (left := left - block_size(index, 0)) < 0:
                    return chosen
                chosen.append(index)
        raise AssertionError

    def propose(self, room: int, outliers: tuple[int, ...] = ()) -> list[Index]:
        """Blocks of at most `room` nodes. `outliers` are inputs whose interplay the grid is known to have missed."""
        if not self._rows:
            return self._survey(room)
        if outliers and (chosen := self._chase(outliers, room)):
            return chosen
        known, wanted = (list(self._rows), self._norms, self.spread()), round_size(self.taken, self._budget)
        blind = self._blind_spots(forecast(*known).sizes, room) if self._rounds == 1 else []
        result = forecast(*known, blind, wanted, room, self.taken, self._explored)
        self._explored = result.explored
        return blind + result.chosen

    def _survey(self, room: int) -> list[Index]:
        """Whole levels while they are cheap, with every pair of inputs if the budget allows; else the axes alone."""
        dimension, level = self._dimension, 2
        while count_nodes(dimension, level + 1, 0) <= min(self._budget / 10, SURVEY_NODES):
            level += 1
        indices = [index for k in range(level + 1) for index in layer(dimension, k, 0)]
        if count_nodes(dimension, 2, 0) > self._budget / 4:
            indices = [index for index in indices if sum(index) == max(index)][: (room + 1) // 2]
        return indices

    def _blind_spots(self, sizes: Floats, room: int) -> list[Index]:
        """Interactions above a block that vanished, which no forecast can see: pairs, and triples if they are few."""
        vanished = [
            index for index, size in zip(self._rows, sizes.tolist(), strict=True) if size < VANISHED and max(index) == 1
        ]
        blind = sorted({i for parent in vanished for i in opened_by(parent, self._rows) if max(i) == 1}, reverse=True)
        room = min(self._budget // 2, room)
        pairs = [index for index in blind if sum(index) == 2][: room // 4]
        triples = [index for index in blind if sum(index) == 3]
        return pairs + triples * (8 * len(triples) <= min(room - 4 * len(pairs), self._budget / 10, SURVEY_NODES))
