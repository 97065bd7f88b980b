"""The interface of anything that can be sampled."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mpimlski.arrays import Floats
from mpimlski.inputs.curves.abscissae import AbscissaRequest
from mpimlski.inputs.curves.traces import Traces
from mpimlski.parallel.team import Team
from mpimlski.samples import Origin, Samples


@dataclass
class Outcome:
    values: Floats | None
    """(n, outputs) with NaN in the rows that crashed; None if all did."""
    scalar: bool = True
    problems: dict[int, str] = field(default_factory=dict)
    """What went wrong, for some or all of the crashed rows."""
    names: tuple[str, ...] | None = None
    """Of the outputs, if the results bear any."""
    notes: list[str] = field(default_factory=list)
    """For the user. Each distinct one is printed once."""
    waited: float = 0.0
    """The seconds of the call that passed before the solver started."""
    details: dict[str, Any] = field(default_factory=dict)
    """What the campaign records of the run, such as its folder."""
    when_saved: Callable[[], object] | None = None


class Source:
    """Points in, values or crashes out."""

    can_run = True
    is_cheap = False
    """Known to cost less than saving its samples would."""
    runs_in_python = True
    largest_batch = 1
    """The most points to pass to one call."""
    fixed_batch: int | None = None

    def __init__(self, origin: Origin, given: Samples | None = None, output_names: Sequence[str] | None = None) -> None:
        self.origin, self.output_names = origin, tuple(output_names) if output_names else None
        self.given = given
        """The results that it has before anything is run."""
        self.locate_given: Callable[[Floats], str] = self.locate
        """Where the user finds one of those."""
        self.curves: dict[str, AbscissaRequest] = {}
        """The outputs whose values are tokens, each with what the user has said of its abscissae."""
        self.traces: Traces = {}
        """What the tokens stand for, as far as this rank has heard."""

    def __call__(self, points: Floats) -> Outcome:
        raise NotImplementedError

    def open(self, team: Team) -> None:
        """Collective, before the first call. The origin is complete after it."""

    def close(self) -> None:
        """After the last call."""

    def read_again(self, folder: Path, had_result: bool) -> Outcome | None:
        """What the earlier run in this folder gives under the present reading; None if nothing is left of it."""
        return None

    def locate(self, point: Floats) -> str:
        """Where the user finds the run at this point: its folder, or its line of a table. Empty if nowhere."""
        return ""

    def doubts(self, earlier: Origin, points: Floats, values: Floats) -> str:
        """Why samples that were taken under another reading cannot be used; empty if they can."""
        return ""


class GivenResults(Source):
    """A table or an array: it has its `given` results, and can get no others."""

    can_run = False


def file_digest(path: Path) -> str:
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return ""
