"""An error estimate from the samples alone: the size that the next corrections are likely to have."""

import math

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.methods.grid.forecast import basis_norm, finest_rows, forecast, parents_of, total_norm
from mpimlski.methods.grid.layout.indices import level_of
from mpimlski.methods.grid.layout.nodes import NodeSet
from mpimlski.methods.grid.settings import GridSettings

# Calibrated with tools/bench/accuracy.py, so that the estimate is seldom under the truth.
LEVEL_SAFETY = 3.0
ADAPTIVE_SAFETY = 3.5
FASTEST_FALL = 0.1
STALLED, FEWEST_FOR_NOISE = 0.8, 16


def _norm(nodes: NodeSet, block_residuals: Floats, rows: list[int]) -> Floats:
    norms = np.array([basis_norm(nodes.indices[row], nodes.base) for row in rows])
    return total_norm(block_residuals[rows] * norms[:, None])


def _level_rows(nodes: NodeSet, settings: GridSettings, back: int) -> list[int]:
    """The blocks of the last level, or of one before it."""
    levels = [max(index) if settings.full_grid else level_of(index, nodes.base) for index in nodes.indices]
    return [row for row, level in enumerate(levels) if level == levels[-1] - back]


def finest_correction(nodes: NodeSet, block_residuals: Floats, settings: GridSettings) -> Floats:
    """Per output, the size of the corrections on the blocks that have none above them."""
    if settings.budget is None:
        return _norm(nodes, block_residuals, _level_rows(nodes, settings, 0))
    return _norm(nodes, block_residuals, finest_rows(nodes.indices))


def estimate_errors(
    nodes: NodeSet, block_residuals: Floats, spread: Floats, settings: GridSettings, stage: int
) -> Floats:
    """Each output's RMS error over its `spread`, after the stage of this number. The first has none."""
    if not stage:
        return np.full(len(spread), math.nan)
    last = finest_correction(nodes, block_residuals, settings)
    if settings.budget is not None:
        norms = block_residuals * np.array([basis_norm(index, 0) for index in nodes.indices])[:, None]
        # The last corrections overstate the error, and a greedy choice leaves a forecast that understates it.
        expected, relative = forecast(nodes.indices, norms, spread).expected, last / spread
        return ADAPTIVE_SAFETY * relative * math.sqrt(expected / max(relative.max(), 1e-300))
    before = _norm(nodes, block_residuals, _level_rows(nodes, settings, 1)) if stage > 1 else last
    fall = np.maximum(last / np.maximum(np.maximum(last, before), np.finfo(np.float64).tiny), FASTEST_FALL)
    return LEVEL_SAFETY * last * fall / spread


def stalled_noise(nodes: NodeSet, block_residuals: Floats, spread: Floats) -> Floats:
    """Per output: the noise that keeps the finest corrections from falling below those beneath them, or else 0."""
    rows = {index: row for row, index in enumerate(nodes.indices)}
    finest = [nodes.indices[row] for row in finest_rows(nodes.indices) if level_of(nodes.indices[row], nodes.base) > 3]
    parents = {i: [rows[p] for p in parents_of(i).values() if p in rows] for i in finest}
    sizes = np.diff(nodes.offsets)[[rows[index] for index in finest]]
    if sizes.sum() < FEWEST_FOR_NOISE:
        return np.zeros(len(spread))
    own = block_residuals[[rows[index] for index in finest]]
    starts = np.cumsum([0, *map(len, parents.values())])[:-1]
    beneath = np.minimum.reduceat(block_residuals[[row for own in parents.values() for row in own]], starts)
    has_stalled = sizes @ (own > STALLED * beneath) > 0.75 * sizes.sum()
    # Each axis of a block adds the noise of its coarser neighbours to a node's own.
    noise = np.median(own / 1.3 ** np.count_nonzero(np.array(finest) > nodes.base, axis=1)[:, None], axis=0)
    return np.where(has_stalled & (noise < 0.1 * spread), noise, 0)
