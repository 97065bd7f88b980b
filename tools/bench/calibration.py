"""`calibrate` with 25 runs an input: against long chains on the true function, and over repeated measurements.

    calibration.py [--seeds N] [--repeats N] [--cache FOLDER] [PROBLEM...]

With --cache, chains and finished trials are kept there, and not made again.
"""

import argparse
import json
import time
import warnings
from pathlib import Path

import numpy as np
from calibration_problems import KEPT_OUT, PROBLEMS
from harness import table

import mpimlski

RUNS_PER_INPUT = 25
WALKERS = 100
REPEATED = ("oxygen", "epidemic", "polar", "drug")
"""The quick ones."""


def chain(name, seed):
    """Means, deviations and 90% widths on the unit cube, by Metropolis steps that share no code with the package.

    The walkers start at the truth. Their proposals, a walk and a wide normal law by turns, adapt during burn-in only.
    """
    problem, random = PROBLEMS[name], np.random.default_rng(seed)
    measured, dimension = measurements(name, seed), len(problem.bounds)

    def log_density(unit):
        values = problem.simulate(problem.from_unit(np.clip(unit, 0, 1)))
        deviations = problem.deviations(values)
        logs = -(((values - measured) / deviations) ** 2 / 2 + np.log(deviations)).sum(axis=1)
        return np.where(((unit >= 0) & (unit <= 1)).all(axis=1), logs, -np.inf)

    unit = problem.to_unit([problem.truth]) + 1e-3 * random.normal(size=(WALKERS, dimension))
    logs, kept, steps = log_density(unit), [], problem.chain // WALKERS
    for step in range(-steps // 2, steps):
        if step < 0:
            mean, root = unit.mean(axis=0), np.linalg.cholesky(np.cov(unit.T))
        normal = random.normal(size=unit.shape)
        if step % 2:
            proposed = mean + 1.2 * normal @ root.T
            odds = (np.sum(normal**2, axis=1) - np.sum(np.linalg.solve(1.2 * root, (unit - mean).T) ** 2, axis=0)) / 2
        else:
            proposed, odds = unit + random.uniform(0.2, 2.4) / np.sqrt(dimension) * normal @ root.T, 0
        new = log_density(proposed)
        is_taken = new - logs + odds > np.log(random.random(WALKERS))
        unit, logs = np.where(is_taken[:, None], proposed, unit), np.where(is_taken, new, logs)
        if step >= 0:
            kept.append(unit)
    samples = np.concatenate(kept)
    error = np.mean(kept, axis=0).std(axis=0) / np.sqrt(WALKERS) / samples.std(axis=0)
    return moments(samples) | {"error": error.max()}


def moments(unit):
    low, high = np.quantile(unit, [0.05, 0.95], axis=0)
    return {"mean": unit.mean(axis=0).tolist(), "deviation": unit.std(axis=0).tolist(), "width": (high - low).tolist()}


def measurements(name, seed):
    return PROBLEMS[name].measure(PROBLEMS[name].truth, np.random.default_rng([seed, 1]))


def calibrated(name, measured, seed):
    problem, started = PROBLEMS[name], time.process_time()
    noise = f"{100 * problem.noise}%" if problem.is_relative else problem.noise
    budget = RUNS_PER_INPUT * len(problem.bounds)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mpimlski.MpimlskiWarning)
        tuned = mpimlski.calibrate(
            problem.simulate, problem.bounds, measured=measured, noise=noise, budget=budget, seed=seed, pointwise=False
        )
    facts = {key: tuned.facts[key] for key in ("trusted", "model_error", "warnings")}
    return tuned, facts | {"seconds": (time.process_time() - started) / budget}


def trial(name, seed):
    tuned, facts = calibrated(name, measurements(name, seed), seed)
    return facts | moments(PROBLEMS[name].to_unit(tuned.samples))


def repeat(name, seed):
    """The truth is drawn from the prior, so that exact intervals would hold it nine times in ten."""
    problem, random = PROBLEMS[name], np.random.default_rng([seed, 2, list(PROBLEMS).index(name)])
    truth = problem.from_unit(random.random((1, len(problem.bounds))))[0]
    tuned, facts = calibrated(name, problem.measure(truth, random), seed)
    return facts | {"holds": ((tuned.intervals[:, 0] <= truth) & (truth <= tuned.intervals[:, 1])).tolist()}


def cached(folder, work, name, seed):
    if folder is None:
        return work(name, seed)
    path = folder / f"{work.__name__}-{name}-{seed}.json"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(work(name, seed)))
    return json.loads(path.read_text())


def compared(folder, name, seed):
    """With the errors of the worst input."""
    true, found = cached(folder, chain, name, seed), cached(folder, trial, name, seed)
    shift = np.abs(np.subtract(found["mean"], true["mean"]) / true["deviation"]).max()
    ratio = np.divide(found["width"], true["width"]) - 1
    return found | {"shift": shift, "widening": ratio[np.abs(ratio).argmax()], "chain error": true["error"]}


def meets_goal(own):
    return own["shift"] <= 0.2 and abs(own["widening"]) <= 0.15


def summary_row(name, trials, repeats):
    holds = [held for own in repeats for held in own["holds"]]
    return [
        f"{name} (kept out)" if name in KEPT_OUT else name,
        len(PROBLEMS[name].bounds) if name in PROBLEMS else "",
        f"{max(own['shift'] for own in trials):.2f}",
        f"{max(abs(own['widening']) for own in trials):.0%}",
        f"{sum(map(meets_goal, trials))} of {len(trials)}",
        f"{np.mean(holds):.0%} of {len(holds)}" if holds else "",
        f"{np.mean([own['seconds'] for own in trials]):.2f}",
    ]


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--repeats", type=int, default=25)
    parser.add_argument("--cache", type=Path)
    asked = parser.parse_args()
    trials = {name: [compared(asked.cache, name, seed) for seed in range(asked.seeds)] for name in asked.names}
    repeats = {name: [] for name in asked.names}
    for seed in range(asked.repeats):
        for name in [name for name in REPEATED if name in repeats]:
            repeats[name].append(cached(asked.cache, repeat, name, seed))
    rows = [summary_row(name, trials[name], repeats[name]) for name in asked.names]
    every_trial, every_repeat = ([own for part in kind.values() for own in part] for kind in (trials, repeats))
    rows.append(summary_row("all", every_trial, every_repeat))
    header = ["Problem", "Inputs", "Mean off, deviations", "Width off", "Goal met", "Truth held", "Seconds a run"]
    table("The worst input of the worst trial", header, rows)
    missed = [own["trusted"] for own in every_trial if not meets_goal(own)]
    met = [own["trusted"] for own in every_trial if meets_goal(own)]
    print(f"\nCalled too coarse: {missed.count(False)} of {len(missed)} that missed the goal, ", end="")
    print(f"{met.count(False)} of {len(met)} that met it, ", end="")
    print(f"and {sum(not own['trusted'] for own in every_repeat)} of {len(every_repeat)} repeats.")
    columns = ["shift", "widening", "chain error", "model_error", "trusted", "seconds"]
    detail = [
        [name, seed, *(f"{own[key]:.2g}" for key in columns), "; ".join(text[:50] for text in own["warnings"])]
        for name in asked.names
        for seed, own in enumerate(trials[name])
    ]
    table("Each trial", ["Problem", "Seed", *columns, "warnings"], detail)


if __name__ == "__main__":
    main()
