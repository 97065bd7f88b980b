"""A kernel and a transform for each point of a curve. A few are searched for, and the rest start from a neighbour's."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mpimlski.arrays import Floats, Ints, is_round_off
from mpimlski.methods.learned import search
from mpimlski.methods.learned.kernel import LearnedKernel
from mpimlski.methods.learned.likelihood import optimise
from mpimlski.methods.learned.lineage import Lineage
from mpimlski.methods.learned.many.contest import Check, Contest, joined, misses
from mpimlski.methods.learned.outputs import OutputMap, known_means, spreads
from mpimlski.methods.learned.process import GaussianProcess
from mpimlski.methods.learned.regression import Learned
from mpimlski.methods.learned.settings import FEWEST_SAMPLES
from mpimlski.methods.learned.surrogate import LearnedSurrogate

SEEDS, MOST_SEEDS = 4, 16
FEW_POINTS = 32
"""Among so few, one that is UNLIKE its neighbours gets a search of its own."""
UNLIKE = 0.6
EVALUATIONS, LATE_EVALUATIONS = 20, 14
MANY_ROWS = 200
NEIGHBOURS = 4
"""An output without a kernel is a linear function of so many that have one."""


@dataclass(frozen=True)
class Points:
    """Scouted: the kernels have seen only some of the rows."""

    contest: Contest
    outputs: OutputMap
    tables: list[Floats]
    kernels: list[LearnedKernel]
    checks: list[Check]

    def misses(self) -> Floats:
        check = joined(self.checks)
        own = misses(self.outputs.changes(check.unseen.errors), self.outputs.changes(check.errors))
        return np.hypot(own, self.outputs.leftover)

    def learned(self, is_wanted: np.ndarray) -> Learned:
        """Of the points that bear on the wanted outputs."""
        used = np.flatnonzero(self.outputs.loadings[:, is_wanted].any(axis=1))
        groups = self.contest.map([partial(self._finished, point) for point in used.tolist()])
        outputs = replace(self.outputs, loadings=self.outputs.loadings[used])
        check = joined([self.checks[point] for point in used])
        return Learned(LearnedSurrogate(groups, outputs), check.unseen, check.weights, used[:0])

    def _finished(self, point: int) -> list[GaussianProcess]:
        contest, table = self.contest, self.tables[point]
        kernel = _fitted(self.kernels[point], contest.unit, table, contest.known(table, contest.rows)).kernel
        return contest.processes([kernel], table, self.checks[point])


def scout_points(
    contest: Contest, values: Floats, order: Ints, steps: Floats, most: int, lineages: dict[int, Lineage]
) -> Points | None:
    """`order` has the outputs that vary, and `steps` how unlike each is to the next. `most` get a kernel."""
    counts = [np.count_nonzero(~np.isnan(values[rows][:, order]), axis=0) for rows in (contest.seen, contest.rows)]
    eligible = np.flatnonzero((counts[0] >= FEWEST_SAMPLES) & (counts[1] - counts[0] >= 3))
    if not len(eligible):
        return None
    way = np.concatenate([[0], np.cumsum(steps + steps.mean() + 1e-9)])
    anchors = eligible if len(eligible) <= most else eligible[_evenly(way[eligible], most)]
    outputs = _output_map(values[contest.rows], order, anchors)
    if outputs is None:
        return None
    tables = [values[:, [output]] / outputs.loadings[k, output] for k, output in enumerate(order[anchors])]
    seeds = _seeds(steps, anchors)
    own = [lineages.setdefault(int(order[anchors[seed]]), Lineage()) for seed in seeds]
    own = contest.kernels(own, [tables[seed] for seed in seeds], contest.seen)
    kernels = _swept(contest, tables, {seed: lineage.members(0)[0] for seed, lineage in zip(seeds, own, strict=True)})
    return Points(contest, outputs, tables, kernels, contest.checks([[kernel] for kernel in kernels], tables))


def _evenly(way: Floats, count: int) -> Ints:
    return np.unique(np.abs(way[:, None] - np.linspace(way[0], way[-1], count)).argmin(axis=0))


def _seeds(steps: Floats, anchors: Ints) -> list[int]:
    seeds = {int((k + 0.5) * len(anchors) / SEEDS) for k in range(SEEDS)}
    if len(anchors) <= FEW_POINTS:
        to_nearest = np.minimum(np.append(steps, 1), np.append(1, steps))[anchors]
        lone = [k for k in np.argsort(-to_nearest, kind="stable").tolist() if to_nearest[k] > UNLIKE]
        seeds |= set([k for k in lone if k not in seeds][: MOST_SEEDS - len(seeds)])
    return sorted(seeds)


def _swept(contest: Contest, tables: list[Floats], seeds: dict[int, LearnedKernel]) -> list[LearnedKernel]:
    """From each seed to the next on either side, so that a point between two has the better of two kernels."""
    ends = [-1, *seeds, len(tables)]
    ways = []
    for before, seed, after in zip(ends, ends[1:], ends[2:], strict=False):
        ways += [(seed, range(seed - 1, before, -1)), (seed, range(seed + 1, after))]
    found = contest.map([partial(_sweep, contest, seeds[seed], [tables[k] for k in way]) for seed, way in ways])
    best = {seed: search.Candidate(kernel, -np.inf) for seed, kernel in seeds.items()}
    for (_, way), candidates in zip(ways, found, strict=True):
        for point, candidate in zip(way, candidates, strict=True):
            if point not in best or candidate.score < best[point].score:
                best[point] = candidate
    return [best[point].kernel for point in range(len(tables))]


def _sweep(contest: Contest, kernel: LearnedKernel, tables: list[Floats]) -> list[search.Candidate]:
    candidates = []
    for table in tables:
        candidates.append(_fitted(kernel, contest.unit, table, contest.known(table, contest.seen)))
        kernel = candidates[-1].kernel
    return candidates


def _fitted(kernel: LearnedKernel, unit: Floats, table: Floats, rows: Ints) -> search.Candidate:
    if is_round_off(table[rows])[0]:  # which would spoil the kernel for the points beyond
        return search.Candidate(kernel, np.inf)
    evaluations = EVALUATIONS if len(rows) <= MANY_ROWS else LATE_EVALUATIONS
    kernel, cost = optimise(kernel, unit, table, [rows[: search.BLOCK]], evaluations)
    return search.Candidate(kernel, cost + search.PENALTY * search.size(kernel))


def _output_map(values: Floats, order: Ints, anchors: Ints) -> OutputMap | None:
    """None if an output has too few rows in common with its neighbours."""
    size = np.fmax(np.fmax.reduce(np.abs(values)), np.finfo(np.float64).tiny)
    scaled = values / size
    offset = np.nan_to_num(np.clip(known_means(scaled) * size, np.fmin.reduce(values), np.fmax.reduce(values)))
    leftover, loadings = spreads(values), np.zeros((len(anchors), len(size)))
    own = order[anchors]
    offset[own], leftover[own], loadings[np.arange(len(own)), own] = 0, 0, size[own]
    for place in np.setdiff1d(np.arange(len(order)), anchors):
        output = order[place]
        count = np.clip(np.count_nonzero(~np.isnan(values[:, output])) // 5, 1, NEIGHBOURS)
        near = np.argsort(np.abs(anchors - place), kind="stable")[:count]
        table = np.column_stack([scaled[:, own[near]], np.ones(len(values)), scaled[:, output]])
        table = table[~np.isnan(table).any(axis=1)]
        if len(table) < count + 3:
            return None
        # The cut keeps the weights small, since they multiply the neighbours' errors.
        inverse = np.linalg.pinv(table[:, :-1], rcond=1e-5)
        weights, leverages = inverse @ table[:, -1], np.einsum("ij,ji->i", table[:, :-1], inverse)
        left_out = (table[:, -1] - table[:, :-1] @ weights) / np.maximum(1 - leverages, 1e-2)
        loadings[near, output], offset[output] = weights[:-1] * size[output], weights[-1] * size[output]
        leftover[output] = np.sqrt(np.mean(left_out**2)) * size[output]
    endless = np.full(len(size), np.inf)
    return OutputMap(offset, loadings, leftover, -endless, endless)
