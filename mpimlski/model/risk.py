"""What `risk` returns."""

from dataclasses import dataclass, field
from typing import Any

from mpimlski.goals.answer import Answer
from mpimlski.model.model import Model


@dataclass(frozen=True)
class Risk:
    probability: float
    """With crashes counted as failures. If `is_bound`, it is the interval's upper end."""
    interval: tuple[float, float]
    """95%: the model's error, the sampling, the cut tails, and crashes counted both ways."""
    is_bound: bool
    """No failure was found."""
    modes: list[dict[str, Any]] = field(repr=False)
    """The likeliest first, each with its `condition`, `share` and most likely failing `point`."""
    drivers: dict[str, float] = field(repr=False)
    """Each input's share in failure."""
    answer: Answer = field(repr=False)
    model: Model = field(repr=False)

    @classmethod
    def of(cls, answer: Answer, model: Model) -> "Risk":
        facts = answer.facts
        low, high = facts["interval"]
        return cls(
            facts["probability"], (low, high), facts["is_bound"], facts["modes"], facts["drivers"], answer, model
        )

    def __str__(self) -> str:
        return self.answer.text()
