"""Runs that contradict all their neighbours, where those agree with each other."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from mpimlski.arrays import Floats, Ints, is_round_off
from mpimlski.methods.learned.kriging import solve
from mpimlski.methods.learned.likelihood import optimise
from mpimlski.methods.learned.process import GaussianProcess
from mpimlski.methods.learned.search import BLOCK, FAMILIES, first_kernel

FEWEST_ROWS = 20
MOST_AT_ONCE = 5
ODD = 20.0
"""A squared standardised error, over the mean of the others, from which on a row is looked into."""
OVER_ALL, OVER_NEAR, OVER_BAR = 4.0, 12.0, 12.0
"""A suspect's miss over the largest of all the other rows, over the RMS of its neighbours, and over its error bar."""
LEAST_MISS = 0.02
"""Of the standard deviation."""
EVALUATIONS = 40


def odd_rows(process: GaussianProcess, table: Floats) -> tuple[float, Ints]:
    """The few rows whose removal, one after another, explains far more than that of the next; and how odd they are."""
    inverse = lapack.dtrtri(replace(process).factor, overwrite_c=True)[0]
    left = inverse.T @ ((process.transform.forward(table) - process.mean) / process.embedded.amplitude[:, None])
    left /= np.sqrt(process.variance)
    rows, largest, usual = list[int](), [], []
    for _ in range(min(MOST_AT_ONCE, len(table) // 10) + 1):
        precision = np.einsum("ij,ij->i", inverse, inverse) + 1e-300
        explained = ((inverse @ left) ** 2).sum(axis=1) / precision
        explained[rows] = 0
        rows.append(int(explained.argmax()))
        largest.append(explained.max())
        usual.append(explained.mean() + 1e-300)
        direction = inverse[rows[-1]] / np.sqrt(precision[rows[-1]])
        left -= np.outer(direction, direction @ left)
        inverse -= np.outer(inverse @ direction, direction)
    ends = [k for k in range(1, len(rows)) if largest[k - 1] > max(ODD * usual[k], 2.5 * largest[k])]
    if not ends:
        return 0.0, np.zeros(0, dtype=np.int64)
    return largest[0] / usual[ends[-1]], np.array(rows[: ends[-1]])


def worth_a_trial(group: list[GaussianProcess], table: Floats) -> Ints:
    """The odd rows that still stand out when a kernel is briefly fitted without them."""
    unit = group[0].centres
    if len(unit) < FEWEST_ROWS:
        return np.zeros(0, dtype=np.int64)
    if len(odd := _still_odd(group, table)):
        return odd
    # A bad run can bend every learned kernel until it no longer looks odd, so one that was never fitted looks too.
    plain = first_kernel(*FAMILIES[0], unit.shape[1], group[0].kernel.indicators).changed(power=np.array(1.0))
    return _still_odd([solve(plain, unit, table)[0]], table)


def _still_odd(group: list[GaussianProcess], table: Floats) -> Ints:
    unit = group[0].centres
    found = [(*odd_rows(process, table), process.kernel) for process in group]
    _, odd, kernel = max(found, key=lambda own: own[0])
    others = np.setdiff1d(np.arange(len(unit)), odd)
    if not len(odd) or is_round_off(table[others]).all():
        return np.zeros(0, dtype=np.int64)
    kernel = optimise(kernel, unit[others], table[others], [np.arange(len(others))[:BLOCK]], EVALUATIONS)[0]
    process, alone = solve(kernel, unit[others], table[others])
    misses = np.linalg.norm(process.values(unit[odd]) - table[odd], axis=1)
    return odd[misses > OVER_ALL * 0.75 * np.linalg.norm(alone.errors, axis=1).max()]


def stand_out(group: list[GaussianProcess], errors: Floats, unit: Floats, table: Floats, spread: float) -> np.ndarray:
    """Which of these rows are suspect, by a fit without them whose left-out `errors` are given.

    Near a steep feature the other rows are hard to predict too, or one of these bears the other out.
    """
    values, deviations = np.array([process.predict(unit) for process in group]).swapaxes(0, 1)
    misses = table - values.mean(axis=0)
    sizes, others = np.linalg.norm(misses, axis=1), np.linalg.norm(errors, axis=1)
    bars = np.sqrt(((deviations**2).mean(axis=0) + values.var(axis=0)).sum(axis=1))
    is_suspect = (sizes > OVER_ALL * others.max()) & (sizes > OVER_BAR * bars) & (sizes > LEAST_MISS * spread)
    for row, point in enumerate(unit):
        apart = np.linalg.norm(group[0].centres[: len(errors)] - point, axis=1)
        near = np.argsort(apart)[: 2 + unit.shape[1]]
        is_witness = (np.linalg.norm(unit - point, axis=1) < apart.min()) & (misses @ misses[row] > 0)
        is_suspect[row] &= sizes[row] > OVER_NEAR * np.sqrt(np.mean(others[near] ** 2)) and is_witness.sum() <= 1
    return is_suspect


def how_to_drop(is_from_table: bool) -> str:
    if is_from_table:
        return "delete its line, or correct it"
    return "see `mpimlski runs`, set it aside with its --drop, and fit again with --resume"
