"""Whether the stated errors of statistics cover the truth, and by how much they overstate it."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from functions import engineering, genz
from harness import table
from scipy import stats
from scipy.stats import qmc

import mpimlski

REFERENCE_POINTS = 2**18
PROBABILITIES = (0.05, 0.5, 0.95)
RESOLUTION = 3e-6
"""Of a standard deviation: the reference knows no statistic better."""


class Case(NamedTuple):
    name: str
    function: Callable[[np.ndarray], np.ndarray]
    laws: list[Any]
    noise: float = 0.0


def four_branch(x: np.ndarray) -> np.ndarray:
    s, t = (x[:, 0] + x[:, 1]) / 2**0.5, x[:, 0] - x[:, 1]
    return np.minimum(3 + 0.1 * t * t - abs(s), 6 / 2**0.5 - abs(t))


def ring(x: np.ndarray) -> np.ndarray:
    return np.where(x[:, 1] < x[:, 0], np.pi * (x[:, 0] ** 2 - x[:, 1] ** 2), np.nan)


def holed(x: np.ndarray) -> np.ndarray:
    return np.where(np.sum((x - 0.8) ** 2, axis=1) > 0.25, np.sin(3 * x[:, 0] + x[:, 1]) + x[:, 2] ** 2, np.nan)


def cases() -> Iterator[Case]:
    problems = [*genz(2, 1), *genz(4, 2), *map(engineering, ("Ishigami", "Borehole", "Piston"))]
    for problem in problems:
        yield Case(problem.name, problem.function, [stats.uniform()] * problem.dimension)
    yield Case("four branch", four_branch, [stats.norm()] * 2)
    for problem in genz(3, 3)[:3]:
        yield Case(f"noisy {problem.name}", problem.function, [stats.uniform()] * 3, noise=0.1)


def failing_cases() -> Iterator[Case]:
    yield Case("ring", ring, [stats.uniform(10, 30), stats.uniform(8, 30)])
    yield Case("holed", holed, [stats.uniform()] * 3)


def reference(case: Case) -> dict[str, Any]:
    dimension = len(case.laws)
    design = qmc.Sobol(2 * dimension, seed=99).random(REFERENCE_POINTS)
    a, b = (
        np.column_stack([law.ppf(u) for law, u in zip(case.laws, half.T, strict=True)]) for half in np.hsplit(design, 2)
    )
    at_a, at_b = case.function(a), case.function(b)
    changes = np.array([case.function(np.where(np.arange(dimension) == k, b, a)) - at_a for k in range(dimension)])
    values = at_a[~np.isnan(at_a)]
    thresholds = np.quantile(values, [0.0045, 0.7, 0.99])
    first = np.mean((at_b - values.mean()) * changes, axis=1)
    return {
        "mean": values.mean(),
        "variance": values.var(),
        "Sobol indices": np.concatenate([first, np.mean(changes**2, axis=1) / 2]) / values.var(),
        "quantiles": np.quantile(values, PROBABILITIES),
        "exceedance": np.mean(values[:, None] > thresholds, axis=0),
        "share": len(values) / len(at_a),
        "thresholds": thresholds,
    }


def fitted(case: Case, spread: float, **options: Any) -> mpimlski.Model:
    rng = np.random.default_rng(0)

    def run(x: np.ndarray) -> np.ndarray:
        return case.function(x) + case.noise * spread * rng.standard_normal(len(x))

    bounds = [law.support() if law.dist.name == "uniform" else law for law in case.laws]
    return mpimlski.fit(run, bounds, **options)


def compare(model: mpimlski.Model, truth: dict[str, Any]) -> Iterator[tuple[str, float, float]]:
    """Each statistic's true and stated errors, where the reference can tell."""
    found, spread = model.statistics(), np.sqrt(truth["variance"])
    indices = found.sobol
    stated = {
        "mean": (found.mean, found.mean_error, spread),
        "variance": (found.variance, found.variance_error, 3 * spread**2),
        "Sobol indices": (
            np.r_[indices.first[0], indices.total[0]],
            np.r_[indices.first_error[0], indices.total_error[0]],
            10,
        ),
        "quantiles": (*model.quantile(PROBABILITIES), spread),
        "exceedance": (*np.transpose([model.exceedance(value) for value in truth["thresholds"]]), 1),
        "share": (found.share, found.share_error, 1),
    }
    for name, (values, errors, scale) in stated.items():
        for miss, error in zip(np.ravel(np.abs(values - truth[name])), np.ravel(errors), strict=True):
            if max(miss, error) > 10 * RESOLUTION * scale:
                yield name, miss, error


def main() -> None:
    warnings.simplefilter("ignore", mpimlski.MpimlskiWarning)
    pairs = defaultdict(list)
    for case in [*cases(), *failing_cases()]:
        truth = reference(case)
        fits = [("learned", {"method": "learned", "budget": budget}) for budget in (30, 60)]
        if truth["share"] < 1:
            fits = [("learned, with failures", {"method": "learned", "budget": budget}) for budget in (30, 60, 100)]
        else:
            fits += [("grid", {"budget": 60}), ("grid", {"budget": 300}), ("grid", {"level": 3})]
        for kind, options in fits:
            for name, miss, error in compare(fitted(case, np.sqrt(truth["variance"]), **options), truth):
                pairs[kind, name].append((miss, error))
    rows = []
    for key in sorted(pairs):
        misses, errors = np.transpose(pairs[key])
        ratios = errors / np.maximum(misses, 1e-300)
        rows.append([*key, len(misses), f"{np.mean(ratios > 0.5):.0%}", np.median(ratios), ratios.min()])
    header = ["Model", "Statistic", "Count", "Within two errors", "Median stated / true", "Least"]
    table("Stated errors of statistics", header, rows)


if __name__ == "__main__":
    main()
