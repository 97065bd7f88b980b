"""This module defines the state of the multilevel iteration, and the interface of its two sub-grid solvers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from mpimlski.arrays import Blocks, Floats, Index
from mpimlski.methods.grid.interpolation.terms import Term
from mpimlski.methods.grid.layout.nodes import NodeSet


@dataclass(frozen=True)
class Interpolant:
    """Holds the paper's multilevel interpolant S_k. A rank has only its own `terms`, but every other field whole."""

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
    """A sub-grid solver predicts a level's new samples, and interpolates their residual on each sub-grid."""

    owner_suffices: bool
    """This is true if only a block's owner needs its residual, and can compute that without communication."""

    def partial_sums(self, coarse: Interpolant) -> list[Floats]:
        """Returns this rank's part of the arrays that `predict` needs, to be summed in place over the ranks."""

    def predict(self, coarse: Interpolant, new: NodeSet, mine: list[Index], is_last: bool) -> Blocks:
        """Returns this rank's part of `coarse` at all the new nodes, or only on `mine` if `owner_suffices`."""

    def solve(self, nodes: NodeSet, mine: list[Index], owned: set[Index], data: Blocks, shape: float) -> Correction:
        """Interpolates `data` on the `owned` sub-grids, of which `mine` are new. A missing block is zero."""

    def restore(
        self, saved: Interpolant, levels: list[tuple[NodeSet, list[Index]]], allreduce: Callable[[Floats], Floats]
    ) -> None:
        """Prepares to continue from a saved interpolant, given each level's new nodes and this rank's blocks."""
