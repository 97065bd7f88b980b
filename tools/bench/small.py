"""Where surrogates are mostly used: small models, one point, many outputs, threads. Each beside its peer."""

import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from functions import engineering
from harness import best_of, isolated, table, timed
from peers import refine_anisotropic, refine_by_surplus, smt_kriging, tasmanian

import mpimlski
from mpimlski.tables.read import read_table

RANDOM = np.random.default_rng(0)
CASES = ("OTLCircuit", "Borehole", "WingWeight")


def row(work: str, ours: float, peer: str, theirs: float) -> list[Any]:
    return [work, ours, peer, theirs, theirs / ours]


def own_time(
    fit: Callable[[Callable[[np.ndarray], np.ndarray]], Any], function: Callable[[np.ndarray], np.ndarray]
) -> float:
    """Without the function's."""
    spent = []

    def counted(points: np.ndarray) -> np.ndarray:
        seconds, values = timed(lambda: function(points))
        spent.append(seconds)
        return values

    return timed(lambda: fit(counted))[0] - sum(spent)


def budget_model(name: str) -> list[list[Any]]:
    problem = engineering(name)
    d, points = problem.dimension, RANDOM.random((100_000, problem.dimension))
    model, grid = (
        mpimlski.fit(problem.function, problem.bounds, budget=2000),
        refine_by_surplus("Leja", problem.function, d, 2000),
    )
    ours = min(own_time(lambda f: mpimlski.fit(f, problem.bounds, budget=2000), problem.function) for _ in range(5))
    rules = {"Leja by surplus": refine_by_surplus, "Leja by weights": refine_anisotropic}
    fits = {
        rule: min(own_time(lambda f, r=refine: r("Leja", f, d, 2000), problem.function) for _ in range(3))
        for rule, refine in rules.items()
    }
    one = [
        1e3 * best_of(5, lambda call=call: [call(point) for point in points[:1000]]) for call in (model, grid.evaluate)
    ]
    title = f"{name}, {d} inputs"
    return [
        row(
            f"{title}: us a point in batches",
            10 * best_of(5, lambda: model(points)),
            "Leja",
            100 * best_of(3, lambda: grid.evaluateBatch(points[:10_000])),
        ),
        row(f"{title}: us for one point a call", one[0], "Leja", one[1]),
        *(row(f"{title}: own s for `--budget 2000`", ours, rule, seconds) for rule, seconds in fits.items()),
    ]


def sixty_inputs() -> list[list[Any]]:
    weights = 0.9 ** np.arange(60)
    seconds = own_time(
        lambda f: mpimlski.fit(f, [(0, 1)] * 60, budget=20_000), lambda x: 1 / (1 + x[:, :60] @ weights / 5)
    )
    return [["60 inputs: own s for `--budget 20000`", seconds, "", "", ""]]


def many_outputs() -> list[list[Any]]:
    times = np.linspace(0, 1, 2000)

    def series(x: np.ndarray) -> np.ndarray:
        return (
            np.exp(-(x[:, :1] + x[:, 1:2]) * times) * np.cos((4 + 3 * x[:, 2:3]) * times + x[:, 3:4])
            + x[:, 4:5] * x[:, 5:] * times
        )

    model, points = mpimlski.fit(series, [(0, 1)] * 6, budget=2000), RANDOM.random((10_000, 6))
    grid = refine_by_surplus("Leja", lambda x: series(x)[:, -1].copy(), 6, 2000)
    surpluses = RANDOM.random((grid.getNumPoints(), len(times)))
    theirs, first = (
        best_of(2, lambda: grid.evaluateHierarchicalFunctions(points) @ surpluses),
        timed(lambda: model(points))[0],
    )
    work, peer = (
        f"2,000 outputs of rank {len(model.record.surrogate().mixing)}: s for 10,000 points",
        "Leja basis, one GEMM",
    )
    return [
        row(work, best_of(5, lambda: model(points)), peer, theirs),
        row("the same, first call", first, peer, theirs),
    ]


def learned() -> list[list[Any]]:
    problem, points = engineering("Borehole"), RANDOM.random((5000, 8))
    model = mpimlski.fit(problem.function, problem.bounds, budget=400, method="learned")
    kriging = smt_kriging(model.nodes, model.samples, theta0=[0.1], hyper_opt="NoOp", nugget=1e-9)
    calls = {
        "value": (model, kriging.predict_values, 5000),
        "gradient": (model.gradient, lambda x: [kriging.predict_derivatives(x, axis) for axis in range(8)], 10),
        "`std`": (model.std, kriging.predict_variances, 5000),
    }
    return [
        row(
            f"Learned, 400 samples: us a {name}",
            200 * best_of(5, lambda f=ours: f(points)),
            "SMT",
            1e6 / count * best_of(2, lambda f=theirs, n=count: f(points[:n])),
        )
        for name, (ours, theirs, count) in calls.items()
    ]


def one_point() -> list[list[Any]]:
    """Both are timed in turn, in CPU time. egobox's time does not depend on its lengths, so their search is short."""
    import egobox

    rows = []
    for name in CASES:
        problem = engineering(name)
        sites, points = np.split(RANDOM.random((2400, problem.dimension)), [400])
        values = problem.function(sites)
        model = mpimlski.fit(data=sites, results=values, bounds=problem.bounds, method="learned")
        kriging = egobox.Gpx.builder(theta_n_start=0, theta_max_eval=10, seed=0).fit(sites, values)
        seconds = [[cpu_time(model, points), cpu_time(kriging.predict, points[:, None])] for _ in range(7)]
        ours, theirs = (1e6 / len(points) * np.min(seconds, axis=0)).tolist()
        rows.append(row(f"Learned, {name}, 400 samples: us for one point a call", ours, "egobox", theirs))
    return rows


def cpu_time(call: Callable[[np.ndarray], Any], points: np.ndarray) -> float:
    started = time.process_time()
    for point in points:
        call(point)
    return time.process_time() - started


def reading() -> list[list[Any]]:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(
            path := f"{folder}/table.csv", RANDOM.random((10**6, 4)), "%.17g", ",", header="a,b,c,d", comments=""
        )
        theirs = best_of(2, lambda: np.loadtxt(path, delimiter=",", skiprows=1))
        return [row("s for a million rows of plain CSV", best_of(2, lambda: read_table(path)), "np.loadtxt", theirs)]


def threads() -> list[list[Any]]:
    problem, points = engineering("Borehole"), RANDOM.random((10**6, 8))
    grid, learned = (
        mpimlski.fit(problem.function, problem.bounds, **o)
        for o in ({"budget": 2000}, {"budget": 100, "method": "learned"})
    )
    work = {
        "a budget model at a million points": lambda workers: grid(points, workers=workers),
        "a learned model at 200,000 points": lambda workers: learned(points[:200_000], workers=workers),
        "its statistics": lambda workers: mpimlski.Model(learned.record).statistics(workers=workers),
    }
    rows = []
    for name, call in work.items():
        one, two = np.min([[timed(partial(call, workers))[0] for workers in (1, 2)] for _ in range(7)], axis=0).tolist()
        rows.append(row(f"s with `workers=2`: {name}", two, "one worker", one))
    return rows


def rows(parts: list[str]) -> Iterator[list[Any]]:
    for name in CASES if "budget_model" in parts else ():
        yield from isolated(budget_model, name)
    for part in (sixty_inputs, many_outputs, learned, one_point, reading, threads):
        yield from isolated(part) if part.__name__ in parts else ()


warnings.simplefilter("ignore")
if __name__ == "__main__":
    tasmanian()
    everything = ["budget_model", "sixty_inputs", "many_outputs", "learned", "one_point", "reading", "threads"]
    table(
        "On one thread unless said",
        ["work", "mpimlski", "peer", "the peer", "times as fast"],
        rows(sys.argv[1:] or everything),
    )
