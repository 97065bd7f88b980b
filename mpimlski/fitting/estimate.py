"""An error estimate from the samples alone: the size of the finest corrections, extrapolated."""

import math

import numpy as np

from mpimlski.arrays import Floats, Index
from mpimlski.grids.indices import level_of, with_level
from mpimlski.grids.nodes import NodeSet
from mpimlski.settings import Settings


def rms(values: Floats, weights: np.ndarray | None = None) -> Floats:
    """Down the columns, without overflow or underflow for very large or small outputs."""
    scale = np.maximum(np.abs(values).max(axis=0), np.finfo(np.float64).tiny)
    squares = np.square(values / scale)
    return scale * np.sqrt(squares.mean(axis=0) if weights is None else weights @ squares / weights.sum())


def basis_norm(index: Index, base: int) -> float:
    """About the RMS over the box of a block's interpolant, per RMS of its data."""
    return math.sqrt(math.prod(0.3 if level == 1 else 0.5 for level in index if level > base))


def _norm(nodes: NodeSet, block_residuals: Floats, rows: list[int]) -> Floats:
    norms = np.array([basis_norm(nodes.indices[row], nodes.base) for row in rows])
    return rms(block_residuals[rows] * norms[:, None]) * math.sqrt(len(rows))


def _depths(nodes: NodeSet, settings: Settings) -> list[int]:
    return [max(index) if settings.full_grid else level_of(index, nodes.base) for index in nodes.indices]


def frontier_error(nodes: NodeSet, block_residuals: Floats, settings: Settings) -> Floats:
    """Per output, the size of the corrections on the blocks that have none above them."""
    if settings.budget is None:
        depths = _depths(nodes, settings)
        return _norm(nodes, block_residuals, [row for row, depth in enumerate(depths) if depth == depths[-1]])
    inner = {with_level(index, axis, level - 1) for index in nodes.indices for axis, level in enumerate(index) if level}
    return _norm(nodes, block_residuals, [row for row, index in enumerate(nodes.indices) if index not in inner])


def estimate_error(nodes: NodeSet, block_residuals: Floats, spread: Floats, settings: Settings) -> float:
    error = frontier_error(nodes, block_residuals, settings)
    return float((error / np.maximum(spread, np.finfo(np.float64).tiny)).max())
