"""The iteration itself: each level interpolates what the model so far misses."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpimlski.arrays import Blocks, Floats, Index
from mpimlski.errors import InputError
from mpimlski.fitting.estimate import estimate_error, rms
from mpimlski.fitting.gaussian import GaussianSolver
from mpimlski.fitting.radial import RadialSolver
from mpimlski.fitting.share import Share
from mpimlski.fitting.stage import Stage, StageSolver
from mpimlski.grids.box import lattice_from_unit
from mpimlski.grids.halton import halton
from mpimlski.grids.indices import level_of
from mpimlski.grids.nodes import NodeSet
from mpimlski.record import Level, Record
from mpimlski.settings import Settings
from mpimlski.solvers.terms import Term, merge

PROBES = 128
"""Nodes at which an interpolating model is checked at each level, and points that give its spread."""
WORST_NODE_RESIDUAL = 1e-6
"""Of an interpolating model, relative to the samples."""


@dataclass
class Layer:
    """A level's new nodes with their samples (nodes, outputs). A failed sample is NaN."""

    level: int
    nodes: NodeSet
    samples: Floats
    seconds: float = 0.0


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
        self.tests: tuple[Floats, Floats] | None = None
        """Lattice coordinates and true values."""
        self._scale = np.zeros(share.outputs)
        self._varies = np.zeros(share.outputs, dtype=bool)
        spacing = "chebyshev" if share.space.mirrored else "uniform"
        self._scatter = lattice_from_unit(halton(np.arange(PROBES), dimension), spacing)
        self._solver: StageSolver = GaussianSolver(share, settings) if share.space.is_tensor else RadialSolver(share)

    def add(self, layer: Layer, shape: float, final: bool = False, measure: bool = True) -> None:
        """Fit one more level. `final` promises that none follows, which saves memory."""
        share, new, multilevel = self.share, layer.nodes, self.settings.multilevel
        times = [time.perf_counter()]
        nodes = NodeSet(self.nodes.indices + new.indices, new.base)
        mine = share.take_on(new.indices, shape)
        predicted = self._solver.predict(nodes, new, mine, final)
        values, failed = self._fill(layer.samples, predicted)
        missed = new.split(np.subtract(values, predicted, out=predicted))
        samples = self.samples | new.split(values)
        times.append(time.perf_counter())

        stage = self._solver.solve(nodes, mine, (self.residuals or {}) | missed if multilevel else samples, shape)
        terms = merge(share.terms + stage.terms) if multilevel else stage.terms
        constant = share.constant * multilevel + stage.constant
        times.append(time.perf_counter())

        block_rms, largest = self._summarise(new, mine, missed, samples)
        block_residuals = np.concatenate([self.block_residuals, block_rms])
        if measure:
            node_residual, spread = self._probe(nodes, samples, terms, constant, stage, shape)
            test_errors = self._test(terms, constant)
            sizes = np.diff(new.offsets)
            times.append(time.perf_counter())
            level = Level(
                layer.level,
                len(nodes),
                len(nodes.indices),
                shape,
                stage.condition,
                node_residual,
                largest,
                float(rms(block_rms, sizes).max()),
                estimate_error(nodes, block_residuals, spread, self.settings) if self.samples else math.nan,
                *test_errors,
                layer.seconds + times[-1] - times[0],
                layer.seconds,
                *np.diff(times).tolist(),
            )
            self.levels.append(level)
        self.filled = np.concatenate([self.filled, len(self.nodes) + failed])
        self.nodes, self.samples, self.residuals, self.block_residuals = (
            nodes,
            samples,
            stage.residuals,
            block_residuals,
        )
        share.terms, share.constant = terms, constant

    def _fill(self, samples: Floats, predicted: Floats) -> tuple[Floats, np.ndarray]:
        """Replace failed samples by the coarser model; on the first level, by the mean of the others."""
        if not self.settings.fill_failed:
            return samples, self.filled[:0]
        failed = np.isnan(samples).any(axis=1)
        guess = predicted if self.samples else samples[~failed].mean(axis=0)
        return np.where(failed[:, None], guess, samples), np.flatnonzero(failed)

    def _summarise(self, new: NodeSet, mine: list[Index], missed: Blocks, samples: Blocks) -> tuple[Floats, float]:
        """The new residual's RMS per block and its largest value. Notes the size of the samples on the way."""
        rows = {index: row for row, index in enumerate(new.indices)}
        block_rms, largest = np.zeros((len(rows), self.share.outputs)), 0.0
        for index in mine:
            block_rms[rows[index]] = rms(missed[index])
            largest = max(largest, float(np.abs(missed[index]).max()))
        self._note_sizes([samples[index] for index in mine], next(iter(samples.values()))[0])
        return self.share.team.add_up(block_rms), max(self.share.team.allgather(largest))

    def _note_sizes(self, blocks: list[Floats], first_sample: Floats) -> None:
        for block in blocks:
            self._scale = np.maximum(self._scale, np.abs(block).max(axis=0))
            if not self._varies.all():
                self._varies |= (block != first_sample).any(axis=0)
        scales, varies = zip(*self.share.team.allgather((self._scale, self._varies)), strict=True)
        self._scale, self._varies = np.max(scales, axis=0), np.any(varies, axis=0)

    def _probe(
        self, nodes: NodeSet, samples: Blocks, terms: list[Term], constant: Floats, stage: Stage, shape: float
    ) -> tuple[float, Floats]:
        """The node residual, and each output's standard deviation (its size, if it is constant)."""
        chosen = np.unique(np.linspace(0, len(nodes) - 1, PROBES if stage.residuals is None else 0).astype(np.int64))
        values = self.share.values(terms, np.concatenate([self._scatter, nodes.lattice(chosen)])) + constant
        spread = np.where(self._varies, rms(values[:PROBES] - values[:PROBES].mean(axis=0)), self._scale)
        if stage.residuals is not None:
            return float(np.abs(nodes.join(stage.residuals)).max()), spread
        residual = np.abs(values[PROBES:] - nodes.take(samples, chosen)).max(axis=0)
        if not (residual <= WORST_NODE_RESIDUAL * self._scale).all():
            raise InputError(
                f"the shape parameter {shape:g} is too flat to solve accurately: the model misses its samples by "
                f"{residual.max():.1e}; use a larger one, such as {max(0.45, 1.3 * shape):.2g}"
            )
        return float(residual.max()), spread

    def _test(self, terms: list[Term], constant: Floats) -> tuple[float, float]:
        if self.tests is None:
            return math.nan, math.nan
        errors = self.share.values(terms, self.tests[0]) + constant - self.tests[1]
        return float(np.abs(errors).max()), float(rms(errors).max())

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
        self._note_sizes([saved.samples[index] for index in share.owned], layers[0].samples[0])
