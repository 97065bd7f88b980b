"""Dimension-adaptive choice of blocks on the centre grid, within a budget of samples.

Each round buys the admissible blocks that promise to remove the most squared error per sample. A block's promise
is extrapolated from the surpluses below it, so no samples go on looking ahead. The constants were chosen on the
functions of tools/bench/functions.py.
"""

import heapq
import math
from itertools import count

import numpy as np

from mpimlski.arrays import ROUND_OFF, Blocks, Floats, Index, is_round_off, rms
from mpimlski.grids.indices import below, block_size, count_nodes, layer
from mpimlski.inputs.spacing import Spacing
from mpimlski.kernels import GAUSSIAN
from mpimlski.methods.grid.forecast import VANISHED, Forecast, basis_norm, opened_by, parents_of, total_norm
from mpimlski.solvers.surplus import PartialSums
from mpimlski.solvers.tensor_sum import tensor_sum
from mpimlski.solvers.terms import Term

EXPLORATION = 0.01
"""This share of the samples goes to the coarsest blocks left, whatever they promise."""
SURVEY_NODES = 300


def round_size(taken: int, budget: int) -> int:
    """Wide, to keep ranks busy; but it cannot depend on their number, or the model would."""
    return max(32, round(0.15 * taken), min(budget // 16, taken))


class Refinement:
    """Call `propose` and `accept` in turn until nothing is proposed."""

    def __init__(self, dimension: int, budget: int, spacing: Spacing) -> None:
        self._dimension, self._budget, self._spacing = dimension, budget, spacing
        self._sums: PartialSums | None = None
        self._norms: dict[Index, Floats] = {}
        """Of each block's part of the surrogate, per output."""
        self._terms: list[Term] = []
        self._last: list[Index] = []
        self._frontier: set[Index] = set()
        self._values: dict[bytes, tuple[int, Floats]] = {}
        self._is_round_off = np.True_
        self._first: Floats | None = None
        self.taken = self._explored = self._rounds = 0

    def frontier(self) -> list[Index]:
        """The blocks that could be added next, coarsest first."""
        return sorted(
            self._frontier if self._norms else [(0,) * self._dimension], key=lambda index: (sum(index), index)
        )

    def accept(self, samples: Blocks, fallback: Floats | None) -> None:
        """A failed sample counts as predicted exactly; at the centre, as `fallback`."""
        if not samples:
            return
        self._last = sorted(samples, key=sum)
        together = np.concatenate([samples[index] for index in self._last])
        if len(known := together[~np.isnan(together[:, 0])]):
            self._first = known[:1] if self._first is None else self._first
            self._is_round_off &= is_round_off(np.concatenate([self._first, known]))
        for index in self._last:
            values = samples[index]
            if fallback is not None and not any(index):
                values = fallback[None]
            self._sums = self._sums or PartialSums(GAUSSIAN.default_shape, 0, self._spacing, values.shape[1])
            partial_sums = np.zeros((self._dimension, *values.shape))
            surplus = np.nan_to_num(values - self._sums.predict(index, partial_sums))
            self._sums.extend({index: partial_sums + surplus})
            self._terms.append(Term(index, GAUSSIAN.default_shape, surplus, new_only=True))
            norm, rounding = rms(surplus) * basis_norm(index, 0), ROUND_OFF * np.abs(np.nan_to_num(values)).max(axis=0)
            self._norms[index] = np.where((norm > rounding) & ~self._is_round_off, norm, 0) * any(index)
            self.taken += len(values)
            self._frontier.discard(index)
            self._frontier.update(opened_by(index, self._norms))
        self._rounds += 1

    def values(self, lattice: Floats) -> Floats:
        """The Gaussian surrogate of the blocks so far."""
        outputs = self._terms[0].coefficients.shape[1]
        done, values = self._values.get(lattice.tobytes(), (0, np.zeros((len(lattice), outputs))))
        values = values + tensor_sum(self._terms[done:], outputs, 0, self._spacing).values(lattice)
        self._values[lattice.tobytes()] = len(self._terms), values
        return values

    def spread(self) -> Floats:
        return total_norm(list(self._norms.values()))

    def expected_error(self, spread: Floats) -> float:
        """Relative to `spread`: the size of the finest corrections, which is more than an honest grid has left."""
        inner = {parent for index in self._norms for parent in parents_of(index).values()}
        return float((total_norm([norm for index, norm in self._norms.items() if index not in inner]) / spread).max())

    def _chase(self, suspects: tuple[int, ...], room: int) -> list[Index]:
        """Blocks on the suspect inputs alone: the first that has them all, and then the coarsest that are missing."""

        def spread_out(levels: Index) -> Index:
            return tuple(dict(zip(suspects, levels, strict=True)).get(axis, 0) for axis in range(self._dimension))

        chosen: list[Index] = []
        if 3 ** len(suspects) <= room + self.taken:
            chosen = [i for i in sorted(below(spread_out((1,) * len(suspects)), 0), key=sum) if i not in self._norms]
            if 0 < sum(block_size(index, 0) for index in chosen) <= room:
                return chosen
        chosen, left = [], min(room, max(round_size(self.taken, self._budget), room // 3))
        for level in count(1):
            for index in (i for i in map(spread_out, layer(len(suspects), level, 0)) if i not in self._norms):
                if (left := left - block_size(index, 0)) < 0:
                    return chosen
                chosen.append(index)
        raise AssertionError

    def propose(self, room: int, suspects: tuple[int, ...] = ()) -> list[Index]:
        """Blocks of at most `room` nodes. `suspects` are inputs whose interplay the grid is known to have missed."""
        if not self._norms:
            return self._survey(room)
        if suspects and (chosen := self._chase(suspects, room)):
            return chosen
        forecast = Forecast(self._norms, total_norm(list(self._norms.values())))
        chosen = self._blind_spots(forecast, room) if self._rounds == 1 else []
        bought = sum(block_size(index, 0) for index in chosen)
        promising: list[tuple[float, int, Index]] = []
        coarse: list[tuple[int, Index]] = []

        def offer(index: Index) -> None:
            # Rounded, so that the last bits of a sample cannot reorder blocks that symmetry makes equal.
            worth = float(f"{forecast.promise(index) / math.sqrt(block_size(index, 0)):.4e}")
            heapq.heappush(promising, (-worth, sum(index), index))
            heapq.heappush(coarse, (sum(index), index))

        for index in self._frontier.difference(chosen):
            offer(index)
        while promising and coarse and bought < round_size(self.taken, self._budget):
            exploring = self._explored + block_size(coarse[0][1], 0) < EXPLORATION * (self.taken + bought)
            index = heapq.heappop(coarse)[1] if exploring else heapq.heappop(promising)[2]
            size = block_size(index, 0)
            if index not in forecast.sizes and size <= room - bought:
                chosen.append(index)
                bought += size
                self._explored += size * exploring
                forecast.assume(index)
                for opened in opened_by(index, forecast.sizes):
                    offer(opened)
        return chosen

    def _survey(self, room: int) -> list[Index]:
        """Whole levels while they are cheap, with every pair of inputs if the budget allows; else the axes alone."""
        dimension, level = self._dimension, 2
        while count_nodes(dimension, level + 1, 0) <= min(self._budget / 10, SURVEY_NODES):
            level += 1
        indices = [index for k in range(level + 1) for index in layer(dimension, k, 0)]
        if count_nodes(dimension, 2, 0) > self._budget / 4:
            indices = [index for index in indices if sum(index) == max(index)][: (room + 1) // 2]
        return indices

    def _blind_spots(self, forecast: Forecast, room: int) -> list[Index]:
        """Interactions above a block that vanished, which no forecast can see: pairs, and triples if they are few."""
        blind = sorted(
            (
                i
                for i in self._frontier
                if max(i) == 1 and any(forecast.sizes[p] < VANISHED for p in parents_of(i).values())
            ),
            reverse=True,
        )
        room = min(self._budget // 2, room)
        pairs = [index for index in blind if sum(index) == 2][: room // 4]
        triples = [index for index in blind if sum(index) == 3]
        return pairs + triples * (8 * len(triples) <= min(room - 4 * len(pairs), self._budget / 10, SURVEY_NODES))
