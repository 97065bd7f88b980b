"""The iteration itself: each level interpolates what the model so far misses."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpimlski.arrays import Blocks, Floats, Index
from mpimlski.fitting.estimate import estimate_error
from mpimlski.fitting.forecast import rms
from mpimlski.fitting.gauge import Gauge
from mpimlski.fitting.gaussian import GaussianSolver
from mpimlski.fitting.radial import RadialSolver
from mpimlski.fitting.share import Share
from mpimlski.fitting.stage import StageSolver
from mpimlski.grids.indices import level_of
from mpimlski.grids.nodes import NodeSet
from mpimlski.record import Level, Record
from mpimlski.settings import Settings
from mpimlski.solvers.terms import Term, merge


@dataclass
class Layer:
    """A level's new nodes with their samples (nodes, outputs). A failed sample is NaN."""

    level: int
    nodes: NodeSet
    samples: Floats
    seconds: float = 0.0
    fallback: Floats | None = None
    """What fills a failed sample where there is no coarser model."""


class Multilevel:
    """A model being built. A level that raises leaves it as it was after the level before."""

    def __init__(self, share: Share, settings: Settings, dimension: int) -> None:
        self.share, self.settings = share, settings
        self.nodes = NodeSet([], settings.base)
        self.samples: Blocks = {}
        self.residuals: Blocks | None = None
        self.block_residuals = np.zeros((0, share.outputs))
        self.filled = np.zeros(0, dtype=np.int64)
        self.levels: list[Level] = []
        self.gauge = Gauge(share, dimension)
        self._solver: StageSolver = GaussianSolver(share, settings) if share.space.is_tensor else RadialSolver(share)

    def add(self, layer: Layer, shape: float, final: bool = False, measure: bool = True) -> None:
        """Fit one more level. `final` promises that none follows, which saves memory."""
        share, new, multilevel = self.share, layer.nodes, self.settings.multilevel
        times = [time.perf_counter()]
        nodes = NodeSet(self.nodes.indices + new.indices, new.base)
        mine = share.take_on(new.indices, shape)
        predicted = self._solver.predict(nodes, new, mine, final)
        values, failed = self._fill(layer, predicted)
        samples = self.samples | new.split(values)
        missed = {index: np.subtract(samples[index], guess, out=guess) for index, guess in predicted.items()}
        times.append(time.perf_counter())

        stage = self._solver.solve(nodes, mine, (self.residuals or {}) | missed if multilevel else samples, shape)
        terms = merge(share.terms + stage.terms) if multilevel else stage.terms
        constant = share.constant * multilevel + stage.constant
        times.append(time.perf_counter())

        block_rms, largest = self._summarise(new, mine, missed)
        block_residuals = np.concatenate([self.block_residuals, block_rms])
        self.gauge.note_samples([samples[index] for index in mine], samples[nodes.indices[0]][0])
        if measure:
            reading = self.gauge.read(terms, constant, nodes, samples, stage.residuals)
            stage_number = layer.level - self.settings.start_level
            estimate = estimate_error(nodes, block_residuals, reading.spread, self.settings, stage_number)
            residual_seconds, solve_seconds, check_seconds = np.diff([*times, time.perf_counter()]).tolist()
            self.levels.append(
                Level(
                    level=layer.level,
                    nodes=len(nodes),
                    subgrids=len(nodes.indices),
                    shape=shape,
                    condition=float(stage.condition),
                    node_residual=reading.node_residual,
                    new_residual_max=largest,
                    new_residual_rms=float(rms(block_rms, np.diff(new.offsets)).max()),
                    error_estimate=estimate + reading.rounding,
                    max_error=reading.max_error,
                    rms_error=reading.rms_error,
                    seconds=layer.seconds + residual_seconds + solve_seconds + check_seconds,
                    sample_seconds=layer.seconds,
                    residual_seconds=residual_seconds,
                    solve_seconds=solve_seconds,
                    check_seconds=check_seconds,
                )
            )
        self.filled = np.concatenate([self.filled, len(self.nodes) + failed])
        self.nodes, self.samples = nodes, samples
        self.residuals, self.block_residuals = stage.residuals, block_residuals
        share.terms, share.constant = terms, constant

    def add_all(self, layers: list[Layer], shapes: list[float]) -> None:
        """A whole trial fit, of which only the last level is measured."""
        for layer, shape in zip(layers, shapes, strict=True):
            self.add(layer, shape, final=layer is layers[-1], measure=layer is layers[-1])

    def _fill(self, layer: Layer, predicted: Blocks) -> tuple[Floats, np.ndarray]:
        """Replace failed samples by the coarser model; on the first level, by the layer's fallback."""
        samples = layer.samples
        if not self.settings.fill_failed:
            return samples, self.filled[:0]
        failed = np.isnan(samples[:, 0])
        guess = layer.nodes.join(predicted) if self.samples else np.asarray(layer.fallback)
        return np.where(failed[:, None], guess, samples), np.flatnonzero(failed)

    def _summarise(self, new: NodeSet, mine: list[Index], missed: Blocks) -> tuple[Floats, float]:
        """The new residual's RMS per block and its largest value."""
        rows = {index: row for row, index in enumerate(new.indices)}
        block_rms, largest = np.zeros((len(rows), self.share.outputs)), 0.0
        for index in mine:
            block_rms[rows[index]] = rms(missed[index])
            largest = max(largest, float(np.abs(missed[index]).max()))
        return self.share.team.add_up(block_rms), max(self.share.team.allgather(largest))

    def restore(
        self, saved: Record, layers: list[Layer], read_terms: Callable[[set[Index]], list[Term]], final: bool
    ) -> None:
        """Take over the levels of a saved model, which were fitted to `layers` with the same settings."""
        share = self.share
        pairs = zip(layers, saved.levels, strict=True)
        shares = [share.take_on(layer.nodes.indices, level.shape) for layer, level in pairs]
        with share.team.together():
            terms = read_terms(share.owned)
        if self.settings.method == "mlski" and share.space.is_tensor and not final:
            # The partial sums are d times the size of the model, and quicker to rebuild than to store.
            for layer, mine in zip(layers, shares, strict=True):
                self.nodes = NodeSet(self.nodes.indices + layer.nodes.indices, self.nodes.base)
                share.terms = [t for t in terms if t.new_only and level_of(t.index, self.nodes.base) < layer.level]
                self._solver.predict(self.nodes, layer.nodes, mine, False)
        share.terms, share.constant = terms, saved.constant
        self.nodes, self.samples, self.residuals = saved.nodes, saved.samples, saved.residuals
        self.block_residuals, self.filled, self.levels = (
            saved.block_residuals,
            saved.filled,
            list(saved.levels),
        )
        self.gauge.note_samples([saved.samples[index] for index in share.owned], layers[0].samples[0])
