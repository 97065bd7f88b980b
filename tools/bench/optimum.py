"""The gap that `optimize` leaves to the best known design, beside egobox, BoTorch and COBYQA. It takes hours."""

import argparse
import json
import time
from functools import partial
from pathlib import Path

import numpy as np
from designs import DESIGNS, UNSEEN, Design
from harness import ROOT, table
from optimisers import PEERS

import mpimlski
from mpimlski.goals.optimum.goal import BestDesign
from mpimlski.goals.optimum.seeker import Seeker
from mpimlski.goals.optimum.space import Space
from mpimlski.options.optimize import OptimizeOptions
from mpimlski.run.problem import box_problem
from mpimlski.samples import Runs

FLOOR = 1e-5
SLACK = 1e-4
"""By which a peer's run may break a limit, as egobox allows itself. Ours may not."""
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
        if gap(design, values, 0) == FLOOR:
            break
        sites = Seeker(Space(problem.box), unit, values, seed).next_sites(nowhere, count, budget)
        unit, values = np.vstack([unit, sites]), np.vstack([values, design(sites)])
    return values


METHODS = PEERS | {"ours": ours, "wide": partial(ours, round_size=WIDE)}


def gap(design: Design, values, slack: float) -> float:
    feasible = values[(values[:, 1:] <= slack).all(axis=1), 0]
    return max(FLOOR, float(feasible.min(initial=np.inf) - design.best) / abs(design.best))


def gaps(method: str, design: Design, budget: int, given: argparse.Namespace) -> list[float]:
    found = []
    for seed in range(given.seeds):
        path = given.cache / f"{method}-{design.name}-{budget}-{seed}.json"
        if method in given.run and not (method in PEERS and path.exists()):  # our code may have changed
            path.write_text(json.dumps({"values": METHODS[method](design, budget, seed).tolist()}))
        if path.exists():
            found.append(gap(design, np.array(json.loads(path.read_text())["values"]), SLACK if method in PEERS else 0))
    return found


def compare(budget: int, given: argparse.Namespace) -> None:
    rows, ratios, widened, missed = [], {}, [], 0
    for design in map(DESIGNS.get, given.designs):
        found = {method: gaps(method, design, budget, given) for method in ("ours", *PEERS)}
        found["wide"] = gaps("wide", design, budget * 3 // 2, given)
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
    """Of the whole of `optimize`, with its model. It also shows that `ours` makes the same runs."""
    design, limits = DESIGNS["welded_beam"], [f"y{k}<=0" for k in range(2, 7)]
    started = time.process_time()
    best = mpimlski.optimize(design, [(0, 1)] * design.dimension, minimize="y1", subject_to=limits, budget=150)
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
    for budget in given.budgets:
        compare(budget, given)
    if "time" in given.run:
        own_time()


if __name__ == "__main__":
    main()
