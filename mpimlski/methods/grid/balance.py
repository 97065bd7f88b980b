"""This module assigns sub-grids to ranks by the longest-processing-time-first rule (Graham, 1969)."""

import heapq
from collections.abc import Callable, Hashable

from mpimlski.arrays import Index

BUNDLES_PER_RANK = 6


def assign(
    costs: dict[Index, float], loads: list[float], family: Callable[[Index], Hashable] | None = None
) -> list[list[Index]]:
    """Returns each rank's multi-indices, and adds their costs to `loads`.

    Members of a family share a factorisation, so they stay together as far as balance allows.
    """
    limit = sum(costs.values()) / (BUNDLES_PER_RANK * len(loads))
    families: dict[Hashable, list[list[Index]]] = {}
    for index, cost in costs.items():
        bundles = families.setdefault(family(index) if family else index, [[]])
        if bundles[-1] and (len(bundles[-1]) + 1) * cost > limit:
            bundles.append([])
        bundles[-1].append(index)
    priced = [(sum(map(costs.__getitem__, bundle)), bundle) for group in families.values() for bundle in group]
    shares: list[list[Index]] = [[] for _ in loads]
    queue = sorted((load, rank) for rank, load in enumerate(loads))
    for cost, bundle in sorted(priced, reverse=True):
        rank = queue[0][1]
        shares[rank] += bundle
        loads[rank] += cost
        heapq.heapreplace(queue, (loads[rank], rank))
    return shares
