"""This module puts `optimize` together."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from mpimlski.arrays import Floats
from mpimlski.goals.answer import Answer
from mpimlski.goals.optimum.goal import BestDesign
from mpimlski.model.model import Model
from mpimlski.options.optimize import OptimizeOptions
from mpimlski.questions.question import Parts, taking
from mpimlski.report import optimum as wording
from mpimlski.report.pictures.optimum import draw_optimum
from mpimlski.report.report import Report


@dataclass(frozen=True, eq=False)
class Optimum:
    """Describes the best run that was made, or if none is feasible the nearest to being so."""

    x: Floats
    """These are the inputs that vary. A choice is its place in its list; `facts["inputs"]` has its name."""
    values: Floats
    """These are the outputs, as the run gave them."""
    feasible: bool
    model: Model = field(repr=False)
    facts: dict[str, Any] = field(repr=False)
    """This is all that --json prints: the folder, the active constraints and bounds, and what is left to gain."""


def _result(answer: Answer, model: Model, report: Report) -> Optimum:
    if answer.failure:
        report.warn(answer.failure)
    return Optimum(answer.arrays["x"], answer.arrays["values"], answer.facts["feasible"], model, answer.document())


PARTS: Parts[OptimizeOptions, Optimum] = Parts(
    prepare=lambda options, _: (options, partial(BestDesign, wording=wording, options=options)),
    draw=draw_optimum,
    result=_result,
)


@taking(OptimizeOptions)
def optimize(options: OptimizeOptions) -> Optimum:
    """Finds the best design in a `budget` of runs. The source, the bounds and the other keywords are those of `fit`.

    minimize, maximize: the name of an output, or a formula of outputs and inputs. Give one of the two.
    subject_to: constraints such as "lift>=0.9" and "1<=gap<=2". An only output without a name is `y`.

    If no run is feasible it warns, and returns the nearest.
    """
    return PARTS(options)
