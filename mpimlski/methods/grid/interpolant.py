"""This module defines the state of the multilevel iteration, and the interface of its two sub-grid solvers."""

from dataclasses import dataclass, field
from typing import Protocol

from mpimlski.arrays import Blocks, Floats, Index
from mpimlski.methods.grid.interpolation.terms import Term
from mpimlski.methods.grid.layout.nodes import NodeSet


@dataclass(frozen=True)
class Interpolant:
    """Holds the paper's multilevel interpolant S_k. A rank has only its own `terms` and its own blocks."""

    nodes: NodeSet
    constant: Floats
    terms: list[Term] = field(default_factory=list)
    samples: Blocks = field(default_factory=dict)
    residuals: Blocks | None = None
    """These are the samples minus S_k at every node, or None if S_k interpolates."""


@dataclass(frozen=True)
class Correction:
    """Holds one rank's part of the paper's Delta_k, the interpolant of the residual on level k."""

    terms: list[Term]
    constant: Floats
    condition: float


class Subgrids(Protocol):
    """A sub-grid solver predicts a level's new samples, and interpolates their residual on each sub-grid.

    Unless said, its calls are collective.
    """

    def shares(self, new: NodeSet, shape: float) -> list[list[Index]]:
        """Returns the new sub-grids that each rank is to solve. Only rank 0 calls it."""

    def predict(self, coarse: Interpolant, new: NodeSet, is_last: bool) -> Blocks:
        """Returns `coarse` on the new blocks that this rank holds."""

    def solve(self, nodes: NodeSet, new: NodeSet, owned: set[Index], data: Blocks, shape: float) -> Correction:
        """Interpolates on the `owned` sub-grids. Each rank gives the `data` that it holds, and a missing block is 0."""

    def restore(self, saved: Interpolant, levels: list[tuple[NodeSet, float]]) -> None:
        """Prepares to continue from a saved interpolant, given each level's new nodes and shape."""
