"""Keeping a model up to date with the layers sampled so far."""

from functools import partial

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.errors import InputError
from mpimlski.fitting.multilevel import Layer, Multilevel
from mpimlski.fitting.shape import choose_shape
from mpimlski.fitting.share import Share
from mpimlski.grids.box import lattice_from_unit
from mpimlski.grids.halton import halton
from mpimlski.log import Log
from mpimlski.parallel.memory import peak_bytes
from mpimlski.parallel.stopping import StopFlag
from mpimlski.parallel.team import Team
from mpimlski.record import RankLoad, Record, space_for
from mpimlski.sampling.sampler import Sampler
from mpimlski.storage.reader import read_terms
from mpimlski.tables.table import default_outputs
from mpimlski.workflow.keeper import Keeper
from mpimlski.workflow.problem import Problem


class Builder:
    def __init__(
        self, problem: Problem, sampler: Sampler, keeper: Keeper | None, team: Team, stop: StopFlag, log: Log
    ) -> None:
        self._problem, self._sampler, self._keeper = problem, sampler, keeper
        self._team, self._stop, self._log = team, stop, log
        self._settings, self._space = problem.settings, space_for(problem.settings, problem.sites)
        self.model: Multilevel | None = None
        self._test_values: Floats | None = None

    @property
    def saved_levels(self) -> int:
        """How many layers it takes to compare with an earlier run's model."""
        return len(self._keeper.saved[1].levels) if self._keeper and self._keeper.saved else 0

    def _start(self) -> Multilevel:
        share = Share(self._space, self._problem.bank.outputs, self._team, self._stop)
        return Multilevel(share, self._settings, self._problem.box.dimension)

    def _shapes(self, layers: list[Layer]) -> list[float]:
        if self._settings.shape == "auto":
            return [choose_shape(layers, self._space, self._start)] * len(layers)
        return [self._settings.shape_at(layer.level) for layer in layers]

    def trial_estimate(self, layers: list[Layer]) -> float:
        """The error estimate that a model of these layers would have."""
        model = self._start()
        model.add_all(layers, self._shapes(layers))
        return model.levels[-1].error_estimate

    def catch_up(self, layers: list[Layer], final: bool) -> Multilevel:
        """Fit the layers that the model lacks. `final` promises that no more will come."""
        self._output_names()
        model = self.model = self.model or self._start()
        shapes = [] if len(model.levels) == len(layers) else self._shapes(layers)
        if not model.levels and shapes:
            model.gauge.tests = self._tests()
            self._restore(model, layers, shapes, final)
        for layer, shape in list(zip(layers, shapes, strict=False))[len(model.levels) :]:
            is_last = final and layer is layers[-1]
            model.add(layer, shape, is_last)
            self._log.level(model.levels[-1])
            if self._keeper and not is_last and self._keeper.checkpoint_is_due:
                self._keeper.checkpoint(self.record())
        return model

    def _tests(self) -> tuple[Floats, Floats] | None:
        count, box = self._settings.test_points, self._problem.box
        if not count:
            return None
        self._test_values = values = self._sampler.tests(count)
        good = np.flatnonzero(~np.isnan(values[:, 0]))
        if len(good) < count:
            self._log.warn(f"{count - len(good):,} of the {count:,} test points failed, and are left out of the errors")
        return (lattice_from_unit(halton(good, box.dimension), box.spacing), values[good]) if len(good) else None

    def _restore(self, model: Multilevel, layers: list[Layer], shapes: list[float], final: bool) -> None:
        if not (self._keeper and self._keeper.saved):
            return
        (path, saved), self._keeper.saved = self._keeper.saved, None
        done = layers[: len(saved.levels)]
        if (
            [level.shape for level in saved.levels] == shapes[: len(saved.levels)]
            and saved.nodes.indices == [index for layer in done for index in layer.nodes.indices]
            and all(np.array_equal(layer.samples, layer.nodes.join(saved.samples)) for layer in done)
        ):
            model.restore(saved, done, partial(read_terms, path, saved.nodes.base), final and len(done) == len(layers))
            self._log.say(f"the levels up to {done[-1].level} are taken from {path}")
            for level in model.levels:
                self._log.level(level)

    def _output_names(self) -> tuple[str, ...]:
        names, count = self._problem.output_names, self._problem.bank.outputs
        if names and len(names) != count:
            raise InputError(
                f"--outputs has {len(names)} name(s), but the samples have {count} output(s); name each one"
            )
        return names or default_outputs(count)

    def record(self) -> Record:
        """The model as it stands, with this rank's terms. Collective."""
        assert self.model is not None
        model, problem, batcher = self.model, self._problem, self._sampler.batcher
        share = model.share
        coefficients = sum(len(term.coefficients) for term in share.terms)
        load = RankLoad(
            self._team.rank,
            len(share.terms),
            coefficients,
            batcher.samples,
            batcher.seconds,
            share.busy_seconds,
            peak_bytes(),
        )
        record = Record(
            problem.box,
            self._settings,
            problem.origin,
            self._output_names(),
            problem.bank.scalar,
            model.nodes,
            share.terms,
            share.constant,
            model.levels,
            model.block_residuals,
            model.samples,
            model.residuals,
            problem.sites and {index: problem.sites[index] for index in model.nodes.indices},
            model.filled,
            self._test_values,
            self._team.allgather(load),
        )
        record.identifier = self._team.broadcast(record.identifier)
        return record
