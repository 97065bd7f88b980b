"""A calibration's answer: its facts, and the same in words."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.goals.answer import Answer
from mpimlski.goals.calibration.inference import Inference
from mpimlski.goals.calibration.verdict import doubts, remarks
from mpimlski.inputs.box import Box

LEVEL = 0.9
ENDS = ((1 - LEVEL) / 2, (1 + LEVEL) / 2)
STRONG = 0.7
"""Of a correlation that is worth a line."""
MOST_SHOWN = 6


def answer_of(inference: Inference, locate: Callable[[Floats], str], tol: float | None) -> Answer:
    facts, against = _facts(inference, locate), list(doubts(inference))
    facts["trusted"] = not against
    warnings = [*against, *remarks(inference, facts)]
    if tol is not None and inference.is_final and facts["trusted"] and facts["model_error"] > tol:
        warnings.append(f"the model's error is {facts['model_error']:.2g} deviations, over --tol; raise --budget")
    measurements, survey = inference.measurements, inference.survey
    arrays = {
        "samples": inference.samples,
        "best": inference.model.points[survey.best_run],
        "intervals": np.quantile(inference.samples, ENDS, axis=0).T,
        "modes": inference.modes,
        "measured": measurements.values,
        "abscissae": measurements.abscissae,
        "quantities": np.array([facts["measured"].index(name) for name in measurements.names]),
        "noise": np.sqrt(inference.variances),
        "best_fit": survey.best_predicted,
        "band": np.quantile(inference.predicted, ENDS, axis=0),
    }
    return Answer(question="calibrate", facts=facts, summary=_summary(facts), arrays=arrays, warnings=warnings)


def _facts(inference: Inference, locate: Callable[[Floats], str]) -> dict[str, Any]:
    survey, measurements, samples, box = inference.survey, inference.measurements, inference.samples, inference.box
    names = box.names
    best = inference.model.points[survey.best_run]
    is_stated = not measurements.pool_members
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = np.atleast_2d(np.corrcoef((samples - samples[0]).T))
    correlations[list(box.choices)] = correlations[:, list(box.choices)] = np.nan
    return {
        "runs": inference.model.runs,
        "failed": len(inference.model.crashed),
        "measurements": len(measurements),
        "measured": list(dict.fromkeys(measurements.names.tolist())),
        "matched": list(measurements.origins),
        "best": {
            "inputs": _by_name(box, best),
            "chi_square": float(measurements.chi_square(survey.best_predicted)) if is_stated else None,
            "run": locate(best) or None,
        },
        "level": LEVEL,
        "parameters": {
            name: _parameter(box, axis, samples[:, axis])
            | {"determined": not inference.is_undetermined[axis], "pressed": inference.pressed.get(axis)}
            for axis, name in enumerate(names)
        },
        "correlations": correlations,
        "modes": [
            {
                "share": float(np.mean(inference.modes == mode)),
                "median": _by_name(box, np.quantile(samples[inference.modes == mode], 0.5, axis=0, method="lower")),
            }
            for mode in range(inference.modes.max() + 1)
        ],
        "noise": [
            {
                "of": list(dict.fromkeys(measurements.names[members].tolist())),
                "relative": bool(measurements.relative[members].any()),
            }
            | _marginal(factors)
            for members, factors in zip(measurements.pool_members, inference.noise_factors.T, strict=True)
        ],
        "match_chance": inference.match_chance,
        "model_error": inference.shift(np.hypot(inference.errors, survey.interpolation_errors)),
    }


def _by_name(box: Box, point: Floats) -> dict[str, Any]:
    return {name: box.value(name, value) for name, value in zip(box.names, point.tolist(), strict=True)}


def _parameter(box: Box, axis: int, values: Floats) -> dict[str, Any]:
    """A discrete one has the chance of each value, and a choice has nothing else."""
    if axis not in box.levels:
        return _marginal(values)
    levels, (found, counts) = box.levels[axis], np.unique(values, return_counts=True)
    chances = {levels.text(found[k]): counts[k] / len(values) for k in np.argsort(-counts, kind="stable")}
    return {"chances": chances} if levels.kind == "choice" else _marginal(values) | {"chances": chances}


def _marginal(values: Floats) -> dict[str, Any]:
    return {
        "mean": float(values.mean()),
        "deviation": float(values.std()),
        "median": float(np.median(values)),
        "interval": np.quantile(values, ENDS).tolist(),
    }


def _summary(facts: dict[str, Any]) -> dict[str, str]:
    best = facts["best"]
    summary = {"measured": "\n".join(facts["matched"]), "parameters": "\n".join(_parameter_table(facts))}
    summary["best fit"] = "a run that was made"
    if best["chi_square"] is not None:
        summary["best fit"] += f", with chi-square {best['chi_square']:.4g} for {facts['measurements']:,} value(s)"
    if best["run"]:
        summary["best fit"] += f": {best['run']}"
    if pairs := list(_strong_pairs(facts)):
        summary["correlations"] = ", ".join(pairs[:MOST_SHOWN])
    if facts["noise"]:
        summary["noise"] = "\n".join(map(_noise_line, facts["noise"]))
    if len(facts["modes"]) > 1:
        summary["modes"] = "\n".join(map(_mode_line, facts["modes"]))
    verdict = "fine enough" if facts["trusted"] else "NOT TO BE TRUSTED yet"
    summary["model"] = (
        f"{verdict}, from {facts['runs']:,} runs; its error of about {facts['model_error']:.2g} deviations is "
        "included in the intervals"
    )
    return summary


def _parameter_table(facts: dict[str, Any]) -> Iterator[str]:
    rows = [["", "best fit", "mean", "deviation", f"{LEVEL:.0%} interval", ""]]
    for name, own in facts["parameters"].items():
        note = f"at its {own['pressed']} bound" if own["pressed"] else ""
        if not own["determined"]:
            note = "not determined"
        rows.append([name, *_cells(facts["best"]["inputs"][name], own), note])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()


def _cells(best: Any, own: dict[str, Any]) -> list[str]:
    """With the digits that the deviation warrants."""
    if "chances" in own:
        chances = [f"{value} ({chance:.0%})" for value, chance in own["chances"].items() if chance >= 0.005]
        if len(chances) <= MOST_SHOWN or "mean" not in own:
            return [str(best), "", "", ", ".join(chances)]
    size = max(map(abs, own["interval"]))
    digits = int(np.clip(np.ceil(np.log10(size / own["deviation"])) + 2, 3, 15)) if own["deviation"] and size else 6
    best, mean, low, high = (f"{value:.{digits}g}" for value in (best, own["mean"], *own["interval"]))
    return [best, mean, f"{own['deviation']:.2g}", f"{low} to {high}"]


def _mode_line(mode: dict[str, Any]) -> str:
    values = {name: f"{own:.5g}" if isinstance(own, float) else str(own) for name, own in mode["median"].items()}
    return f"{mode['share']:.0%} about {', '.join(map('='.join, values.items()))}"


def _strong_pairs(facts: dict[str, Any]) -> Iterator[str]:
    names, upper = list(facts["parameters"]), np.triu(np.nan_to_num(facts["correlations"]), 1)
    for first, second in sorted(np.argwhere(np.abs(upper) >= STRONG).tolist(), key=lambda pair: -abs(upper[*pair])):
        yield f"{names[first]} and {names[second]} {upper[first, second]:+.2f}"


def _noise_line(pool: dict[str, Any]) -> str:
    median, low, high = (
        f"{100 * value:.3g}%" if pool["relative"] else f"{value:.3g}" for value in (pool["median"], *pool["interval"])
    )
    names = ", ".join(pool["of"][:MOST_SHOWN]) + (", ..." if len(pool["of"]) > MOST_SHOWN else "")
    return f"{median} ({low} to {high}), estimated for {names}"
