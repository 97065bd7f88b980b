"""An error estimate from the samples alone."""

import math

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.grids.nodes import NodeSet
from mpimlski.settings import Settings


def estimate_error(nodes: NodeSet, block_residuals: Floats, spread: Floats, settings: Settings, first: bool) -> float:
    return math.nan
