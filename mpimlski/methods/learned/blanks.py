"""Blank cells among many outputs, whose principal components need whole rows."""

from functools import partial

import numpy as np

from mpimlski.arrays import Floats, is_round_off
from mpimlski.methods.learned.kernel import LearnedKernel
from mpimlski.methods.learned.kriging import solve
from mpimlski.methods.learned.lineage import Lineage, Map, climb

LENDERS = 3
"""So many outputs have kernels learned, which the others borrow."""
ROWS_TO_LEARN, ROWS_TO_CHOOSE, ROWS_TO_SOLVE = 300, 200, 1000


def filled(unit: Floats, values: Floats, map_tasks: Map) -> tuple[Floats, Floats]:
    """Each blank as its output's other rows predict it; and per output, the RMS error that this adds to a row."""
    size = np.maximum(np.fmax.reduce(np.abs(values)), np.finfo(np.float64).tiny)
    scaled, gapped = values / size, np.flatnonzero(np.isnan(values).any(axis=0))
    ladders = []
    for output in np.unique(gapped[np.linspace(0, len(gapped) - 1, LENDERS).astype(int)]):
        lineage, rows = Lineage(), np.flatnonzero(~np.isnan(values[:, output]))[:ROWS_TO_LEARN]
        ladders.append((lineage, scaled[:, [output]], lineage.steps(rows)))
    climb(ladders, unit, map_tasks)
    kernels = [kernel for lineage, _, _ in ladders for kernel in lineage.members(0)[:2]]
    results = map_tasks([partial(_filled_column, kernels, unit, scaled[:, [output]]) for output in gapped])
    doubts = np.zeros(len(size))
    for output, (column, doubt) in zip(gapped, results, strict=True):
        scaled[:, output], doubts[output] = column, doubt
    return np.where(np.isnan(values), scaled * size, values), doubts * size


def _filled_column(kernels: list[LearnedKernel], unit: Floats, column: Floats) -> tuple[Floats, float]:
    is_blank = np.isnan(column[:, 0])
    rows = np.flatnonzero(~is_blank)[:ROWS_TO_SOLVE]
    if is_round_off(column[rows])[0]:
        return np.nan_to_num(column[:, 0], nan=column[rows[0], 0]), 0.0
    few = rows[:ROWS_TO_CHOOSE]
    kernel = min(kernels, key=lambda own: float(np.linalg.norm(solve(own, unit[few], column[few])[1].errors)))
    values, deviations = solve(kernel, unit[rows], column[rows])[0].predict(unit[is_blank], noise=False)
    whole = column[:, 0].copy()
    whole[is_blank] = values[:, 0]
    return whole, float(np.sqrt(np.sum(deviations**2) / len(unit)))
