"""What `optimize` returns."""

from dataclasses import dataclass, field
from typing import Any

from mpimlski.arrays import Floats
from mpimlski.goals.answer import Answer
from mpimlski.model.model import Model


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best run that was made; or, if none is feasible, the nearest to being so."""

    x: Floats
    """(d,): the inputs that vary. A choice is its place in its list; `facts["inputs"]` has its name."""
    values: Floats
    """(outputs,), as the run gave them."""
    feasible: bool
    model: Model = field(repr=False)
    facts: dict[str, Any] = field(repr=False)
    """All that --json prints: the folder, the active limits and bounds, and what is left to gain."""

    @classmethod
    def of(cls, answer: Answer, model: Model) -> "Optimum":
        return cls(answer.arrays["x"], answer.arrays["values"], answer.facts["feasible"], model, answer.document())
