"""The gap that `optimize` leaves to the best known design, beside egobox, BoTorch and COBYQA. It takes hours.

Finished trials are kept, and not run again. Delete those of `ours` and `wide` when the code has changed.
"""

import argparse
import json
import time
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from designs import DESIGNS, FLOOR, SLACK, UNSEEN, Design
from harness import ROOT, table
from optimisers import PEERS

import mpimlski
from mpimlski.goals.optimum.goal import BestDesign
from mpimlski.goals.optimum.seeker import Seeker
from mpimlski.goals.optimum.space import Space
from mpimlski.options.optimize import OptimizeOptions
from mpimlski.run.problem import box_problem
from mpimlski.samples import Runs

WIDE = 8


def ours(design: Design, budget: int, seed: int, round_size: int = 1):
    """The runs of `optimize`, without the model that it also fits; and none after the gap has reached its floor."""
    cube = [(0, 1)] * design.dimension
    options = OptimizeOptions(design, cube, minimize="y", budget=budget, seed=seed, round_size=round_size)
    problem, nowhere = box_problem(options), np.zeros((0, design.dimension))
    goal = BestDesign(problem.box, problem.settings, options)
    first, *later = goal.rounds(0)
    unit = goal.first_sites(Runs(nowhere, nowhere, nowhere), first)
    values = design(unit)
    for count in later:
        if design.gap(values) == FLOOR:
            break
        sites = Seeker(Space(problem.box), unit, values, seed).next_sites(nowhere, count, budget)
        unit, values = np.vstack([unit, sites]), np.vstack([values, design(sites)])
    return values


METHODS = PEERS | {"ours": ours, "wide": partial(ours, round_size=WIDE)}


def trial_path(cache: Path, method: str, name: str, budget: int, seed: int) -> Path:
    return cache / f"{method}-{name}-{budget}-{seed}.json"


def kept_gap(cache: Path, method: str, name: str, budget: int, seed: int) -> float | None:
    """A peer's may be from a longer trial, or from a shorter one that reached the floor."""
    for path in sorted(cache.glob(f"{method}-{name}-{'*' if method in PEERS else budget}-{seed}.json")):
        trial = json.loads(path.read_text())
        gap = DESIGNS[name].gap(np.array(trial["values"])[:budget], SLACK if method in PEERS else 0)
        if trial["budget"] >= budget or gap == FLOOR:
            return gap
    return None


def run_trial(cache: Path, method: str, name: str, budget: int, seed: int) -> None:
    if kept_gap(cache, method, name, budget, seed) is None:
        started = time.process_time()
        values = METHODS[method](DESIGNS[name], budget, seed).tolist()
        trial = {"budget": budget, "seconds": time.process_time() - started, "values": values}
        trial_path(cache, method, name, budget, seed).write_text(json.dumps(trial))


def runs_of(method: str, budget: int) -> int:
    return budget * 3 // 2 if method == "wide" else budget


def gaps(method: str, design: Design, budget: int, given: argparse.Namespace) -> list[float]:
    found = (kept_gap(given.cache, method, design.name, runs_of(method, budget), seed) for seed in range(given.seeds))
    return [gap for gap in found if gap is not None]


def compare(budget: int, given: argparse.Namespace) -> None:
    rows, ratios, widened, missed = [], {}, [], 0
    for design in map(DESIGNS.get, given.designs):
        found = {method: gaps(method, design, budget, given) for method in ("ours", *PEERS, "wide")}
        medians = {method: float(np.median(own)) for method, own in found.items() if own}
        rivals = [medians[peer] for peer in ("egobox", "botorch") if peer in medians]
        if rivals and "ours" in medians:
            ratios[design.name] = min(medians["ours"], 1e3) / min(*rivals, 1e3)  # an infinite gap is no feasible run
        if medians.keys() >= {"ours", "wide"}:
            widened.append(medians["wide"] / medians["ours"])
        missed += np.isinf(found["ours"]).sum()
        cells = [f"{medians[method]:.1e} ({len(own)})" if own else "-" for method, own in found.items()]
        rows.append([design.name, design.dimension, *cells, ratios.get(design.name, "-")])
    header = ["problem", "inputs", "optimize", *PEERS, f"{WIDE} at a time, 1.5 times the runs", "over the better peer"]
    table(f"The median gap after {budget} runs, with the number of seeds", header, rows)
    unseen = [ratios[design.name] for design in UNSEEN if design.name in ratios]
    print(f"\nOver the better of egobox and BoTorch: {geometric_mean(ratios.values())}")
    print(f"Of those kept out of the tuning: {geometric_mean(unseen)}")
    print(f"{WIDE} at a time over one at a time: {geometric_mean(widened)}")
    print(f"Trials without a feasible run: {missed}")


def geometric_mean(ratios) -> str:
    ratios = list(ratios)
    if not ratios:
        return "not measured"
    return f"{np.exp(np.log(ratios).mean()):.2g} in the geometric mean of {len(ratios)}, and {max(ratios):.2g} at worst"


def own_time() -> None:
    """Of the whole of `optimize`, with its checkpoints. It also shows that `ours` makes the same runs."""
    design, limits = DESIGNS["welded_beam"], [f"y{k}<=0" for k in range(2, 7)]
    started = time.process_time()
    with TemporaryDirectory() as folder:
        cube, output = [(0, 1)] * design.dimension, Path(folder, "best.h5")
        best = mpimlski.optimize(design, cube, minimize="y1", subject_to=limits, budget=150, output=output)
    print(f"\nOwn time with five limits and 150 runs: {(time.process_time() - started) / 150:.2f} s a run")
    values = ours(design, 150, 0)
    assert np.array_equal(best.model.samples[: len(values)], values)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--budgets", type=int, nargs="*", default=[60, 150])
    parser.add_argument("--designs", nargs="+", default=list(DESIGNS), choices=DESIGNS)
    parser.add_argument("--run", nargs="*", default=[*METHODS, "time"], help="the others are only read from the cache")
    parser.add_argument("--cache", type=Path, default=ROOT / "build" / "benchmarks" / "optimum")
    given = parser.parse_args()
    given.cache.mkdir(parents=True, exist_ok=True)
    methods, budgets = [method for method in METHODS if method in given.run], sorted(given.budgets, reverse=True)
    for seed, name, method, budget in product(range(given.seeds), given.designs, methods, budgets):
        run_trial(given.cache, method, name, runs_of(method, budget), seed)
    for budget in given.budgets:
        compare(budget, given)
    if "time" in given.run:
        own_time()


if __name__ == "__main__":
    main()
