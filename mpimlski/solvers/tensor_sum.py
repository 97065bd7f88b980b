"""Gaussian terms at scattered points.

Only a term's longest axis is ever turned into Gaussian coefficients, which a window can then truncate. Every
other axis stays in cardinal form, so rounding grows with one axis's condition number, never with their product.
"""

import math
from collections.abc import Sequence

import _mpimlski_native
import numpy as np

from mpimlski.solvers.axis import TAIL, Axis, axis_for, cardinal_matrix
from mpimlski.solvers.passes import Pass, Sum, group_by_long_axis
from mpimlski.solvers.terms import Term


def tensor_sum(terms: Sequence[Term], outputs: int, base: int, mirrored: bool) -> Sum:
    groups = group_by_long_axis(terms, _is_long)
    return Sum([TensorPass(axis, group, outputs, base, mirrored) for axis, group in groups.items()], outputs)


def _is_long(term: Term) -> bool:
    """Whether a window on the longest axis is cheaper than its cardinal functions."""
    level = max(term.index)
    return level > 3 and 2 ** (level - term.new_only) > 2 * TAIL / term.shape + 1


class TensorPass(Pass):
    def __init__(self, sorted_axis: int, terms: Sequence[Term], outputs: int, base: int, mirrored: bool) -> None:
        super().__init__(sorted_axis, outputs)
        self._numbers: dict[tuple[int, Axis, int | None, bool], int] = {}
        self._bases: list[tuple[int, ...]] = []
        self._base, self._mirrored = base, mirrored
        self._most_left = self._most_right = 1
        rows = [entry for term in terms for entry in self._describe(term)]
        self._tables = (
            np.array(self._bases, dtype=np.int64),
            np.array([axis.shape for _, axis, _, _ in self._numbers], dtype=np.float64),
            np.array(rows, dtype=np.int64),
            len(terms),
            self._most_left,
            self._most_right,
            mirrored,
        )

    def _run(self, call: tuple[object, ...], gradient: bool) -> None:
        _mpimlski_native.tensor_sum(call, *self._tables)

    def _describe(self, term: Term) -> list[int]:
        index, new_from = term.index, self._base if term.new_only else None
        order = sorted(range(len(index)), key=index.__getitem__, reverse=True)
        array = term.weighted(self._base).transpose(*order, len(index))
        active = [position for position in order if index[position]]
        axes = [axis_for(index[position], term.shape, self._mirrored) for position in active]
        sizes = list(array.shape[: len(active)])
        windowed = _is_long(term)
        if windowed:
            array = axes[0].solve(array, new_from)
            sizes[0] = 2 * axes[0].reach
            self.finest_window = max(self.finest_window, axes[0].level)
        numbers = [
            self._basis_number(position, axis, new_from, windowed and position == active[0])
            for position, axis in zip(active, axes, strict=True)
        ]
        split = _balanced_split(sizes)
        columns = [self._bases[number][4] for number in numbers]
        self._most_left = max(self._most_left, math.prod(columns[:split]))
        self._most_right = max(self._most_right, math.prod(columns[split:]))
        return [self._address(array), len(numbers), split, *numbers]

    def _basis_number(self, position: int, axis: Axis, new_from: int | None, windowed: bool) -> int:
        key = (position, axis, None if windowed else new_from, windowed)
        if key not in self._numbers:
            if windowed:
                columns = min(axis.cells + 1 + 2 * axis.ghosts, _mpimlski_native.SPAN + 2 * axis.reach + 3)
                address = 0
            else:
                matrix = cardinal_matrix(axis, new_from)
                columns, address = matrix.shape[1], self._address(matrix)
            self._numbers[key] = len(self._bases)
            self._bases.append((position, axis.level, axis.ghosts, axis.reach, columns, address))
        return self._numbers[key]


def _balanced_split(sizes: list[int]) -> int:
    """How many leading axes make the left Kronecker factor about as large as the right one."""
    split = min(1, len(sizes))
    while split < len(sizes) and math.prod(sizes[: split + 1]) <= 2 * math.prod(sizes[split:]):
        split += 1
    return min(split, max(len(sizes) - 1, 1)) if sizes else 0
