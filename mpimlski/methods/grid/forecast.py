"""The sizes of hierarchical corrections, and a forecast for the blocks that have not been sampled."""

import math
from collections.abc import Container, Iterator

import numpy as np
from numpy.typing import ArrayLike

from mpimlski.arrays import Floats, Index, rms
from mpimlski.grids.indices import with_level

INHERITED = 0.5
"""A block counts as at least this fraction of any block above it, since its own surplus may vanish by symmetry."""
LEAST_PROMISE = 0.01
"""Of a block's smallest parent."""
VANISHED = 1e-3


def basis_norm(index: Index, base: int) -> float:
    """About the RMS over the box of a block's interpolant, per RMS of its data."""
    return math.sqrt(math.prod(0.3 if level == 1 else 0.5 for level in index if level > base))


def total_norm(norms: ArrayLike) -> Floats:
    """Of a sum of corrections (blocks, outputs) that are about orthogonal."""
    table = np.asarray(norms)
    return rms(table) * math.sqrt(len(table))


def parents_of(index: Index) -> dict[int, Index]:
    return {axis: with_level(index, axis, level - 1) for axis, level in enumerate(index) if level}


def opened_by(index: Index, present: Container[Index]) -> Iterator[Index]:
    """The blocks above `index` whose parents are all present."""
    for axis, level in enumerate(index):
        child = with_level(index, axis, level + 1)
        if child not in present and all(parent in present for parent in parents_of(child).values()):
            yield child


class Forecast:
    """How large the surplus of an unsampled block is likely to be, relative to the spread of its output."""

    def __init__(self, norms: dict[Index, Floats], spread: Floats) -> None:
        table = np.array(list(norms.values()))
        relative = (table / np.where(spread > 0, spread, 1)).max(axis=1)
        relative[0] = 1  # the centre's own value is an offset, which says nothing of the rest
        self._measured = dict(zip(norms, relative.tolist(), strict=True))
        self.sizes = dict(self._measured)
        for index in sorted(self.sizes, key=sum, reverse=True):
            for parent in parents_of(index).values():
                self.sizes[parent] = max(self.sizes[parent], INHERITED * self.sizes[index])

    def assume(self, index: Index) -> None:
        self.sizes[index] = self._measured[index] = self.promise(index)

    def promise(self, index: Index) -> float:
        """The mean over the parents of: its size, times the drop that the same step brought on the lines below."""
        parents, sizes = parents_of(index), self.sizes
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
