"""What a stage hands back, and the interface of the two ways to compute one."""

from dataclasses import dataclass
from typing import Protocol

from mpimlski.arrays import Blocks, Floats, Index
from mpimlski.grids.nodes import NodeSet
from mpimlski.solvers.terms import Term


@dataclass
class Stage:
    terms: list[Term]
    """This rank's."""
    condition: float
    """The largest on any rank."""
    constant: Floats | float = 0.0
    residuals: Blocks | None = None
    """The stage's data minus the stage, at every node; None where it interpolates."""


class StageSolver(Protocol):
    def predict(self, nodes: NodeSet, new: NodeSet, mine: list[Index], final: bool) -> Blocks:
        """The model so far at the `new` nodes, which `nodes` includes: on all of them, or at least on `mine`."""

    def solve(self, nodes: NodeSet, mine: list[Index], data: Blocks, shape: float) -> Stage:
        """Interpolate `data` on this rank's sub-grids. A block that `data` lacks is zero."""
