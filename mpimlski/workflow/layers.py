"""Taking the samples of a run, level by level or round by round."""

import time
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from mpimlski.arrays import Blocks, Floats
from mpimlski.fitting.adaptive import Refinement
from mpimlski.fitting.multilevel import Layer
from mpimlski.grids.nodes import NodeSet
from mpimlski.parallel.team import Team
from mpimlski.sampling.sampler import Sampler
from mpimlski.settings import Settings
from mpimlski.workflow.problem import Problem

QUEUE_PER_RANK = 32
"""Small levels are sampled together, until there are so many nodes for each rank to keep it busy."""
HOPELESS_AFTER = 9
"""A run ends once a level is done with this many failures and no success."""


class Acquisition:
    """Yields, again and again, all the complete layers so far. It notes the nodes that have no sample."""

    def __init__(self, problem: Problem, sampler: Sampler, team: Team) -> None:
        self._problem, self._sampler, self._team = problem, sampler, team
        self.gaps: list[Floats] = []
        """Points without a sample, unless they are filled."""
        self._fallback: Floats | None = None
        self.is_exhausted = False
        """No more layers will come."""
        self.is_trustworthy = True
        """Enough has been seen for an error estimate to end the run."""

    def __iter__(self) -> Iterator[list[Layer]]:
        return self._by_level() if self._problem.settings.budget is None else self._by_round()

    def _sample(self, nodes: NodeSet) -> tuple[Floats, float]:
        """The values, and the seconds per node."""
        started, sites = time.perf_counter(), self._problem.sites
        values = self._sampler.nodes(nodes, None if sites is None else nodes.join(sites))
        if self._problem.settings.fill_failed and self._fallback is None:
            self._fallback = _first_mean(nodes, values)
        return values, (time.perf_counter() - started) / len(nodes)

    def _is_complete(self, nodes: NodeSet, values: Floats) -> bool:
        failed = np.isnan(values[:, 0])
        if failed.any() and not (self._problem.settings.fill_failed and self._fallback is not None):
            self.gaps.append(nodes.points(self._problem.box, np.flatnonzero(failed)))
        return not self.gaps

    def _by_level(self) -> Iterator[list[Layer]]:
        settings, dimension = self._problem.settings, self._problem.box.dimension
        layers: list[Layer] = []
        for levels in level_groups(settings, dimension, self._team.size):
            group = {level: NodeSet(settings.new_indices(dimension, level), settings.base) for level in levels}
            values, pace = self._sample(NodeSet((i for nodes in group.values() for i in nodes.indices), settings.base))
            for level, nodes in group.items():
                own, values = values[: len(nodes)], values[len(nodes) :]
                if self._is_complete(nodes, own):
                    layers.append(Layer(level, nodes, own, pace * len(nodes), self._fallback))
                    self.is_exhausted = level == settings.level
                    self.is_trustworthy = level >= 3
                    yield layers
            is_hopeless = not self._problem.bank.outputs and self._sampler.failed >= HOPELESS_AFTER
            if self.gaps and (settings.tol is not None or is_hopeless):
                return

    def _by_round(self) -> Iterator[list[Layer]]:
        settings, team = self._problem.settings, self._team
        assert settings.budget is not None
        refinement = Refinement(self._problem.box.dimension, settings.budget, settings.spacing == "chebyshev")
        samples: Blocks = {}
        seconds = 0.0
        # Decided on rank 0 alone: unlike processors could break a tie in different ways.
        while indices := team.on_root(refinement.propose):
            nodes = NodeSet(indices, 0)
            values, pace = self._sample(nodes)
            if not self._is_complete(nodes, values):
                return
            samples |= nodes.split(values)
            seconds += pace * len(nodes)
            if team.is_root:
                refinement.accept(nodes.split(values), self._fallback)
            self.is_trustworthy = team.broadcast(refinement.has_surveyed)
            yield _by_depth(samples, seconds, self._fallback)
        self.is_exhausted = True


def _first_mean(nodes: NodeSet, values: Floats) -> Floats | None:
    """Of the samples on the coarsest level that has any."""
    depths = np.repeat([sum(index) for index in nodes.indices], np.diff(nodes.offsets))
    known = ~np.isnan(values[:, 0])
    return values[known & (depths == depths[known].min())].mean(axis=0) if known.any() else None


def level_groups(settings: Settings, dimension: int, ranks: int) -> Iterator[list[int]]:
    """The levels that are sampled together. Looking ahead could waste runs that a tolerance makes needless."""
    queue = QUEUE_PER_RANK * ranks if ranks > 1 and settings.tol is None else 1
    group, sampled = [], 0
    for level in settings.levels:
        group.append(level)
        nodes = settings.node_count(dimension, level)
        # The centre alone could not be filled if it failed.
        if (nodes - sampled >= queue and (level or not settings.fill_failed)) or level == settings.level:
            yield group
            group, sampled = [], nodes


def _by_depth(samples: Blocks, seconds: float, fallback: Floats | None) -> list[Layer]:
    """The chain of an adaptive set: its indices by their sum."""
    total = sum(map(len, samples.values()))
    groups = groupby(sorted(samples, key=lambda index: (sum(index), [-level for level in index])), sum)
    sets = {level: NodeSet(indices, 0) for level, indices in groups}
    return [
        Layer(level, nodes, nodes.join(samples), seconds * len(nodes) / total, fallback)
        for level, nodes in sets.items()
    ]
