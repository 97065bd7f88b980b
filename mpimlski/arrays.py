"""Names for the array types that pass between modules."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Index = tuple[int, ...]
"""A multi-index: one level per axis. It names both a sub-grid and the block of nodes new in it."""
Blocks = dict[Index, Floats]
"""Values at nodes: for each block, an array (nodes in C order, outputs)."""
