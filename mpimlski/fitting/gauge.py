"""Measuring a model after each stage: at its nodes, at test points, and for its spread."""

import math
from dataclasses import dataclass

import numpy as np

from mpimlski.arrays import Blocks, Floats
from mpimlski.errors import InputError
from mpimlski.fitting.forecast import rms
from mpimlski.fitting.share import Share
from mpimlski.grids.box import lattice_from_unit
from mpimlski.grids.halton import halton
from mpimlski.grids.nodes import NodeSet
from mpimlski.solvers.terms import Term

PROBES = 128
"""Nodes at which an interpolating model is checked, and points that give a model's spread."""
WORST_NODE_RESIDUAL = 1e-6
"""Of an interpolating model, relative to the samples."""


@dataclass(frozen=True)
class Reading:
    node_residual: float
    spread: Floats
    """Each output's standard deviation over the box; its size, if it is constant."""
    rounding: float
    """The node residual of an interpolating model over the spread: no error can be smaller."""
    max_error: float
    rms_error: float


class Gauge:
    def __init__(self, share: Share, dimension: int) -> None:
        self._share = share
        self.tests: tuple[Floats, Floats] | None = None
        """Lattice coordinates and true values."""
        self._scale, self._varies = np.zeros(share.outputs), np.zeros(share.outputs, dtype=bool)
        spacing = "chebyshev" if share.space.mirrored else "uniform"
        self._scatter = lattice_from_unit(halton(np.arange(PROBES), dimension), spacing)

    def note_samples(self, own_blocks: list[Floats], first_sample: Floats) -> None:
        """Collective."""
        for block in own_blocks:
            self._scale = np.maximum(self._scale, np.abs(block).max(axis=0))
            if not self._varies.all():
                self._varies |= (block != first_sample).any(axis=0)
        scales, varies = zip(*self._share.team.allgather((self._scale, self._varies)), strict=True)
        self._scale, self._varies = np.max(scales, axis=0), np.any(varies, axis=0)

    def read(
        self, terms: list[Term], constant: Floats, nodes: NodeSet, samples: Blocks, residuals: Blocks | None
    ) -> Reading:
        """Collective. `residuals` are known at every node, unless the model should interpolate."""
        chosen = np.linspace(0, len(nodes) - 1, min(PROBES, len(nodes)) * (residuals is None)).astype(np.int64)
        values = self._share.values(terms, np.concatenate([self._scatter, nodes.lattice(chosen)])) + constant
        spread = np.where(self._varies, rms(values[:PROBES] - values[:PROBES].mean(axis=0)), self._scale)
        spread = np.maximum(spread, np.finfo(np.float64).tiny)
        if residuals is not None:
            return Reading(float(np.abs(nodes.join(residuals)).max()), spread, 0.0, *self._test(terms, constant))
        residual = np.abs(values[PROBES:] - nodes.take(samples, chosen)).max(axis=0)
        if not (residual <= WORST_NODE_RESIDUAL * self._scale).all():
            raise InputError(
                f"the shape parameter is too flat to solve accurately: the model misses its samples by "
                f"{residual.max():.1e}; use a larger --shape, such as 0.5"
            )
        return Reading(float(residual.max()), spread, float((residual / spread).max()), *self._test(terms, constant))

    def _test(self, terms: list[Term], constant: Floats) -> tuple[float, float]:
        if self.tests is None:
            return math.nan, math.nan
        errors = self._share.values(terms, self.tests[0]) + constant - self.tests[1]
        return float(np.abs(errors).max()), float(rms(errors).max())
