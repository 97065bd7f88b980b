"""A model is a sum of terms, one or a few per sub-grid."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mpimlski.arrays import Floats, Index
from mpimlski.methods.grid.layout.indices import block_shape, subgrid_shape


@dataclass(frozen=True)
class Term:
    """`weight` times one sub-grid's kernel expansion."""

    index: Index
    shape: float
    coefficients: Floats
    """(nodes in C order, outputs). For tensor Gaussians they multiply cardinal functions, not kernels."""
    weight: float = 1.0
    new_only: bool = False
    """The coefficients are zero at every node of a coarser sub-grid, and only the others are kept."""

    @cached_property
    def laid_out(self) -> dict[Any, Any]:
        """Room for the compiled sums to keep their form of it."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "laid_out"}

    def sizes(self, base: int) -> tuple[int, ...]:
        """Coefficients along each axis."""
        return block_shape(self.index, base) if self.new_only else subgrid_shape(self.index)

    def weighted(self, base: int) -> Floats:
        """Weight times coefficients, shaped (sizes..., outputs)."""
        array = self.coefficients.reshape(*self.sizes(base), -1)
        return array if self.weight == 1 else self.weight * array


def merge(terms: list[Term]) -> list[Term]:
    """Add up the terms that share a basis."""
    merged: dict[tuple[Index, float, bool], Term] = {}
    for term in terms:
        key = (term.index, term.shape, term.new_only)
        if (other := merged.get(key)) is not None:
            total = other.weight * other.coefficients + term.weight * term.coefficients
            term = Term(term.index, term.shape, total, new_only=term.new_only)
        merged[key] = term
    return list(merged.values())
