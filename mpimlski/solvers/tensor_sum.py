"""Gaussian terms at scattered points.

Only a term's longest axis is ever turned into Gaussian coefficients, which a window can then truncate. Every
other axis stays in cardinal form, so rounding grows with one axis's condition number, never with their product.
"""

import math
from collections.abc import Sequence

import _mpimlski_native
import numpy as np

from mpimlski.inputs.spacing import Spacing
from mpimlski.solvers.axis import TAIL, Axis, axis_for, cardinal_matrix
from mpimlski.solvers.kernel_sum import KernelSum, TermGroup, group_by_long_axis
from mpimlski.solvers.terms import Term


def tensor_sum(terms: Sequence[Term], outputs: int, base: int, spacing: Spacing) -> KernelSum:
    groups = group_by_long_axis(terms, _is_long)
    return KernelSum([_prepare(group, axis, outputs, base, spacing) for axis, group in groups.items()], outputs)


def _is_long(term: Term) -> bool:
    """Whether a window on the longest axis is cheaper than its cardinal functions."""
    level = max(term.index)
    return level > 3 and 2 ** (level - term.new_only) > 2 * TAIL / term.shape + 1


def _prepare(terms: Sequence[Term], sorted_axis: int, outputs: int, base: int, spacing: Spacing) -> TermGroup:
    numbers: dict[tuple[int, Axis, int | None, bool], int] = {}
    rows = []
    for term in terms:
        index, new_from, windowed = term.index, base if term.new_only else None, _is_long(term)
        order = sorted(range(len(index)), key=index.__getitem__, reverse=True)
        array = term.weighted(base).transpose(*order, len(index))
        keys = [(j, axis_for(index[j], term.shape, spacing), new_from, False) for j in order if index[j]]
        sizes = list(array.shape[: len(keys)])
        if windowed:
            axis = keys[0][1]
            array, sizes[0], keys[0] = axis.solve(array, new_from), 2 * axis.reach, (order[0], axis, None, True)
        along = tuple(numbers.setdefault(key, len(numbers)) for key in keys)
        rows.append((np.ascontiguousarray(array), along, _balanced_split(sizes)))
    bases = [
        (j, axis.level, axis.ghosts, axis.reach, axis.shape, None if windowed else cardinal_matrix(axis, new_from))
        for j, axis, new_from, windowed in numbers
    ]
    finest = max((axis.level for _, axis, _, windowed in numbers if windowed), default=0)
    prepared = _mpimlski_native.prepare(
        len(terms[0].index), outputs, sorted_axis, finest, rows, bases, spacing.reflects
    )
    return TermGroup(prepared, sorted_axis if finest else None)


def _balanced_split(sizes: list[int]) -> int:
    """How many leading axes make the left Kronecker factor about as large as the right one."""
    split = min(1, len(sizes))
    while split < len(sizes) and math.prod(sizes[: split + 1]) <= 2 * math.prod(sizes[split:]):
        split += 1
    return min(split, max(len(sizes) - 1, 1)) if sizes else 0
