"""How one run's results are laid out, and whether another run's are laid out alike."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, NamedTuple

from mpimlski.arrays import Floats
from mpimlski.sources.command.reading.place import Place


class Way(StrEnum):
    LINES = "lines of numbers"
    NAMED = "name = value"
    TABLE = "a table"
    PATTERNS = "matches of --extract"
    CURVES = "curves"


@dataclass(frozen=True)
class Printing:
    """How the first line of results is printed, beside the lines of numbers before it."""

    forms: list[str]
    log_forms: list[str]
    """For each field, its form in the log if that surely differs; else empty."""
    log_widths: list[int]
    """How many numbers the earlier lines have."""
    continues_log: bool
    """Its whole numbers may be the log's counters."""
    is_fixed: bool
    """Its decimals are known to be fixed."""
    follows_error: bool
    half_numeric: int
    """How many later lines might be spoilt results."""

    def misfit(self, settled: "Printing", lacks_heading: bool) -> str:
        if self.half_numeric > settled.half_numeric:
            return "has a line after its last numbers that may be spoilt results"
        telling = [(form, in_log) for form, in_log in zip(self.forms, settled.log_forms, strict=False) if in_log]
        is_like_log = bool(telling) and all(form == in_log for form, in_log in telling)
        # %g prints some results as whole numbers.
        is_sure = settled.is_fixed or self.continues_log or any(form != "whole" for form, _ in telling)
        if is_like_log and is_sure:
            return "ended in its log: its last numbers have the log's format, not that of the results"
        is_code = set(self.forms) == {"whole"} != set(settled.forms)
        if is_code and (self.follows_error or (lacks_heading and settled.is_fixed)):
            return "ended with whole numbers that are not where the results stand"
        return ""


@dataclass(frozen=True)
class Layout:
    way: Way
    description: str
    """Completes "the results are"."""
    shape: list[int]
    """What every run must share: the numbers on each line, a table's rows and columns, or each pattern's matches."""
    places: list[Place] = field(default_factory=list)
    printing: Printing | None = None
    is_mid_round: bool = False
    """The outputs are printed in turn, and the last round lacks some."""

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Layout":
        printing = Printing(**plain["printing"]) if plain["printing"] else None
        places = [Place(**place) for place in plain["places"]]
        return cls(Way(plain["way"]), plain["description"], plain["shape"], places, printing, plain["is_mid_round"])

    def misfit(self, settled: "Layout") -> str:
        """Why a run with this layout cannot be read as the settled one was; empty if it can."""
        if self.way != settled.way or self.shape != settled.shape:
            return f"would have to be read as {self.description}"
        if self.is_mid_round and not settled.is_mid_round:
            return "broke off between its outputs"
        for own, other in zip(self.places, settled.places, strict=True):
            if reason := own.misfit(other):
                return reason
        if self.printing and settled.printing and not self.places[0].has_heading_of(settled.places[0]):
            return self.printing.misfit(settled.printing, lacks_heading=bool(settled.places[0].heading))
        return ""

    def agrees_with(self, other: "Layout") -> bool:
        return not self.misfit(other) and not other.misfit(self)

    def differs_in_length(self, other: "Layout") -> bool:
        """And neither of the two is a run that ended in its log."""
        if self.way != other.way or self.shape == other.shape:
            return False
        return self._has_log_like(other) == other._has_log_like(self)

    def goes_beyond(self, other: "Layout") -> bool:
        """Whether the other run looks like one of this kind that was cut short."""
        if self.way != other.way:
            return self.way == Way.NAMED
        if self.differs_in_length(other):
            return sum(self.shape) > sum(other.shape)
        if self.shape != other.shape:
            return self._has_log_like(other)
        return bool(other.misfit(self)) and not self.misfit(other)

    def is_marked(self) -> bool:
        """Whether the results stand out from a log of like lines, by a heading or by their format."""
        has_own_format = self.printing is not None and any(self.printing.log_forms)
        return has_own_format or any(place.has_rivals and place.heading for place in self.places)

    def _has_log_like(self, other: "Layout") -> bool:
        return self.printing is not None and other.shape[-1] in self.printing.log_widths


class Results(NamedTuple):
    values: list[float]
    names: tuple[str, ...] | None
    """If the reading gives any."""
    layout: Layout
    traces: tuple[Floats, ...] = ()
    """Of the curves, whose tokens are the last of the values."""

    def followed_by(self, other: "Results") -> "Results":
        own = self.layout
        layout = replace(
            own,
            description=f"{own.description}, and {other.layout.description}",
            shape=own.shape + other.layout.shape,
            places=own.places + other.layout.places,
        )
        names = (*(self.names or ()), *(other.names or ()))
        return Results(self.values + other.values, names, layout, self.traces + other.traces)


def numbered(name: str, count: int) -> list[str]:
    """The outputs that a vector becomes."""
    return [f"{name}_{number + 1}" for number in range(count)]
