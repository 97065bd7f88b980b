"""The sizes of hierarchical corrections, and a forecast for the blocks that have not been sampled.

A block's promise is the mean over its parents of the parent's size, times the drop that the same step brought on the
lines below. A block counts as at least half of any block above it, since its own surplus may vanish by symmetry.
native/forecast.h has the loops.
"""

import math
from collections.abc import Container, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import _mpimlski_native
import numpy as np
from numpy.typing import ArrayLike

from mpimlski.arrays import Floats, Index, rms
from mpimlski.methods.grid.layout.indices import with_level

VANISHED = 1e-3


@lru_cache(maxsize=2**16)
def basis_norm(index: Index, base: int) -> float:
    """About the RMS over the box of a block's interpolant, per RMS of its data."""
    return math.sqrt(math.prod(0.3 if level == 1 else 0.5 for level in index if level > base))


def total_norm(norms: ArrayLike) -> Floats:
    """Of a sum of corrections (blocks, outputs) that are about orthogonal."""
    table = np.asarray(norms)
    return rms(table) * math.sqrt(len(table))


@lru_cache(maxsize=2**16)
def parents_of(index: Index) -> dict[int, Index]:
    return {axis: with_level(index, axis, level - 1) for axis, level in enumerate(index) if level}


def opened_by(index: Index, present: Container[Index]) -> Iterator[Index]:
    """The blocks above `index` whose parents are all present."""
    for axis, level in enumerate(index):
        child = with_level(index, axis, level + 1)
        if child not in present and all(parent in present for parent in parents_of(child).values()):
            yield child


def finest_rows(indices: Sequence[Index]) -> list[int]:
    """The blocks that have none above them."""
    inner = {parent for index in indices for parent in parents_of(index).values()}
    return [row for row, index in enumerate(indices) if index not in inner]


class Forecast(NamedTuple):
    sizes: Floats
    """Of the sampled blocks, relative to the spread of their outputs, with what they inherit."""
    expected: float
    """The size of all the blocks that could come next, together."""
    chosen: list[Index]
    explored: int


def forecast(
    indices: Sequence[Index],
    norms: Floats,
    spread: Floats,
    bought: Sequence[Index] = (),
    wanted: int = 0,
    room: int = 0,
    taken: int = 0,
    explored: int = 0,
) -> Forecast:
    """From the `norms` (blocks, outputs) of a downward-closed set that starts at the centre.

    It also chooses blocks by promise per sample, until those `bought` have grown to `wanted` nodes, within `room`.
    Of the `taken` nodes, `explored` went to the coarsest blocks whatever they promised, which keeps at 1%.
    """
    sizes = np.ascontiguousarray((norms / np.where(spread > 0, spread, 1)).max(axis=1))
    sizes[0] = 1  # the centre's own value is an offset, which says nothing of the rest
    levels = b"".join(map(bytes, [*indices, *bought]))
    chosen, nodes, expected = _mpimlski_native.forecast(levels, len(indices[0]), sizes, wanted, room, taken, explored)
    return Forecast(sizes, expected, list(map(tuple, chosen)), int(nodes))
