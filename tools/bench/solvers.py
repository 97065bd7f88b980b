"""The examples' real solvers, the B777 engine deck, noise, laws, a large table, and the learned method's own time."""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from functions import engineering
from harness import ROOT, isolated, launch, peak_mib, table, timed
from scipy import stats
from speed import borehole

import mpimlski

FRESH = 200


def relative(errors: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(errors**2, axis=0)) / values.std(axis=0)


def examples() -> Iterator[list[Any]]:
    """The fresh runs are the first round of another fit, whose sites are Sobol points under the inputs' laws."""
    studies = {"ngspice/amplifier": [], "xfoil/airfoil": [], "calculix/beam": ["--log-outputs=deflection"]}
    for study, flags in studies.items():
        fit = ["mpimlski", "fit", ROOT / "examples" / f"{study}.toml", "-q"]
        fresh = ["--method=learned", "--seed=9", f"--budget={FRESH}", f"--round-size={FRESH}"]
        with tempfile.TemporaryDirectory() as folder:
            launch([*fit, *flags, "--budget=100", "-o", "model.h5"], 2, cwd=folder)
            launch([*fit, *fresh, "-o", "fresh.h5"], 2, cwd=folder)
            model, runs = (mpimlski.load(Path(folder, name)) for name in ("model.h5", "fresh.h5"))
        errors = np.atleast_1d(relative(model(runs.nodes) - runs.samples, runs.samples))
        for name, error, estimate in zip(model.outputs, errors.tolist(), model.error_estimates.tolist(), strict=True):
            yield [study, name, model.record.settings.method, len(model.record.crashed), error, estimate]


def engine_deck() -> Iterator[list[Any]]:
    from smt.examples.b777_engine.b777_engine import get_b777_engine

    points, values = get_b777_engine()[:2]
    bounds = list(zip(points.min(axis=0), points.max(axis=0), strict=True))
    held = np.random.default_rng(0).permutation(len(points)) < len(points) // 5
    for name, options in (("`--resample`", {"resample": True}), ("`--method learned`", {"method": "learned"})):
        model = mpimlski.fit(data=points[~held], results=values[~held], bounds=bounds, **options)
        yield [name, *relative(model(points[held]) - values[held], values).tolist()]


def noisy() -> Iterator[list[Any]]:
    problem, random = engineering("Borehole"), np.random.default_rng(0)
    exact, points = mpimlski.fit(problem.function, problem.bounds, budget=3000), random.random((2000, 8))
    noise, slopes = 0.01 * problem.function(points).std(), exact.gradient(points)
    for budget in (100, 400, 1000):
        model = mpimlski.fit(
            lambda x: problem.function(x) + noise * random.normal(size=len(x)),
            problem.bounds,
            budget=budget,
            method="learned",
            pointwise=False,
        )
        gradient = np.linalg.norm(model.gradient(points) - slopes) / np.linalg.norm(slopes)
        yield [budget, float(model.record.noise()[0] / noise), problem.error(model), float(gradient)]


def laws() -> Iterator[list[Any]]:
    """Borehole with the laws of Harper and Gupta (1983), beside plain Monte Carlo."""
    ranges = [(63070, 115600), (990, 1110), (63.1, 116), (700, 820), (1120, 1680), (9855, 12045)]
    own = [
        stats.norm(0.1, 0.0161812),
        stats.lognorm(1.0056, scale=np.exp(7.71)),
        *(stats.uniform(a, b - a) for a, b in ranges),
    ]

    def flow(x: np.ndarray) -> np.ndarray:
        rw, r, tu, hu, tl, hl, length, kw = x.T
        return 2 * np.pi * tu * (hu - hl) / (np.log(r / rw) * (1 + tu / tl) + 2 * length * tu / (rw**2 * kw))

    sums, random = [], np.random.default_rng(0)
    for _ in range(20):
        a, b = (np.column_stack([law.rvs(10**6, random_state=random) for law in own]) for _ in "ab")
        values = flow(a)
        totals = [
            np.mean((flow(np.where(np.arange(8) == axis, b, a)) - values) ** 2) / 2 / values.var() for axis in (0, 3, 6)
        ]
        sums.append([values.mean(), values.var(), *totals])
    yield ["20 million random points", *(f"{number:.5g}" for number in np.mean(sums, axis=0))]
    for name, options in (
        ("`--budget 400`", {}),
        ("`--method learned --budget 100`", {"budget": 100, "method": "learned"}),
    ):
        model = mpimlski.fit(flow, own, **{"budget": 400} | options)
        yield [name, *(f"{number:.5g}" for number in (model.mean(), model.variance(), *model.sobol().total[[0, 3, 6]]))]


def own_seconds(budget: int) -> float | None:
    from mpi4py import MPI

    problem = engineering("Piston")
    mpimlski.fit(problem.function, problem.bounds, budget=8, method="learned")
    seconds = timed(
        lambda: mpimlski.fit(problem.function, problem.bounds, budget=budget, method="learned", comm=MPI.COMM_WORLD)
    )[0]
    return None if MPI.COMM_WORLD.rank else seconds


def times() -> Iterator[list[Any]]:
    for budget in (100, 400, 2000):
        runs = [
            [isolated(own_seconds, budget, ranks=ranks) for ranks in (1, 2)] for _ in range(5 if budget < 2000 else 2)
        ]
        one, two = np.min(runs, axis=0).tolist()
        yield [budget, one, two, one / two]


def large_table() -> list[Any]:
    random = np.random.default_rng(0)
    points, fresh = random.random((100_000, 8)), random.random((4000, 8))
    values = borehole(points)
    values += 0.01 * values.std() * random.normal(size=len(values))
    seconds, model = timed(lambda: mpimlski.fit(data=points, results=values, bounds=[(0, 1)] * 8, method="learned"))
    return [
        len(points),
        seconds,
        peak_mib(),
        float(relative(model(fresh) - borehole(fresh), values)),
        model.error_estimate,
    ]


PARTS = {
    "examples": (["solver", "output", "method", "failed runs", f"error at {FRESH} fresh runs", "estimate"], examples),
    "deck": (["B777, a fifth of the rows held out", "thrust", "fuel consumption"], engine_deck),
    "noise": (["runs", "noise found, over the true", "error", "gradient error"], noisy),
    "laws": (["Borehole", "mean", "variance", "total index of rw", "of Hu", "of L"], laws),
    "times": (["runs", "1 rank, s", "2 ranks, s", "ratio"], times),
    "table": (["rows", "seconds", "peak MiB", "error", "estimate"], lambda: [isolated(large_table)]),
}

warnings.simplefilter("ignore")
if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        table(part, PARTS[part][0], PARTS[part][1]())
