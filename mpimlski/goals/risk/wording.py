"""An assessment as an answer: facts for programs, lines for a reader, and arrays for the picture."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.special import ndtri

from mpimlski.arrays import Floats
from mpimlski.goals.answer import Answer
from mpimlski.goals.risk.assessment import Assessment, surprising_crashes
from mpimlski.goals.risk.modes import Mode, drivers, find_modes
from mpimlski.goals.risk.survey import FLOOR, NORMAL_95, Survey
from mpimlski.methods.learned.settings import LearnedSettings

LISTED = 6
LEAST_LISTED = 0.02
"""Of an input's share."""
WIDE = 1.0
"""A relative width from which the probability is only an order of magnitude."""
NOTABLE = 0.05
"""Of the probability."""
LIKELY = 0.95
"""From this probability on, failures are like all cases, and nothing drives them."""
DRAWN = 1500


def describe_round(survey: Survey) -> str:
    safety, rough = survey.safety, survey.rough()
    counts = f"{safety.model.runs:,} runs, {safety.has_failed.any(axis=1).sum():,} failing"
    if safety.has_crashes:
        counts += f", {len(safety.crash_z):,} crashed"
    if rough.probability < FLOOR:
        return f"{counts}: the model shows no failure"
    sampling = NORMAL_95 * rough.sampling_error
    low, high = max(rough.low - sampling, 0), min(rough.high + sampling, 1)
    return f"{counts}: about {rough.probability:.1e} ({low:.1e} to {high:.1e})"


def answer_from(assessment: Assessment, settings: LearnedSettings, locate: Callable[[Floats], str]) -> Answer:
    survey, safety = assessment.survey, assessment.safety
    box, (low, high) = safety.model.box, assessment.interval
    fails = np.asarray((survey.values < 0).any(axis=1))
    is_mapped = not assessment.is_bound and fails.any()
    modes = find_modes(survey) if is_mapped else []
    facts: dict[str, Any] = {
        "fails_if": [condition.text for condition in safety.conditions],
        "probability": assessment.probability,
        "interval": [low, high],
        "is_bound": assessment.is_bound,
        "reliability_index": -ndtri(assessment.probability),
        "modes": [_mode_facts(assessment, mode) for mode in modes],
        "drivers": dict(zip(box.names, drivers(survey), strict=True)) if is_mapped and low < LIKELY else {},
        "runs": safety.model.runs,
        "failing_runs": safety.has_failed.any(axis=1).sum(),
        "crashed_runs": len(safety.crash_z),
        "if_crashes_are_safe": _without_crashes(assessment),
        "sampling_error": assessment.with_crashes.sampling_error,
        "beyond_the_box": safety.space.beyond,
        "tolerance_met": None if settings.tol is None else assessment.relative_width <= settings.tol,
    }
    arrays: dict[str, Any] = {
        "run_z": safety.run_z,
        "run_fails": safety.has_failed.any(axis=1).astype(np.int8),
        "crash_z": safety.crash_z,
        "mode_z": np.array([mode.z for mode in modes]).reshape(-1, box.dimension),
        "failure_z": _typical(survey, fails & is_mapped),
    }
    warnings = list(_warnings(assessment, settings, locate))
    return Answer(question="risk", facts=facts, summary=_summary(assessment, facts), arrays=arrays, warnings=warnings)


def _without_crashes(assessment: Assessment) -> dict[str, Any] | None:
    if not assessment.safety.has_crashes:
        return None
    own = assessment.without_crashes
    high = min(max(own.high, FLOOR) + assessment.safety.space.beyond, 1.0)
    is_bound = own.probability < FLOOR
    probability = high if is_bound else own.probability
    return {"probability": probability, "interval": [assessment.interval[0], high], "is_bound": is_bound}


def _mode_facts(assessment: Assessment, mode: Mode) -> dict[str, Any]:
    safety = assessment.safety
    model, point = safety.model, safety.space.points(mode.z[None])
    outputs = model.learned.values(model.box.to_unit(point))[0]
    return {
        "condition": safety.names[mode.way],
        "share": mode.share,
        "distance": np.linalg.norm(mode.z),
        "point": {name: model.box.value(name, x) for name, x in zip(model.box.names, point[0], strict=True)},
        "deviations": dict(zip(model.box.names, mode.z, strict=True)),
        "outputs": {model.output_names[k]: outputs[k] for k in safety.outputs[mode.way]},
    }


def _typical(survey: Survey, fails: np.ndarray) -> Floats:
    """Failures, drawn by their probability."""
    if not fails.any():
        return survey.z[:0]
    below = np.cumsum(survey.weights * fails)
    return survey.z[np.unique(np.searchsorted(below, below[-1] * (np.arange(DRAWN) + 0.5) / DRAWN))]


def _summary(assessment: Assessment, facts: dict[str, Any]) -> dict[str, str]:
    box, (low, high) = assessment.safety.model.box, assessment.interval
    lines = {"fails if": " or ".join(facts["fails_if"])}
    if assessment.is_bound:
        lines["probability"] = f"at most {high:.1e}; a failure in a small region that no run has touched is left out"
    else:
        lines["probability"] = f"{facts['probability']:.2e}"
        if low < LIKELY:
            lines["probability"] += f", a reliability index of {facts['reliability_index']:.2f}"
        lines["95% interval"] = f"{low:.2e} to {high:.2e}, with the model's error; not with a mode that no run shows"
    lines["runs"] = f"{facts['runs']:,}, of which {facts['failing_runs']:,} fail"
    if safe := facts["if_crashes_are_safe"]:
        figure = f"at most {safe['probability']:.1e}" if safe["is_bound"] else f"{safe['probability']:.2e}"
        lines["runs"] += f" and {facts['crashed_runs']:,} crashed"
        lines["crashes"] = f"count as failures; if they are safe, the probability is {figure}. The interval holds both"
    if ranges := [name for axis, name in enumerate(box.names) if axis not in dict(box.distributions)]:
        lines["uniform"] = (
            f"{', '.join(ranges)}: without a distribution, all values on an input's scale are equally likely"
        )
    if box.require:
        lines["given"] = " and ".join(box.require)
    shares = sorted(facts["drivers"].items(), key=lambda pair: -pair[1])[:LISTED]
    if listed := [f"{name} {share:.0%}" for name, share in shares if share >= LEAST_LISTED]:
        lines["driven by"] = ", ".join(listed)
    for number, mode in enumerate(facts["modes"][:LISTED], 1):
        share = f"{mode['share']:.0%}" if mode["share"] >= 0.01 else "under 1%"
        point = ", ".join(f"{name}={_shown(value)}" for name, value in mode["point"].items())
        lines[f"mode {number}"] = (
            f"{mode['condition']}, {share} of the probability; most likely {mode['distance']:.2f} deviations out, at"
            f"\n{point}"
        )
    if len(facts["modes"]) > LISTED:
        lines["other modes"] = f"{len(facts['modes']) - LISTED}, which --json lists"
    return lines


def _shown(value: float | int | str) -> str:
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def _warnings(assessment: Assessment, settings: LearnedSettings, locate: Callable[[Floats], str]) -> Iterator[str]:
    safety, probability = assessment.safety, assessment.probability
    more = "raise --budget, with --resume" if settings.budget else "add runs, with --budget"
    if not safety.has_failed.any():
        yield f"no run has met --fails-if, so the figure rests on the model alone; check the condition, or {more}"
    for number, condition in enumerate(safety.conditions):
        margins = safety.at_runs[:, number]
        if safety.is_flat[number]:
            yield (
                f"the sides of {condition.text} are the same in every run, so only the count of the runs bounds its "
                "probability; compare an output that changes on the way to failure"
            )
        elif safety.is_clipped[number]:
            yield (
                f"{(margins == 0).sum():,} runs lie exactly on the limit of {condition.text}, which the model cannot "
                "tell from failure; move the limit off that value, or compare an output that is not clipped there"
            )
        if blank := np.isnan(margins).sum():
            yield f"{condition.text} has no value in {blank:,} run(s), where the model stands in; see `mpimlski runs`"
    for row in safety.ignored:
        point = safety.model.points[row]
        yield (
            "the model leaves out a run that is nearer to failure than all the others suggest: "
            f"{locate(point) or safety.model.box.describe(point)}. If it is right, the probability may be far higher"
        )
    if surprises := surprising_crashes(safety):
        yield (
            f"{surprises:,} run(s) crashed among others that succeeded, which puts {assessment.unforeseen:.1e} in the "
            "interval's upper end; if the cause was not the inputs, use --retries"
        )
    elif safety.has_crashes and probability - assessment.without_crashes.probability > NOTABLE * probability:
        where = locate(safety.model.crashed[0]) or safety.model.box.describe(safety.model.crashed[0])
        yield f"crashes make much of the probability; see whether they mean failure. The first: {where}"
    if safety.space.beyond > NOTABLE * probability and not assessment.is_bound:
        yield (
            f"{safety.space.beyond:.1e} of the probability lies beyond the box, where nothing is known, and widens "
            "the interval; give a smaller --tail"
        )
    if settings.tol is not None and not assessment.is_bound and assessment.relative_width > settings.tol:
        mend = more
        if assessment.is_within(settings.tol):
            cause = "the solver's noise" if assessment.survey.is_noisy else "crashes, cut tails or the sampling"
            mend = f"that comes from {cause}, and more runs will not help"
        width = assessment.relative_width
        yield f"the tolerance {settings.tol:g} was not reached: the interval's relative width is {width:.2g}; {mend}"
    elif not assessment.is_bound and assessment.with_crashes.relative_width() > WIDE:
        yield f"the model is still too coarse for more than the order of the probability; {more}"
