"""Names for the array types that pass between modules, and the one measure of their size."""

import numpy as np
from numpy.typing import NDArray

ROUND_OFF = 1e-14
"""Of a value: a variation that is smaller is arithmetic, not the function."""

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Index = tuple[int, ...]
"""A multi-index: one level per axis. It names both a sub-grid and the block of nodes new in it."""
Blocks = dict[Index, Floats]
"""Values at nodes: for each block, an array (nodes in C order, outputs)."""


def rms(values: Floats, weights: np.ndarray | None = None) -> Floats:
    """Down the columns, without overflow or underflow for very large or small outputs."""
    scale = np.maximum(np.abs(values).max(axis=0), np.finfo(np.float64).tiny)
    squares = np.square(values / scale)
    return scale * np.sqrt(squares.mean(axis=0) if weights is None else weights @ squares / weights.sum())


def is_round_off(values: Floats) -> np.ndarray:
    """Per column: whether it is constant but for rounding, about its own size or about zero after a cancellation."""
    size = np.abs(values).max(axis=0)
    with np.errstate(all="ignore"):
        steps = values * 2.0 ** (8 - np.frexp(size)[1].clip(-900))
        return (np.ptp(values, axis=0) <= ROUND_OFF * size) | (
            (size < 1e-11) & (size > 1e-30) & (steps == np.rint(steps)).all(axis=0)
        )
