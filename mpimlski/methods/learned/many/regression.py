"""Fitting each family of outputs in several ways, and keeping what predicts unseen runs best."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mpimlski.arrays import Floats, Ints
from mpimlski.methods.learned.indicators import Indicators
from mpimlski.methods.learned.kriging import LeftOut
from mpimlski.methods.learned.lineage import Lineage
from mpimlski.methods.learned.many.aligned import Lineages, scout_alignment
from mpimlski.methods.learned.many.choice import Way, choose
from mpimlski.methods.learned.many.contest import Contest, misses
from mpimlski.methods.learned.many.families import Family, chain, families, unlikeness
from mpimlski.methods.learned.many.points import scout_points
from mpimlski.methods.learned.many.registration import Frame
from mpimlski.methods.learned.neighbours import copies
from mpimlski.methods.learned.outputs import FEW_OUTPUTS, OutputMap, spreads, varying_outputs
from mpimlski.methods.learned.regression import Learned, Regression
from mpimlski.methods.learned.residuals import left_out
from mpimlski.methods.learned.surrogate import LearnedSurrogate
from mpimlski.parallel.stopping import StopFlag
from mpimlski.parallel.team import Team

MOST_OUTPUTS, FEWEST_ROWS, MOST_ROWS = 2000, 20, 1500
"""Beyond these a family has principal components alone."""
MOST_KERNELS, MOST_IN_ALL = 100, 300
MOST_CELLS = 3e7
"""Of all the points' matrices, which error bars hold in memory."""
FEWEST_TO_ALIGN = 16
GOOD_ENOUGH = 1e-6


def has_contest(outputs: int, rows: int) -> bool:
    return FEW_OUTPUTS < outputs <= MOST_OUTPUTS and FEWEST_ROWS <= rows <= MOST_ROWS


@dataclass
class _Memory:
    """What one family's fit hands to its next."""

    components: Regression
    points: dict[int, Lineage] = field(default_factory=dict)
    alignments: dict[Frame, Lineages] = field(default_factory=dict)


class FamilyRegression(Regression):
    def __init__(
        self,
        team: Team,
        stop: StopFlag,
        probes: Floats,
        indicators: Indicators,
        output_names: Callable[[], Sequence[str]],
    ) -> None:
        super().__init__(team, stop, probes, indicators)
        self._output_names = output_names
        self._memories: dict[str, _Memory] = {}

    def learn(self, unit: Floats, values: Floats, bounds: Floats | None = None) -> Learned:
        if values.shape[1] <= FEW_OUTPUTS or bounds is None:
            return super().learn(unit, values, bounds)
        found = families(self._output_names() or [""] * values.shape[1])
        large = max(1, sum(len(family.outputs) > FEW_OUTPUTS for family in found))
        most = int(min(MOST_KERNELS, min(MOST_IN_ALL, MOST_CELLS / len(unit) ** 2) / large))
        pieces = []
        for family in found:
            own = np.ascontiguousarray(values[:, family.outputs])
            for is_wanted, learned in self._family(family, unit, own, bounds[:, family.outputs], most):
                pieces.append((family.outputs, is_wanted, learned))
        return _assembled(pieces, bounds)

    def _family(
        self, family: Family, unit: Floats, values: Floats, bounds: Floats, most_kernels: int
    ) -> list[tuple[np.ndarray, Learned]]:
        """Models of the family, each with the outputs that it is to give."""
        fresh = _Memory(Regression(self._team, self._stop, self._probes, self._indicators))
        memory = self._memories.setdefault(family.name, fresh)
        components = memory.components.learn(unit, values, bounds)
        self.busy_seconds += memory.components.busy_seconds
        memory.components.busy_seconds = 0.0
        everything = np.ones(values.shape[1], dtype=bool)
        contest = self._contest(unit, values, components)
        if contest is None:
            return [(everything, components)]
        values = np.where(np.isin(np.arange(len(unit)), contest.rows)[:, None], values, np.nan)
        varying = varying_outputs(values)
        of_components = self._map([lambda: _misses(components, unit, values)])[0]
        if len(varying) <= FEW_OUTPUTS or (of_components <= GOOD_ENOUGH * spreads(values))[varying].all():
            return [(everything, components)]

        apart = unlikeness(values[:, varying])
        order = self._team.broadcast(chain(apart)) if family.abscissae is None else np.arange(len(varying))
        points = aligned = None
        if most_kernels > FEW_OUTPUTS:
            steps = self._team.broadcast(apart[order[:-1], order[1:]])
            points = scout_points(contest, values, varying[order], steps, most_kernels, memory.points)
        if (np.diff(order) > 0).all() and len(varying) >= FEWEST_TO_ALIGN and not contest.has_gaps:
            abscissae = np.arange(1.0, values.shape[1] + 1) if family.abscissae is None else family.abscissae
            aligned = scout_alignment(contest, values, abscissae, memory.alignments)
        along, ways = varying[order], np.full(values.shape[1], Way.COMPONENTS)
        of_points, of_aligned = (own.misses()[along] if own else None for own in (points, aligned))
        ways[along] = self._team.broadcast(choose(of_components[along], of_points, of_aligned, values[:, along]))
        pieces = [(ways == Way.COMPONENTS, components)]
        for way, scouted in ((Way.POINTS, points), (Way.ALIGNED, aligned)):
            if scouted and (ways == way).any():
                pieces.append((ways == way, scouted.learned(ways == way)))
        return [(is_wanted, replace(learned, outliers=components.outliers)) for is_wanted, learned in pieces]

    def _contest(self, unit: Floats, values: Floats, components: Learned) -> Contest | None:
        """On the rows that the components' kernels had not seen."""
        if not has_contest(values.shape[1], len(unit)) or len(varying := varying_outputs(values)) <= FEW_OUTPUTS:
            return None
        rows = np.setdiff1d(np.flatnonzero(~np.isnan(values).all(axis=1)), components.outliers)
        standard = np.nan_to_num(values[rows][:, varying] / spreads(values)[varying])
        rows = rows[~copies(unit[rows], standard)]
        seen = rows[np.isnan(components.unseen.errors[rows]).any(axis=1)]
        if len(seen) < FEWEST_ROWS / 2 or len(rows) - len(seen) < 3:
            return None
        has_gaps = any(group[0].gaps for group in components.surrogate.groups)
        return Contest(unit, rows, seen, has_gaps, self._probes, self._indicators, self._map)


def _misses(components: Learned, unit: Floats, values: Floats) -> Floats:
    unseen = np.where(np.isnan(values), np.nan, components.surrogate.outputs.changes(components.unseen.errors))
    return misses(unseen, left_out(components.surrogate, unit, values)[0])


def _assembled(pieces: list[tuple[Ints, np.ndarray, Learned]], bounds: Floats) -> Learned:
    """One model from those of the families' outputs."""
    count = bounds.shape[1]
    offset, leftover = np.zeros((2, count))
    groups, blocks, warps, used = [], [np.zeros((0, count))], [], []
    for places, is_wanted, learned in pieces:
        own, wanted = learned.surrogate.outputs, places[is_wanted]
        offset[wanted], leftover[wanted] = own.offset[is_wanted], own.leftover[is_wanted]
        if own.loadings[:, is_wanted].any():
            first = sum(map(len, blocks))
            warps += [replace(warp, outputs=places[warp.outputs], column=first + warp.column) for warp in own.warps]
            blocks.append(np.zeros((len(own.loadings), count)))
            blocks[-1][:, wanted] = own.loadings[:, is_wanted]
            groups += learned.surrogate.groups
            used.append(learned)
    outputs = OutputMap(offset, np.concatenate(blocks), leftover, bounds[0], bounds[1], tuple(warps))

    def joined(arrays: list[Floats]) -> Floats:
        return np.concatenate([pieces[0][2].weights[:, :0], *arrays], axis=1)

    return Learned(
        surrogate=LearnedSurrogate(groups, outputs),
        unseen=LeftOut(joined([own.unseen.errors for own in used]), joined([own.unseen.deviations for own in used])),
        weights=joined([own.weights for own in used]),
        outliers=np.unique(np.concatenate([learned.outliers for _, _, learned in pieces])),
    )
