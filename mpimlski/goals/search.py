"""Maximising a score over candidate sites, one site after another, with the candidates shared among the ranks."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from mpimlski.arrays import Floats, Ints
from mpimlski.parallel.team import Team

SLABS = 4
"""The candidates are shared in so many parts: always the same, so that the rounding is too."""


class Score(Protocol):
    """What a run would be worth at each candidate of some slabs, given the sites that have been taken."""

    def logarithms(self, slab: int) -> Floats: ...

    def pivot(self, slab: int, row: int) -> Any:
        """What all slabs need to know of a candidate, should it be taken."""

    def take(self, pivot: Any) -> None: ...


class Search:
    def __init__(self, team: Team) -> None:
        self._team = team

    def best(self, score_for: Callable[[list[Floats]], Score], candidates: Floats, count: int) -> Floats:
        """`count` of the candidates, best first. `score_for` is given this rank's slabs of them. Collective."""
        team, chosen = self._team, list[int]()
        slabs = np.array_split(np.arange(len(candidates)), SLABS)[team.rank :: team.size]
        with team.together():
            score = score_for([candidates[rows] for rows in slabs]) if slabs else None
        is_free = np.ones(len(candidates), dtype=bool)
        for _ in range(count):
            offers = filter(None, team.allgather(_offer(score, slabs, is_free) if score else None))
            _, number, pivot = min(offers, key=lambda offer: offer[:2])
            chosen.append(number)
            is_free[number] = False
            if score:
                score.take(pivot)
        return candidates[chosen]


def _offer(score: Score, slabs: list[Ints], is_free: np.ndarray) -> tuple[float, int, Any]:
    """Minus the best score on this rank, its candidate, and the pivot. Of equals the first wins."""
    bests = []
    for slab, numbers in enumerate(slabs):
        logarithms = np.where(is_free[numbers], np.fmax(score.logarithms(slab), -1e300), -np.inf)
        row = int(logarithms.argmax())
        bests.append((-logarithms[row], int(numbers[row]), slab, row))
    loss, number, slab, row = min(bests)
    return loss, number, score.pivot(slab, row)
