"""This module words what a user must hear about a calibration: why not to trust it, and what it shows."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.goals.calibration.facts import Doubts
from mpimlski.goals.calibration.inference import Inference

UNLIKELY = 1e-3
MORE = "raise --budget and add --resume"


def doubts(inference: Inference) -> Iterator[str]:
    widened, found = inference.widened, Doubts.of(inference)
    if found.is_provisional:
        yield "the runs have not ended, and this answer is provisional; go on with --resume"
    shift, between = inference.shift(inference.errors), inference.shift(widened.interpolation_errors)
    if found.is_coarse:
        if between > shift:
            yield (
                f"the curves have too few points to be read at the measured abscissae, which could move the answer by "
                f"{between:.2g} deviations; give more with --abscissae, and add --resume"
            )
        else:
            mend = MORE
            if inference.measurements.pool_members and inference.is_exact:
                mend = "the measurements are matched too exactly to show any noise, so give --noise"
            elif inference.is_mostly_scatter:
                mend = f"the solver's results seem to scatter, so tighten its tolerances, or {MORE}"
            yield (
                f"the model is still too coarse: its error could move the answer by {shift:.2g} deviations, and has "
                f"widened the intervals; {mend}"
            )
    if found.has_rival:
        place = _place(inference, widened.rivals[0][0])
        yield f"the model is too coarse to rule out another fit, as near {place}; {MORE}, or narrow the bounds"
    if share := found.crashing_share:
        yield (
            f"{share:.0%} of the samples lie where runs crash, and the model only guesses there; make the solver work "
            "there, or leave that part out of the bounds"
        )
    if found.mixes_poorly:
        yield "the posterior is too thin or too bent to be sampled well; fix an input that is not determined"


def remarks(inference: Inference, facts: dict[str, Any]) -> Iterator[str]:
    box = inference.box
    yield from _misfit(inference, facts["trusted"])
    if names := [name for name, own in facts["parameters"].items() if not own["determined"]]:
        yield (
            f"the measurements do not determine {', '.join(names)}, or only in a combination: the interval comes from "
            "the bounds and distributions; measure something else, or fix an input"
        )
    for axis, side in inference.pressed.items():
        bound = box.bounds[axis][side == "upper"]
        mend = (
            "lower --tail or widen its distribution"
            if axis in dict(box.distributions)
            else "widen it, unless it is a true limit"
        )
        yield f"{box.names[axis]} is pressed against its {side} bound, {bound:.6g}, which cuts its interval; {mend}"
    for axis, distribution in box.distributions:
        below = distribution.frozen.cdf(np.median(inference.samples[:, axis]))
        if min(below, 1 - below) < UNLIKELY and axis not in inference.pressed:
            yield f"the measurements put {box.names[axis]} far out in the tail of {distribution.label}; check it"
    if len(facts["modes"]) > 1:
        yield f"{len(facts['modes'])} separate fits explain the measurements, and the means and intervals span them all"
    if inference.is_final and inference.widened.gain > 2:
        yield (
            f"the model expects a chi-square lower by {inference.widened.gain:.3g} at "
            f"{_place(inference, inference.widened.peak)}, where no run has confirmed it; {MORE}"
        )
    yield from _unlike_pools(inference)


def _misfit(inference: Inference, is_trusted: bool) -> Iterator[str]:
    measurements, widened = inference.measurements, inference.widened
    if inference.match_chance < UNLIKELY:
        residuals = np.abs(widened.best_predicted - measurements.values) / np.sqrt(widened.variances)
        worst = int(residuals.argmax())
        subject = "the solver cannot match" if is_trusted else "no run has matched"
        yield (
            f"{subject} the measurements within the noise: the best fit misses {measurements.label(worst)} by "
            f"{residuals[worst]:.3g} times its noise. The intervals leave that out; check the units, --noise and "
            "the bounds, or what the solver lacks"
        )
    elif names := inference.curves_with_trends():
        yield (
            f"the solver cannot match the shape of {', '.join(names)}, or the noise is not independent: the residuals "
            "follow a trend, and the intervals are then too narrow; see --plot"
        )


def _unlike_pools(inference: Inference) -> Iterator[str]:
    measurements = inference.measurements
    for members in measurements.pool_members:
        names = np.unique(measurements.names[members])
        sizes = np.array([np.abs(measurements.values[measurements.names == name]).max() for name in names])
        if not measurements.relative[members].any() and sizes.max() > 100 * sizes.min():
            yield (
                f"{names[sizes.argmax()]} and {names[sizes.argmin()]} differ greatly in size, yet share one unknown "
                "noise; if their units differ, give --noise unknown%, or each its own"
            )


def _place(inference: Inference, unit: Floats) -> str:
    box = inference.box
    point = box.place_all(unit[None])[0]
    return ", ".join(f"{name}={box.text(name, value, '.5g')}" for name, value in zip(box.names, point, strict=True))
