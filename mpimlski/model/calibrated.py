"""What `calibrate` returns."""

from dataclasses import dataclass, field
from typing import Any

from mpimlski.arrays import Floats
from mpimlski.goals.answer import Answer
from mpimlski.model.model import Model


@dataclass(frozen=True, eq=False)
class Calibrated:
    """The inputs that explain the measurements. Columns follow `model.inputs`."""

    samples: Floats = field(repr=False)
    """(n, d), equally weighted, from the posterior."""
    best: Floats
    """(d,): the run at which the posterior is highest."""
    intervals: Floats
    """(d, 2): each holds 90%, with the model's error."""
    trusted: bool
    """Whether the model is fine enough. `facts["warnings"]` says why not, and what else was noticed."""
    model: Model = field(repr=False)
    facts: dict[str, Any] = field(repr=False)
    """All that --json prints."""

    @classmethod
    def of(cls, answer: Answer, model: Model) -> "Calibrated":
        samples, best, intervals = (answer.arrays[name] for name in ("samples", "best", "intervals"))
        return cls(samples, best, intervals, answer.facts["trusted"], model, answer.document())
