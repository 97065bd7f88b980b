"""This module runs the multilevel iteration, times each level, and measures its errors at nodes and test points."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from mpimlski.arrays import Blocks, Floats, Index, is_round_off, rms
from mpimlski.errors import InputError
from mpimlski.methods.grid.checks import safety_factor
from mpimlski.methods.grid.estimate import estimate_errors
from mpimlski.methods.grid.interpolant import Interpolant
from mpimlski.methods.grid.layout.nodes import NodeSet, rms_by_block
from mpimlski.methods.grid.layout.spacing import Spacing
from mpimlski.methods.grid.multilevel import Multilevel
from mpimlski.methods.grid.record import GridRecord, read_terms
from mpimlski.methods.grid.settings import GridSettings
from mpimlski.methods.grid.worker import Worker
from mpimlski.methods.record import Level
from mpimlski.sampling.quasi_random import halton

MEASURED_POINTS = 128
"""This many nodes verify that a model interpolates, and this many Halton points give its standard deviation."""
WORST_NODE_RESIDUAL = 1e-6
"""An interpolating model may miss its samples by at most this fraction of their largest magnitude."""
ValidationSet = tuple[Floats, Floats] | None
"""A validation set holds lattice coordinates off the grid, and the true outputs there."""


@dataclass(frozen=True)
class SampledLevel:
    """Holds a level's new nodes and their samples (nodes, outputs). A crashed run's sample is NaN."""

    level: int
    nodes: NodeSet
    samples: Floats
    seconds: float
    fallback: Floats | None
    """This value replaces a crashed run's sample where no coarser model can predict it."""


class MeasuredFit:
    """Builds a model level by level, with diagnostics. A level that raises an error leaves the model unchanged."""

    def __init__(self, worker: Worker, settings: GridSettings, checks: ValidationSet, tests: ValidationSet) -> None:
        self.worker, self.settings, self._checks, self._tests = worker, settings, checks, tests
        self._multilevel = Multilevel(worker, settings)
        self.interpolant = Interpolant(NodeSet([], settings.base), np.zeros(worker.outputs))
        self.levels: list[Level] = []
        self.estimates = np.full(worker.outputs, math.nan)
        self.block_residuals = np.zeros((0, worker.outputs))
        self.filled = np.zeros(0, dtype=np.int64)
        self._scale, self._varies = np.zeros(worker.outputs), np.zeros(worker.outputs, dtype=bool)

    def add(self, sampled: SampledLevel, shape: float, is_last: bool, measure: bool = True) -> None:
        """Fits one more level. `is_last` promises that none follows, which saves memory."""
        team, new, samples, crashed = self.worker.team, sampled.nodes, sampled.samples, self.filled[:0]
        if self.settings.fill_failed:
            crashed = np.flatnonzero(np.isnan(samples[:, 0]))
            if not self.interpolant.samples:
                samples = np.where(np.isnan(samples), np.asarray(sampled.fallback), samples)
        started, solved_before = time.perf_counter(), self.worker.seconds["solve"]
        fine, residual, condition = self._multilevel.next_level(self.interpolant, new, samples, shape, is_last)
        fitted, solving = time.perf_counter(), self.worker.seconds["solve"] - solved_before

        block_rms, largest = np.zeros((len(new.indices), self.worker.outputs)), 0.0
        rows = {index: row for row, index in enumerate(new.indices)}
        for own in _in_batches(residual):
            together = np.concatenate([residual[index] for index in own])
            block_rms[[rows[index] for index in own]] = rms_by_block(together, NodeSet(own, new.base).offsets)
            largest = max(largest, float(np.abs(together).max()))
        team.allreduce(block_rms)
        largest, condition = np.max(team.allgather((largest, condition)), axis=0).tolist()
        block_residuals = np.concatenate([self.block_residuals, block_rms])
        self._note_samples(fine, {index: fine.samples[index] for index in residual})
        if measure:
            node_residual, estimates, errors = self._measure(fine, block_residuals, sampled.level)
            checking = time.perf_counter() - fitted
            seconds = (sampled.seconds, fitted - started - solving, solving, checking)
            sizes = (sampled.level, len(fine.nodes), len(fine.nodes.indices))
            residuals = (node_residual, largest, float(rms(block_rms, np.diff(new.offsets)).max()))
            self.levels.append(
                Level(*sizes, shape, condition, *residuals, float(estimates.max()), *errors, sum(seconds), *seconds)
            )
            self.estimates = estimates
        self.filled = np.concatenate([self.filled, len(self.interpolant.nodes) + crashed])
        self.interpolant, self.block_residuals = fine, block_residuals

    def add_all(self, levels: list[SampledLevel], shapes: list[float]) -> "MeasuredFit":
        """Fits all the levels of a trial model, and measures only the last."""
        for sampled, shape in zip(levels, shapes, strict=True):
            self.add(sampled, shape, is_last=sampled is levels[-1], measure=sampled is levels[-1])
        return self

    def restore(self, path: Path, saved: GridRecord, levels: list[SampledLevel], is_last: bool) -> None:
        """Continues from a saved model, which was fitted to `levels` with the same settings."""
        samples = {index: self.settings.to_fitted(block) for index, block in saved.samples.items()}
        self.interpolant = self._multilevel.restore(
            Interpolant(saved.nodes, saved.constant, [], samples, saved.residuals),
            [(sampled.nodes, row.shape) for sampled, row in zip(levels, saved.levels, strict=True)],
            partial(read_terms, path, saved.nodes.base),
            is_last,
        )
        self.levels, self.block_residuals, self.filled = list(saved.levels), saved.block_residuals, saved.filled
        self._note_samples(self.interpolant, {index: samples[index] for index in self._multilevel.owned})
        # There may be checks now that the saved model did not have.
        self.estimates = self._measure(self.interpolant, self.block_residuals, self.levels[-1].level)[1]
        self.levels[-1] = replace(self.levels[-1], error_estimate=float(self.estimates.max()))

    def _note_samples(self, fine: Interpolant, own: Blocks) -> None:
        for block in (np.concatenate([own[index] for index in batch]) for batch in _in_batches(own)):
            self._scale = np.maximum(self._scale, np.abs(block).max(axis=0))
            if not self._varies.all():
                self._varies |= (block != fine.samples[fine.nodes.indices[0]][0]).any(axis=0)
        scales, varies = zip(*self.worker.team.allgather((self._scale, self._varies)), strict=True)
        self._scale, self._varies = np.max(scales, axis=0), np.any(varies, axis=0)

    def _values(self, fine: Interpolant, lattice: Floats) -> Floats:
        return self.worker.team.allreduce(self.worker.contribution(fine.terms, lattice)) + fine.constant

    def _measure(
        self, fine: Interpolant, block_residuals: Floats, level: int
    ) -> tuple[float, Floats, tuple[float, float]]:
        """Returns the node residual, each output's error estimate, and the maximum and RMS test errors."""
        nodes, settings, tiny = fine.nodes, self.settings, np.finfo(np.float64).tiny
        chosen = np.linspace(0, len(nodes) - 1, min(MEASURED_POINTS, len(nodes))).astype(np.int64)
        known = [pair for pair in (self._checks, self._tests) if pair]
        parts = [
            _halton_lattice(len(nodes.indices[0]), settings.spacing),
            nodes.lattice(chosen),
            *(pair[0] for pair in known),
        ]
        scattered, at_nodes, *predicted = np.split(
            self._values(fine, np.concatenate(parts)), np.cumsum(list(map(len, parts)))[:-1]
        )
        samples, outputs = nodes.take(fine.samples, chosen), settings.from_fitted(scattered)
        own_spread = rms(outputs - outputs.mean(axis=0)) * self._varies
        # An error in a logarithm is a relative one in the output.
        spread = own_spread / np.where(settings.is_logarithmic(len(own_spread)), rms(outputs), 1)
        spread = np.maximum(np.where(self._varies, spread, self._scale), tiny)
        if fine.residuals is None:
            residual = np.abs(at_nodes - samples).max(axis=0)
            if not (residual <= WORST_NODE_RESIDUAL * self._scale).all():
                raise InputError(
                    f"the shape parameter is too flat to solve accurately: the model misses its samples by "
                    f"{residual.max():.1e}; use a larger --shape, such as 0.5"
                )
        else:
            residual = np.abs(nodes.join(fine.residuals)).max(axis=0)
        estimates = estimate_errors(nodes, block_residuals, spread, settings, level - settings.start_level)
        estimates = estimates + residual / spread * (fine.residuals is None)
        errors, seen = (math.nan, math.nan), [settings.from_fitted(samples), *(pair[1] for pair in known)]
        for pair, guess in zip(known, predicted, strict=True):
            misses, true_spread = settings.from_fitted(guess) - pair[1], rms(pair[1] - pair[1].mean(axis=0))
            # Many points know the spread better than the model does. A few may have chanced on a small one.
            divisor = true_spread if len(misses) >= MEASURED_POINTS else np.maximum(own_spread, true_spread / 2)
            divisor = np.where(divisor > 0, divisor, np.maximum(rms(pair[1]), np.maximum(self._scale, tiny)))
            factor = 1 if pair is self._tests else safety_factor(misses)
            estimates = np.fmax(estimates, factor * rms(misses) / divisor)
            errors = (float(np.abs(misses).max()), float(rms(misses).max())) if pair is self._tests else errors
        is_noise = is_round_off(np.concatenate(seen)) & self._varies & ~np.isnan(estimates)
        return float(residual.max()), np.where(is_noise, 0, estimates), errors


def _in_batches(blocks: Blocks) -> Iterator[list[Index]]:
    """Yields the blocks' indices in batches of bounded size, so that no large copy is made."""
    batch, size = [], 0
    for index, block in blocks.items():
        batch.append(index)
        if (size := size + block.size) > 2**15:
            yield batch
            batch, size = [], 0
    yield from filter(None, [batch])


@cache
def _halton_lattice(dimension: int, spacing: Spacing) -> Floats:
    return spacing.to_lattice(halton(np.arange(MEASURED_POINTS), dimension))
