"""This module predicts a fit's parallel time, from its real partition and typical rates for one core."""

import math
from dataclasses import dataclass

from mpimlski.arrays import Index
from mpimlski.methods.grid.interpolation.basis import Basis
from mpimlski.methods.grid.interpolation.lattice import band_blocks, family
from mpimlski.methods.grid.layout.indices import axis_size, combination_weights
from mpimlski.methods.grid.settings import GridSettings
from mpimlski.methods.grid.worker import TOLERATED_IMBALANCE, balance

MOST_SUBGRIDS = 100_000
NODE_SECONDS = 4e-8
"""A Gaussian fit takes this long per node, axis and output."""
BLOCK_SECONDS = 2e-4
KERNEL_VALUE_SECONDS = 5e-10
FLOP_SECONDS = 5e-11


@dataclass(frozen=True)
class Workload:
    balance: float
    """The load imbalance is the busiest rank's time over the mean."""
    useful_ranks: int
    """The most ranks that help is the total work over its critical path."""
    solve_seconds: float
    """This sums each level's time on its busiest rank. For Gaussians it is all the work."""
    sum_seconds: float

    @property
    def seconds(self) -> float:
        return self.solve_seconds + self.sum_seconds


def workload(settings: GridSettings, dimension: int, outputs: int, ranks: int) -> Workload:
    basis, loads = settings.basis(), [0.0] * ranks
    owners: dict[Index, int] = {}
    solving = summing = total = chain = model_cost = 0.0
    sampled = 0
    for level in settings.levels:
        shape, new = settings.shape_at(level), settings.new_indices(dimension, level)
        owners |= {index: rank for rank, part in enumerate(balance(basis, new, shape, loads)) for index in part}
        if basis.is_tensor:
            pieces = {
                (owners[i], i): BLOCK_SECONDS + NODE_SECONDS * dimension * outputs * basis.cost(i, shape) for i in new
            }
        else:
            stage, nodes = combination_weights(owners, settings.base), settings.node_count(dimension, level)
            pieces = {(owners[index], family(index)): _solve_seconds(basis, family(index), shape) for index in stage}
            cost = sum(basis.cost(index, shape) for index in stage)
            seconds = KERNEL_VALUE_SECONDS * (cost * nodes + model_cost * (nodes - sampled))
            model_cost, sampled = sum(basis.cost(index, shape) for index in owners), nodes
            total += seconds
            summing += seconds / ranks * min(TOLERATED_IMBALANCE, max(loads) * ranks / sum(loads))
        busy = [0.0] * ranks
        for (rank, _), seconds in pieces.items():
            busy[rank] += seconds
        solving, total, chain = solving + max(busy), total + sum(busy), chain + max(pieces.values())
    return Workload((solving + summing) * ranks / total, max(1, int(total / chain)), solving, summing)


def _solve_seconds(basis: Basis, levels: Index, shape: float) -> float:
    """Returns the time to assemble and factorise all the even and odd blocks of one sub-grid's matrix."""
    halves = [(axis_size(level) // 2 + 1, axis_size(level) // 2) for level in levels]
    if blocks := band_blocks(basis.kernel, shape, levels):
        flops = 8.0 * blocks**2 * axis_size(levels[0]) * math.prod(a**3 + b**3 for a, b in halves[1:])
    else:
        flops = math.prod(a**3 + b**3 for a, b in halves) / 3 + 600 * math.prod(a**2 + b**2 for a, b in halves)
    return FLOP_SECONDS * flops + 5 * BLOCK_SECONDS * 2 ** len(levels)
