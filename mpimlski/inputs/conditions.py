"""This module parses inequality constraints on named columns, such as `lift/drag>=40` or `0.2<ri/ro<0.9`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.inputs.formulas import Columns, Formula, Parser

COMPARISONS = ("<", "<=", ">", ">=")


@dataclass(frozen=True)
class Inequality:
    text: str
    smaller: Formula
    larger: Formula
    is_strict: bool

    @property
    def names(self) -> frozenset[str]:
        return self.smaller.names | self.larger.names

    def margin(self, columns: Columns) -> Floats:
        """Returns larger - smaller, which is positive where the inequality holds, and NaN where it is undefined."""
        with np.errstate(all="ignore"):
            return self.larger(columns) - self.smaller(columns)

    def holds(self, columns: Columns) -> np.ndarray:
        margin = self.margin(columns)
        return margin > 0 if self.is_strict else margin >= 0


@dataclass(frozen=True)
class Condition:
    """A condition is one inequality, or the two inequalities of a band such as `1<=y<=2`."""

    text: str
    sides: tuple[Inequality, ...]

    @property
    def names(self) -> frozenset[str]:
        return frozenset(name for side in self.sides for name in side.names)

    def margin(self, columns: Columns) -> Floats:
        """Returns the smallest of its inequalities' margins."""
        return np.min([side.margin(columns) for side in self.sides], axis=0)

    def holds(self, columns: Columns) -> np.ndarray:
        return np.asarray(np.all([side.holds(columns) for side in self.sides], axis=0))


def parse_conditions(option: str, texts: Iterable[str], names: Sequence[str]) -> list[Condition]:
    """Parses texts that each hold conditions with commas between. `option` is the flag to name in an error."""
    conditions = []
    for text in texts:
        parser = Parser(option, text, names)
        conditions.append(_condition(parser))
        while parser.take(","):
            conditions.append(_condition(parser))
        parser.finish()
    return conditions


def _condition(parser: Parser) -> Condition:
    left, sides, signs = parser.formula(), [], []
    while sign := parser.take(*COMPARISONS):
        right = parser.formula()
        smaller, larger = (left, right) if sign[0] == "<" else (right, left)
        sides.append(Inequality(f"{left.text}{sign}{right.text}", smaller, larger, is_strict=len(sign) == 1))
        signs.append(sign[0])
        left = right
    if not sides:
        parser.finish()
        raise parser.mistake("it compares nothing", f"write it as '{left.text}<=1', with one of < <= > >=")
    if len(sides) > 2 or len(set(signs)) > 1:
        raise parser.mistake("its comparisons make no band", "write a band as '1<=y<=2', and give others apart")
    if not all(side.names for side in sides):
        raise parser.mistake("it compares only numbers", "put a name that looks like a number in double quotes")
    if len(sides) == 1:
        return Condition(sides[0].text, (sides[0],))
    lower, upper = sides if signs[0] == "<" else sides[::-1]
    if not (lower.smaller.names or upper.larger.names) and lower.smaller({}) >= upper.larger({}):
        raise parser.mistake("its band is empty", "give a lower end that is below the upper one")
    middle = lower.larger.text
    return Condition(sides[0].text + sides[1].text.removeprefix(middle), tuple(sides))
