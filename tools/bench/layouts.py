"""The learned method's estimate over its true error, on tables whose rows are not scattered.

Arguments: `tuning` or `unseen` for one set of simulators, and a number of seeds.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from functions import Problem
from harness import in_parallel, table
from scipy.stats import qmc
from simulators import TUNING, UNSEEN

import mpimlski

Random = np.random.Generator
SIMULATORS = [*TUNING, *UNSEEN]
CACHE = Path(tempfile.gettempdir()) / "mpimlski-layouts"


def scattered(random: Random, n: int, d: int) -> np.ndarray:
    return random.random((n, d))


def sweeps(random: Random, n: int, d: int) -> np.ndarray:
    length = random.integers(5, 13)
    rows = np.repeat(random.random((n // length, d)), length, axis=0)
    rows[:, random.integers(d)] = np.tile(np.linspace(0, 1, length), n // length)
    return rows


def paths(random: Random, n: int, d: int) -> np.ndarray:
    corners = random.random((random.integers(8, 17), d))
    times = np.linspace(0, len(corners) - 1, n)
    return np.column_stack([np.interp(times, range(len(corners)), column) for column in corners.T])


def factorial(random: Random, n: int, d: int) -> np.ndarray:
    """A random part of one with three to five levels an input."""
    steps = random.integers(2, 5, d)
    return np.unique(random.integers(0, steps + 1, (n, d)) / steps, axis=0)


def one_at_a_time(random: Random, n: int, d: int) -> np.ndarray:
    rows = np.tile(random.uniform(0.3, 0.7, d), (d, n // d, 1))
    for axis in range(d):
        rows[axis, :, axis] = np.linspace(0, 1, n // d)
    return rows.reshape(-1, d)


def replicates(random: Random, n: int, d: int) -> np.ndarray:
    """They get noise."""
    return np.repeat(random.random((n // 3, d)), 3, axis=0)


def near_copies(random: Random, n: int, d: int) -> np.ndarray:
    sites = random.random((n // 2, d))
    return np.concatenate([sites, sites.round(random.integers(2, 7))])


def few_levels(random: Random, n: int, d: int) -> np.ndarray:
    rows, steps = random.random((n, d)), random.integers(1, 4)
    rows[:, random.integers(d)] = random.integers(0, steps + 1, n) / steps
    return rows


def tied(random: Random, n: int, d: int) -> np.ndarray:
    rows, (first, second) = random.random((n, d)), random.choice(d, 2, replace=False)
    rows[:, second] = rows[:, first] ** random.choice([1, 2])
    return rows


def empty_corner(random: Random, n: int, d: int) -> np.ndarray:
    rows, pair = random.random((4 * n, d)), random.choice(d, 2, replace=False)
    return rows[(rows[:, pair] - 0.5) @ random.choice([-1, 1], 2) < 0.2][:n]


def crowded(random: Random, n: int, d: int) -> np.ndarray:
    """As a search for an optimum leaves them."""
    closing_in = np.geomspace(0.2, 1e-4, n - 35)[:, None] * random.normal(size=(n - 35, d))
    return np.concatenate([random.random((35, d)), np.clip(random.random(d) + closing_in, 0, 1)])


LAYOUTS: list[Callable[[Random, int, int], np.ndarray]] = [
    scattered, sweeps, paths, factorial, one_at_a_time, replicates, near_copies, few_levels, tied, empty_corner, crowded
]  # fmt: skip


def simulated(problem: Problem, points: np.ndarray, name: str) -> np.ndarray:
    path = CACHE / f"{problem.name}-{name}.npy"
    if not (path.exists() and np.array_equal(np.load(path)[:, :-1], points)):
        np.save(path, np.column_stack([points, problem.function(points)]))
    return np.load(path)[:, -1]


def truth(number: int) -> tuple[np.ndarray, np.ndarray]:
    points = qmc.Sobol(SIMULATORS[number].dimension, seed=1).random(1024)
    return points, simulated(SIMULATORS[number], points, "truth")


def fitted(number: int, layout: int, seed: int) -> mpimlski.Model:
    problem, random = SIMULATORS[number], np.random.default_rng([number, layout, seed])
    rows = LAYOUTS[layout](random, random.integers(60, 121), problem.dimension)
    values = simulated(problem, rows, f"{LAYOUTS[layout].__name__}-{seed}")
    if LAYOUTS[layout] is replicates:
        values = values + 0.01 * values.std() * random.normal(size=len(values))
    return mpimlski.fit(data=rows, results=values, bounds=problem.bounds, method="learned")


def judged(number: int, layout: int, seed: int) -> tuple[float, float, float, bool]:
    """The error, the estimate over it, the share of points within two error bars, and whether a gap is named."""
    model, (points, values) = fitted(number, layout, seed), truth(number)
    misses = model(points) - values
    error = float(np.sqrt(np.mean(misses**2)) / values.std())
    within = float(np.mean(np.abs(misses) <= 2 * model.std(points)))
    return error, model.error_estimate / error, within, "rows" in model.record.findings()


def summary(name: str, fits: np.ndarray) -> list[object]:
    errors, ratios, within, named = fits.T
    shares = np.mean(ratios < 1 / 3), np.mean(ratios > 10), within.mean(), named.mean()
    return [
        name,
        len(fits),
        *map(float, (np.median(errors), *np.quantile(ratios, [0, 0.5, 1]))),
        *(f"{s:.1%}" for s in shares),
    ]


def report(title: str, numbers: range, seeds: int) -> None:
    in_parallel(truth, [(number,) for number in numbers])
    cases = [(number, layout, seed) for layout in range(len(LAYOUTS)) for number in numbers for seed in range(seeds)]
    fits = np.array(in_parallel(judged, cases), dtype=float).reshape(len(LAYOUTS), -1, 4)
    rows = [summary(layout.__name__.replace("_", " "), own) for layout, own in zip(LAYOUTS, fits, strict=True)]
    header = ["rows", "fits", "median error", "least ratio", "median", "most", "under 1/3", "over 10"]
    table(title, [*header, "within two std", "gap named"], [*rows, summary("all", fits.reshape(-1, 4))])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    CACHE.mkdir(exist_ok=True)
    sets = {"tuning": range(len(TUNING)), "unseen": range(len(TUNING), len(SIMULATORS))}
    seeds = next((int(word) for word in sys.argv[1:] if word.isdigit()), 3)
    for name in [word for word in sys.argv[1:] if word in sets] or sets:
        report(f"The estimate over the true error: {name} simulators", sets[name], seeds)
