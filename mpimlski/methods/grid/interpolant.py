"""The state of the iteration, and what it needs of the two ways to solve on sub-grids."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from mpimlski.arrays import Blocks, Floats, Index
from mpimlski.methods.grid.interpolation.terms import Term
from mpimlski.methods.grid.layout.nodes import NodeSet


@dataclass(frozen=True)
class Interpolant:
    """The paper's S_k. Each rank holds its own `terms`, and all the rest."""

    nodes: NodeSet
    constant: Floats
    terms: list[Term] = field(default_factory=list)
    samples: Blocks = field(default_factory=dict)
    residuals: Blocks | None = None
    """The samples minus S_k at every node; None where it interpolates."""


@dataclass(frozen=True)
class Correction:
    """One rank's part of the paper's Delta_k."""

    terms: list[Term]
    constant: Floats
    condition: float


class Subgrids(Protocol):
    owner_suffices: bool
    """A block's residual concerns only the rank that owns it, and that rank can find it alone."""

    def partial_sums(self, coarse: Interpolant) -> list[Floats]:
        """This rank's part of what `predict` builds on, to be summed in place over the ranks."""

    def predict(self, coarse: Interpolant, new: NodeSet, mine: list[Index], is_last: bool) -> Blocks:
        """This rank's part of `coarse` at the new nodes: on all of them, or on `mine` if the owner suffices."""

    def solve(self, nodes: NodeSet, mine: list[Index], owned: set[Index], data: Blocks, shape: float) -> Correction:
        """Interpolate `data` on the `owned` sub-grids, of which `mine` are new. A block that `data` lacks is zero."""

    def restore(
        self, saved: Interpolant, levels: list[tuple[NodeSet, list[Index]]], allreduce: Callable[[Floats], Floats]
    ) -> None:
        """Make ready to go on from a saved interpolant, given each level's new nodes and this rank's blocks."""
