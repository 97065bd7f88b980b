"""The answer of `optimize`: a run that was made, and what the guides think of it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpimlski.arrays import Floats, rms
from mpimlski.goals.answer import Answer
from mpimlski.goals.optimum.aim import Aim, is_feasible
from mpimlski.goals.optimum.seeker import Seeker
from mpimlski.goals.optimum.verdict import Verdict, judge
from mpimlski.inputs.box import Box
from mpimlski.methods.learned.record import LearnedRecord
from mpimlski.sampling.quasi_random import sobol

ON_BOUND = 1e-4
CLOSE, BINDING = 1e-3, 0.05
"""Of a limit's usual margin. It is active within the first; and within the second, if it holds the guides' optimum."""
NEAR = 0.02
"""Of each input's range: where the model's error about the answer is taken."""
LISTED_OUTPUTS = 12


def best_run(aim: Aim, model: LearnedRecord, seeker: Seeker | None, locate: Callable[[Floats], str]) -> Answer:
    box, costs = model.box, aim.costs(model.points, model.samples)
    verdict = judge(seeker, model.points, costs)
    point, values, own = model.points[verdict.row], model.samples[verdict.row], costs[verdict.row]
    unit, feasible = box.to_unit(point), is_feasible(costs)
    facts: dict[str, Any] = {
        "feasible": bool(feasible[verdict.row]),
        "sense": aim.sense,
        "objective": aim.objective.text,
        "value": aim.sign * own[0],
        "inputs": {name: box.value(name, x) for name, x in zip(box.all_names, box.with_fixed(point), strict=True)},
        "outputs": dict(zip(aim.output_names, values, strict=True)),
        "folder": locate(point) or None,
        "limits": _limits(aim, costs, verdict),
        "active_bounds": {
            name: "lower" if x < 0.5 else "upper"
            for name, x in zip(box.names, unit, strict=True)
            if min(x, 1 - x) < ON_BOUND and box.names.index(name) not in box.choices
        },
        "active_requirements": _active_requirements(box, point),
        "gain": verdict.gains,
        "noise": verdict.noise[0],
        "smoothed_value": aim.sign * verdict.smoothed,
        "runs": model.runs,
        "feasible_runs": np.count_nonzero(feasible),
        "failed_runs": len(model.crashed),
        "error_nearby": _error_nearby(aim, model, unit),
        "error_estimate": model.levels[-1].error_estimate,
    }
    summary = _summary(facts, model)
    if facts["feasible"] and verdict.noise[0]:
        summary["noise"] = (
            f"about {verdict.noise[0]:.2g} a run, so this run is the best once that is smoothed away, with "
            f"{facts['smoothed_value']:.6g}; the luckiest gave {aim.sign * costs[feasible, 0].min():.6g}"
        )
    if model.settings.budget is None:
        summary["next"] = "give a --budget above the number of rows, to be told which sites to run next"
    failure = ""
    if not facts["feasible"]:
        failure = (
            f"none of the {model.runs:,} runs is feasible; the nearest, at {box.describe(point)}, "
            f"{aim.shortfall(own)}. Ease the limits, widen the bounds or raise --budget, with --resume"
        )
    warnings = [
        f"{limit['limit']} holds in this run by less than its noise of {noise:.2g}, so it may not in another"
        for limit, noise in zip(facts["limits"], verdict.noise[1:], strict=True)
        if 0 <= limit["margin"] < noise
    ]
    if verdict.row in model.outliers:
        warnings.append("the best run contradicts the runs about it, and may be a fault of the solver; check it")
    arrays = {"x": point, "values": values}
    return Answer(question="optimize", facts=facts, summary=summary, arrays=arrays, warnings=warnings, failure=failure)


def _limits(aim: Aim, costs: Floats, verdict: Verdict) -> list[dict[str, Any]]:
    limits = []
    for k, limit in enumerate(aim.limits, start=1):
        margin, known = 0.0 - costs[verdict.row, k], costs[np.isfinite(costs[:, k]), k]
        # Most runs lie on an active limit, so its usual margin is taken from the farthest tenth.
        usual = np.quantile(np.abs(known), 0.9) if len(known) else 0.0
        reach = usual * (BINDING if verdict.is_binding[k - 1] else CLOSE) + 2 * verdict.noise[k]
        limits.append({"limit": limit.text, "margin": margin, "holds": margin >= 0, "active": 0 <= margin <= reach})
    return limits


def _active_requirements(box: Box, point: Floats) -> list[str]:
    """The sides of --require that a tiny step along some input would break."""
    steps = ON_BOUND * np.concatenate([np.eye(len(point)), -np.eye(len(point))])
    around = box.columns(box.place_all(np.clip(box.to_unit(point) + steps, 0, 1)))
    return [side.text for own in box.conditions for side in own.sides if not side.holds(around).all()]


def _error_nearby(aim: Aim, model: LearnedRecord, unit: Floats) -> float:
    """The model's RMS error bar over the standard deviation, for the worst output that the question names."""
    names = aim.objective.names.union(*(limit.names for limit in aim.limits))
    is_named = [name in names for name in aim.output_names]
    around = model.box.snap(np.clip(unit + NEAR * (2 * sobol(64, len(unit), 0) - 1), 0, 1))
    errors = model.learned.deviations(around)[:, is_named]
    spreads = np.array([rms(own[~np.isnan(own)] - np.nanmean(own)) for own in model.samples.T[is_named]])
    return float((rms(errors) / np.where(spreads > 0, spreads, np.inf)).max(initial=0))


def _summary(facts: dict[str, Any], model: LearnedRecord) -> dict[str, str]:
    headline = f"{facts['objective']} = {facts['value']:.7g}"
    outputs = [f"{name}={value:.7g}" for name, value in facts["outputs"].items()]
    if len(outputs) > LISTED_OUTPUTS:
        outputs[LISTED_OUTPUTS:] = ["... (--json has all)"]
    if facts["feasible"]:
        summary = {"best run": f"{headline}, of {model.runs:,} runs"}
    else:
        summary = {"nearest run": f"{headline}; none of the {model.runs:,} runs is feasible"}
    summary["at"] = ", ".join(f"{name}={value}" for name, value in facts["inputs"].items())
    summary["gives"] = ", ".join(outputs)
    if facts["folder"]:
        summary["found in"] = facts["folder"]
    if facts["limits"]:
        summary["limits"] = "\n".join(map(_describe_limit, facts["limits"]))
    if edges := [f"{name} ({end})" for name, end in facts["active_bounds"].items()] + facts["active_requirements"]:
        summary["at a bound"] = ", ".join(edges)
    if np.isfinite(facts["gain"]["at_most"]):
        summary["left to gain"] = (
            "about {expected:.2g} nearby, and up to {at_most:.2g}; of a run elsewhere, {elsewhere:.2g}"
            "\n(the model's opinion: it cannot see a basin that no run has touched)".format(**facts["gain"])
        )
    summary["model"] = (
        f"made to be accurate near this run, where its error is about {facts['error_nearby']:.1e} of the standard "
        f"deviation; over the whole box it is {facts['error_estimate']:.1e}"
    )
    return summary


def _describe_limit(limit: dict[str, Any]) -> str:
    if np.isnan(limit["margin"]):
        return f"{limit['limit']} has no value"
    if not limit["holds"]:
        return f"{limit['limit']} is broken by {-limit['margin']:.3g}"
    state = "is active" if limit["active"] else "holds"
    return f"{limit['limit']} {state}, with {limit['margin']:.3g} to spare"
