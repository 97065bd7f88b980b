"""This module assigns work to ranks by the longest-processing-time-first rule (Graham, 1969)."""

import heapq
from collections.abc import Callable, Hashable, Mapping
from typing import TypeVar

Item = TypeVar("Item", bound=Hashable)
BUNDLES_PER_RANK = 6


def assign(
    costs: Mapping[Item, float], loads: list[float], family: Callable[[Item], Hashable] | None = None
) -> list[list[Item]]:
    """Returns each rank's items, and adds their costs to `loads`.

    Members of a family share a factorisation, so they stay together as far as balance allows.
    """
    limit = sum(costs.values()) / (BUNDLES_PER_RANK * len(loads))
    families: dict[Hashable, list[list[Item]]] = {}
    for index, cost in costs.items():
        bundles = families.setdefault(family(index) if family else index, [[]])
        if bundles[-1] and (len(bundles[-1]) + 1) * cost > limit:
            bundles.append([])
        bundles[-1].append(index)
    priced = [(sum(map(costs.__getitem__, bundle)), bundle) for group in families.values() for bundle in group]
    shares: list[list[Item]] = [[] for _ in loads]
    queue = sorted((load, rank) for rank, load in enumerate(loads))
    for cost, bundle in sorted(priced, key=lambda pair: -pair[0]):
        rank = queue[0][1]
        shares[rank] += bundle
        loads[rank] += cost
        heapq.heapreplace(queue, (loads[rank], rank))
    return shares
