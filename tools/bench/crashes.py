"""Every goal on solvers that crash in part of the box: its error against a closed form, and the runs that it loses.

crashes.py [--seeds N] [GOAL...]
"""

import argparse
import warnings

import numpy as np
from harness import table
from scipy import stats

import mpimlski

PLANE = np.array([0.8, 0.6, 0.0])


def wave(x):
    return np.sin(3 * x[:, 0] + x[:, 1] ** 2) * np.exp(x[:, 2])


def fit(crashes, seed):
    """The error where runs succeed."""
    model = mpimlski.fit(
        lambda x: np.where(crashes(x), np.nan, wave(x) + np.abs(x[:, 1] - 0.3) ** 1.5),
        [(0, 1)] * 3,
        method="learned",
        budget=70,
        seed=seed,
        pointwise=False,
    )
    x = np.random.default_rng(0).random((2000, 3))
    x = x[~crashes(x)]
    true = wave(x) + np.abs(x[:, 1] - 0.3) ** 1.5
    return np.sqrt(np.mean((model.record.learned.values(x)[:, 0] - true) ** 2)) / true.std(), 70 - len(model.nodes)


def optimize(beyond, seed):
    """The gap to the least distance from a point that lies so far `beyond` the plane past which runs crash."""
    centre = np.array([0.5, 0.4, 0.3])
    best = mpimlski.optimize(
        lambda x: np.where((x - centre) @ PLANE > -beyond, np.nan, ((x - centre) ** 2).sum(axis=1)),
        [(0, 1)] * 3,
        minimize="y",
        budget=45,
        seed=seed,
        pointwise=False,
    )
    return max(best.values[0] - max(beyond, 0) ** 2, 1e-6), best.facts["failed_runs"]


def risk(distance, seed):
    """The error of the probability's logarithm, where runs crash at this distance along the second input."""
    found = mpimlski.risk(
        lambda x: np.where(x[:, 1] > distance, np.nan, np.sinh(3 - x[:, 0]) * (2 + np.sin(x[:, 1]))),
        ["normal(0,1)"] * 2,
        fails_if="y<0",
        budget=45,
        seed=seed,
        pointwise=False,
    )
    true = 1 - stats.norm.cdf(3) * stats.norm.cdf(distance)
    return max(abs(np.log(found.probability / true)), 0.01), found.answer.facts["crashed_runs"]


def calibrate(edge, seed):
    """The error of the means, in deviations, where runs crash once the first input passes this edge."""

    def decay(x):
        return x[:, :1] * np.exp(-x[:, 1:] * np.array([0.5, 2.0]))

    bounds, measured = [(0.5, 3), (0.2, 2)], np.array([1.1, 0.41])
    tuned = mpimlski.calibrate(
        lambda x: np.where(x[:, :1] > edge, np.nan, decay(x)),
        bounds,
        measured=measured,
        noise=0.02,
        budget=30,
        seed=seed,
        pointwise=False,
    )
    grid = np.stack(np.meshgrid(*(np.linspace(*ends, 500) for ends in bounds)), axis=-1).reshape(-1, 2)
    weights = np.exp(-(((decay(grid) - measured) / 0.02) ** 2).sum(axis=1) / 2)
    error = (tuned.samples.mean(axis=0) - np.average(grid, axis=0, weights=weights)) / tuned.samples.std(axis=0)
    return max(np.abs(error).max(), 0.03), tuned.facts["failed"]


CASES = {
    "fit": {
        "a corner": (fit, lambda x: x[:, 0] + x[:, 1] > 1.3),
        "a ball": (fit, lambda x: ((x - 0.6) ** 2).sum(axis=1) < 0.15),
    },
    "optimize": {"near the optimum": (optimize, -0.03), "through it": (optimize, 0.1)},
    "risk": {"likelier than failure": (risk, 2.5), "rarer": (risk, 3.3)},
    "calibrate": {"beside the posterior": (calibrate, 1.6)},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("goals", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=4)
    given, rows = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for goal in given.goals:
        for place, (trial, setting) in CASES[goal].items():
            errors, crashed = np.array([trial(setting, seed) for seed in range(given.seeds)]).T
            rows.append([goal, place, float(stats.gmean(errors)), float(errors.max()), float(crashed.mean())])
    table("Solvers that crash", ["goal", "where", "error, geometric mean", "worst", "crashed runs"], rows)


if __name__ == "__main__":
    main()
