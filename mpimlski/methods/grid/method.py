"""The grid method: sampling and fitting in turn, until the level, the budget or the tolerance is reached."""

import math
import time
from itertools import groupby

import numpy as np

from mpimlski.arrays import Blocks, Floats
from mpimlski.grids.halton import halton
from mpimlski.grids.nodes import NodeSet
from mpimlski.methods.grid.adaptive import Refinement
from mpimlski.methods.grid.diagnostics import MeasuredFit, SampledLevel
from mpimlski.methods.grid.plan import level_groups, make_plan
from mpimlski.methods.grid.record import GridRecord, node_sites
from mpimlski.methods.grid.resources import within_memory
from mpimlski.methods.grid.settings import GridSettings, make_settings
from mpimlski.methods.grid.shape import choose_shape
from mpimlski.methods.grid.worker import Worker
from mpimlski.methods.method import Method, Problem, RunContext, Steps
from mpimlski.solvers.scattered import warn_if_indefinite


class GridMethod(Method):
    record_type = GridRecord
    settings_for = staticmethod(make_settings)
    within_memory = staticmethod(within_memory)
    plan = staticmethod(make_plan)

    def __init__(self, problem: Problem, context: RunContext) -> None:
        super().__init__(problem, context)
        assert isinstance(problem.settings, GridSettings)
        self._problem, self._settings = problem, problem.settings
        self._sampled: list[SampledLevel] = []
        self._fit: MeasuredFit | None = None
        self._fallback: Floats | None = None
        self._test_values: Floats | None = None
        if self._team.is_root and context.wants_model:
            warn_if_indefinite(self._settings.radial, self._box.dimension)
        self._status = "complete" if self._settings.tol is None else "tolerance missed"
        self._earlier = max(
            (
                (path, old)
                for path, old in context.earlier.items()
                if isinstance(old, GridRecord) and old.leads_to(problem)
            ),
            key=lambda pair: len(pair[1].levels),
            default=None,
        )

    def steps(self) -> Steps:
        yield from self._by_level() if self._settings.budget is None else self._by_round()
        if self._sampled and self._context.wants_model:
            yield from self._catch_up(is_last=True)

    def _by_level(self) -> Steps:
        settings, dimension, first = self._settings, self._box.dimension, 0
        # A model can grow with its levels only if their shape is final when they come.
        grows = settings.shape != "auto" and self._context.wants_model
        for levels in level_groups(settings, dimension, self._team.size):
            group = {level: NodeSet(settings.new_indices(dimension, level), settings.base) for level in levels}
            together = NodeSet((index for nodes in group.values() for index in nodes.indices), settings.base)
            values, pace = yield from self._sample(together, first)
            first += len(together)
            for level, nodes in group.items():
                own, values = values[: len(nodes)], values[len(nodes) :]
                if not self._is_complete(nodes, own):
                    continue
                self._sampled.append(SampledLevel(level, nodes, own, pace * len(nodes), self._fallback))
                estimate = math.nan if grows else self._trial_estimate()
                if grows and len(self._sampled) >= (len(self._earlier[1].levels) if self._earlier else 0):
                    estimate = (yield from self._catch_up(is_last=level == settings.level)).error_estimate
                if self._meets_tolerance(estimate, level >= 3):
                    return
            if self.gaps and settings.tol is not None:
                return

    def _by_round(self) -> Steps:
        settings, team = self._settings, self._team
        assert settings.budget is not None
        refinement = Refinement(self._box.dimension, settings.budget, settings.spacing)
        samples: Blocks = {}
        seconds, rounds = 0.0, 0
        # Decided on rank 0 alone: unlike processors could break a tie in different ways.
        while indices := team.on_root(refinement.propose):
            nodes = NodeSet(indices, 0)
            values, pace = yield from self._sample(nodes, 0)
            if not self._is_complete(nodes, values):
                return
            samples |= nodes.split(values)
            seconds, rounds = seconds + pace * len(nodes), rounds + 1
            if team.is_root:
                refinement.accept(nodes.split(values), self._fallback)
            self._sampled = _by_depth(samples, seconds, self._fallback)
            estimate = self._trial_estimate()
            known = "" if math.isnan(estimate) else f", estimated error {estimate:.1e}"
            self._news.append(f"round {rounds}: {sum(map(len, samples.values())):,} samples{known}")
            # The second round is the one that looks for interactions which do not show on the axes.
            if self._meets_tolerance(estimate, rounds > 1):
                return

    def _sample(self, nodes: NodeSet, first: int) -> Steps:
        """Returns the values, and the seconds per node."""
        started, known_outputs = time.perf_counter(), bool(self._sampled)
        values = yield node_sites(self._box, self._settings, nodes, self._problem.perturbed, first)
        if not known_outputs and self._settings.tol is None:  # only samples tell how many outputs there are
            within_memory(self._problem, values.shape[1], self._context)
        if self._settings.fill_failed and self._fallback is None:
            self._fallback = _first_mean(nodes, values)
        return values, (time.perf_counter() - started) / len(nodes)

    def _is_complete(self, nodes: NodeSet, values: Floats) -> bool:
        failed = np.isnan(values[:, 0])
        if failed.any() and self._fallback is None:
            self.gaps.append(nodes.points(self._box, self._settings.spacing, np.flatnonzero(failed)))
        return not self.gaps

    def _meets_tolerance(self, estimate: float, is_trustworthy: bool) -> bool:
        if self._settings.tol is not None and self._team.broadcast(is_trustworthy and estimate <= self._settings.tol):
            self._status = "tolerance met"
        return self._status == "tolerance met"

    def _start(self, tests: tuple[Floats, Floats] | None = None) -> MeasuredFit:
        basis, outputs = self._settings.basis(self._problem.perturbed), self._sampled[0].samples.shape[1]
        return MeasuredFit(Worker(basis, outputs, self._team, self._context.stop), self._settings, tests)

    def _shapes(self) -> list[float]:
        if self._settings.shape == "auto":
            return [choose_shape(self._sampled, self._start)] * len(self._sampled)
        return [self._settings.shape_at(sampled.level) for sampled in self._sampled]

    def _trial_estimate(self) -> float:
        """The error estimate that a model of the samples so far would have, if a tolerance needs it."""
        if self._settings.tol is None:
            return math.nan
        return self._start().add_all(self._sampled, self._shapes()).levels[-1].error_estimate

    def _catch_up(self, is_last: bool) -> Steps:
        """Fit the levels that the model lacks, and return the last one's diagnostics."""
        shapes = [] if self._fit and len(self._fit.levels) == len(self._sampled) else self._shapes()
        if self._fit is None:
            self._fit = self._start((yield from self._sample_tests()))
            if self._earlier and self._earlier[1].was_fitted_to(self._sampled, shapes):
                (path, saved), done = self._earlier, self._sampled[: len(self._earlier[1].levels)]
                self._fit.restore(path, saved, done, is_last and len(done) == len(self._sampled))
                self._news += [f"the levels up to {done[-1].level} are taken from {path}", *saved.levels]
        for sampled, shape in list(zip(self._sampled, shapes, strict=False))[len(self._fit.levels) :]:
            self._fit.add(sampled, shape, is_last and sampled is self._sampled[-1])
            self._news.append(self._fit.levels[-1])
        return self._fit.levels[-1]

    def _sample_tests(self) -> Steps:
        if not self._tests.count:
            return None
        self._test_values = values = yield self._tests
        good = np.flatnonzero(~np.isnan(values[:, 0]))
        lattice = self._settings.spacing.to_lattice(halton(good, self._box.dimension))
        return (lattice, values[good]) if len(good) else None

    def record(self) -> GridRecord | None:
        if not (self._fit and self._fit.levels):
            return None
        fit, perturbed = self._fit, self._problem.perturbed
        return GridRecord(
            box=self._box,
            settings=self._settings,
            levels=fit.levels,
            status=self._status,
            estimates=fit.estimates,
            test_values=self._test_values,
            block_residuals=fit.block_residuals,
            filled=fit.filled,
            sites=perturbed and {index: perturbed[index] for index in fit.interpolant.nodes.indices},
            **vars(fit.interpolant),
        )

    def load(self) -> tuple[int, int, float]:
        assert self._fit is not None
        terms = self._fit.interpolant.terms
        return len(terms), sum(len(term.coefficients) for term in terms), sum(self._fit.worker.seconds.values())


def _first_mean(nodes: NodeSet, values: Floats) -> Floats | None:
    """Of the samples on the coarsest level that has any."""
    depths = np.repeat([sum(index) for index in nodes.indices], np.diff(nodes.offsets))
    known = ~np.isnan(values[:, 0])
    return values[known & (depths == depths[known].min())].mean(axis=0) if known.any() else None


def _by_depth(samples: Blocks, seconds: float, fallback: Floats | None) -> list[SampledLevel]:
    """The chain of an adaptive set: its indices by their sum."""
    total = sum(map(len, samples.values()))
    groups = groupby(sorted(samples, key=lambda index: (sum(index), [-level for level in index])), sum)
    sets = {level: NodeSet(indices, 0) for level, indices in groups}
    return [
        SampledLevel(level, nodes, nodes.join(samples), seconds * len(nodes) / total, fallback)
        for level, nodes in sets.items()
    ]
