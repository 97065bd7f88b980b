"""Dimension-adaptive choice of blocks on the centre grid, within a budget of samples.

Each round buys the admissible blocks that promise to remove the most squared error per sample. A block's promise
is extrapolated from the surpluses below it, so no samples go on looking ahead. The constants were chosen on the
functions of tools/bench/functions.py.
"""

import heapq
import math
from collections.abc import Iterator

import numpy as np

from mpimlski.arrays import Blocks, Floats, Index
from mpimlski.fitting.estimate import basis_norm, rms
from mpimlski.grids.indices import block_size, count_nodes, layer, with_level
from mpimlski.kernels import GAUSSIAN
from mpimlski.solvers.surplus import Sweep

GROWTH = 0.15
SMALLEST_ROUND = 32
"""Rounds do not depend on the number of ranks, or the model would."""
EXPLORATION = 0.01
"""This share of the samples goes to the coarsest blocks left, whatever they promise."""
SURVEY_NODES = 300
INHERITED = 0.5
"""A block counts as at least this fraction of any block above it, since its own surplus may vanish by symmetry."""
LEAST_PROMISE = 0.01
"""Of a block's smallest parent."""
VANISHED = 1e-3


class Refinement:
    """Call `propose` and `accept` in turn until nothing is proposed."""

    def __init__(self, dimension: int, budget: int, mirrored: bool) -> None:
        self._dimension, self._budget, self._mirrored = dimension, budget, mirrored
        self._sweep: Sweep | None = None
        self._norms: dict[Index, Floats] = {}
        """Of each block's part of the surrogate, per output."""
        self._frontier: set[Index] = set()
        self._taken = self._explored = self._rounds = 0

    @property
    def has_surveyed(self) -> bool:
        """Whether interactions that do not show on the axes through the centre have been looked for."""
        return self._rounds > 1

    def accept(self, samples: Blocks) -> None:
        """A failed sample counts as predicted exactly."""
        for index in sorted(samples, key=sum):
            values = samples[index]
            self._sweep = self._sweep or Sweep(GAUSSIAN.default_shape, 0, self._mirrored, values.shape[1])
            partial_sums = np.zeros((self._dimension, *values.shape))
            surplus = np.nan_to_num(values - self._sweep.predict(index, partial_sums))
            self._sweep.partial_sums[index] = partial_sums + surplus
            norm, rounding = (
                rms(surplus) * basis_norm(index, 0),
                1e-14 * np.abs(np.nan_to_num(values)).max(axis=0),
            )
            self._norms[index] = np.where(norm > rounding, norm, 0) * any(index)
            self._taken += len(values)
            self._frontier.discard(index)
            self._frontier.update(_opened_by(index, self._norms))
        self._rounds += 1

    def propose(self) -> list[Index]:
        if not self._norms:
            return self._survey()
        forecast = _Forecast(self._norms)
        chosen = self._blind_pairs(forecast) if self._rounds == 1 else []
        bought = 4 * len(chosen)
        promising: list[tuple[float, int, Index]] = []
        coarse: list[tuple[int, Index]] = []

        def offer(index: Index) -> None:
            # Rounded, so that the last bits of a sample cannot reorder blocks that symmetry makes equal.
            worth = float(f"{forecast.promise(index) / math.sqrt(block_size(index, 0)):.4e}")
            heapq.heappush(promising, (-worth, sum(index), index))
            heapq.heappush(coarse, (sum(index), index))

        for index in self._frontier.difference(chosen):
            offer(index)
        while promising and coarse and bought < max(SMALLEST_ROUND, GROWTH * self._taken):
            exploring = self._explored + block_size(coarse[0][1], 0) < EXPLORATION * (self._taken + bought)
            index = heapq.heappop(coarse)[1] if exploring else heapq.heappop(promising)[2]
            size = block_size(index, 0)
            if index not in forecast.sizes and size <= self._budget - self._taken - bought:
                chosen.append(index)
                bought += size
                self._explored += size * exploring
                forecast.assume(index)
                for opened in _opened_by(index, forecast.sizes):
                    offer(opened)
        return chosen

    def _survey(self) -> list[Index]:
        """Whole levels while they are cheap, with every pair of inputs if the budget allows; else the axes alone."""
        dimension, level = self._dimension, 2
        while count_nodes(dimension, level + 1, 0) <= min(self._budget / 10, SURVEY_NODES):
            level += 1
        indices = [index for k in range(level + 1) for index in layer(dimension, k, 0)]
        if count_nodes(dimension, 2, 0) > self._budget / 4:
            indices = [index for index in indices if sum(index) == max(index)][: (self._budget + 1) // 2]
        return indices

    def _blind_pairs(self, forecast: "_Forecast") -> list[Index]:
        """Pairs with an input that is flat on its own axis. No forecast can see their interaction."""

        def flat_parents(index: Index) -> int:
            return sum(forecast.sizes[parent] < VANISHED for parent in _parents(index).values())

        pairs = sorted(index for index in self._frontier if sum(index) == 2 and max(index) == 1 and flat_parents(index))
        return pairs[::-1][: min(self._budget // 2, self._budget - self._taken) // 4]


def _parents(index: Index) -> dict[int, Index]:
    return {axis: with_level(index, axis, level - 1) for axis, level in enumerate(index) if level}


def _opened_by(index: Index, present: dict[Index, Floats] | dict[Index, float]) -> Iterator[Index]:
    """The blocks above `index` whose parents are all present."""
    for axis, level in enumerate(index):
        child = with_level(index, axis, level + 1)
        if child not in present and all(parent in present for parent in _parents(child).values()):
            yield child


class _Forecast:
    """How large the surplus of an unsampled block is likely to be, relative to the spread of its output."""

    def __init__(self, norms: dict[Index, Floats]) -> None:
        table = np.array(list(norms.values()))
        spread = rms(table) * math.sqrt(len(table))
        relative = (table / np.where(spread > 0, spread, 1)).max(axis=1)
        relative[0] = 1  # the centre's own value is an offset, which says nothing of the rest
        self._measured = dict(zip(norms, relative.tolist(), strict=True))
        self.sizes = dict(self._measured)
        for index in sorted(self.sizes, key=sum, reverse=True):
            for parent in _parents(index).values():
                self.sizes[parent] = max(self.sizes[parent], INHERITED * self.sizes[index])

    def assume(self, index: Index) -> None:
        self.sizes[index] = self._measured[index] = self.promise(index)

    def promise(self, index: Index) -> float:
        """The mean over the parents of: its size, times the drop that the same step brought on the lines below."""
        parents, sizes = _parents(index), self.sizes
        total = 0.0
        for axis, parent in parents.items():
            if not sizes[parent]:
                continue
            steps = [(other, with_level(other, axis, index[axis] - 1)) for other in parents.values() if other != parent]
            drops = [
                sizes[after] / sizes[before]
                for after, before in steps
                if self._measured[before] > VANISHED * sizes[parent]
            ]
            if drops:
                drop = math.prod(drops) ** (1 / len(drops))
            elif index[axis] > 2:
                drop = sizes[parent] / max(sizes[parent], sizes[with_level(index, axis, index[axis] - 2)])
            else:
                drop = 0.5
            total += sizes[parent] * min(drop, 1)
        return max(total / len(parents), LEAST_PROMISE * min(sizes[parent] for parent in parents.values()))
