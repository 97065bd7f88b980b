"""This module parses arithmetic over named columns by recursive descent. No text is ever given to `eval`.

formula = term {(+ | -) term}         factor = (+ | -) factor | atom [(^ | **) factor]
term    = factor {(* | /) factor}     atom   = number | name | function(formula, ...) | (formula)
"""

import difflib
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal, NamedTuple

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.errors import InputError

Columns = Mapping[str, Any]
"""Columns are numbers, or arrays of one shape, by name."""

OF_ONE = {name: getattr(np, name) for name in ("abs", "sqrt", "log", "log10", "exp", "sin", "cos", "tan")}
OF_SEVERAL = {"min": np.minimum, "max": np.maximum, "hypot": np.hypot}
OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
SPELLINGS = {"**": "^", "\N{LESS-THAN OR EQUAL TO}": "<=", "\N{GREATER-THAN OR EQUAL TO}": ">=", "\N{MINUS SIGN}": "-"}
NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
WORD = re.compile(r"[^\W\d]\w*")
QUOTED = re.compile(r'"[^"]+"|`[^`]+`|\{[^{}]+\}')
SIGN = re.compile(r"\*\*|[<>=!]=|=[<>]|.", re.DOTALL)
CONJUNCTIONS = {"and": "and", "&": "and", "or": "or", "|": "or"}
COMMA_MEANS = {"fails-if": "or", "subject-to": "and", "require": "and"}
MOST_TOKENS = 400
"""A longer formula could exceed Python's recursion limit."""
MOST_BRACKETS = 30
LISTED_NAMES = 12


@dataclass(frozen=True)
class Node:
    """A node of the syntax tree is an operation on other nodes, or a name or a number."""

    what: Callable[..., Any] | str | float
    operands: tuple["Node", ...] = ()

    def value(self, columns: Columns) -> Any:
        if not callable(self.what):
            return np.asarray(columns[self.what] if isinstance(self.what, str) else self.what, dtype=np.float64)
        values = [operand.value(columns) for operand in self.operands]
        return self.what(values[0]) if len(values) == 1 else reduce(self.what, values)


@dataclass(frozen=True)
class Formula:
    text: str
    names: frozenset[str]
    root: Node

    def __call__(self, columns: Columns) -> Floats:
        """Evaluates the formula, with NaN where it is undefined, as for the root of a negative number."""
        with np.errstate(all="ignore"):
            return np.asarray(self.root.value(columns))


def parse_formula(option: str, text: str, names: Sequence[str]) -> Formula:
    parser = Parser(option, text, names)
    formula = parser.formula()
    parser.finish()
    return formula


class Token(NamedTuple):
    kind: Literal["name", "word", "number", "sign"]
    text: str
    start: int
    end: int


class Parser:
    """Parses formulas. The longest known name matches, so that `lift-to-drag` or `T (K)` needs no quotes."""

    def __init__(self, option: str, text: str, names: Sequence[str]) -> None:
        self._option, self._text, self._names = option, text, names
        self._tokens = list(self._scan())
        self._place = self._depth = 0
        if len(self._tokens) > MOST_TOKENS:
            raise self.mistake("it is too long", "split it, or have the solver work it out")

    def mistake(self, cause: str, mend: str) -> InputError:
        return InputError(f"--{self._option} is {self._text!r}, but {cause}; {mend}")

    def take(self, *signs: str) -> str:
        """Consumes and returns the next token if it is one of these signs, and otherwise returns ""."""
        token = self._next()
        if token is None or token.kind != "sign" or token.text not in signs:
            return ""
        self._place += 1
        return token.text

    def finish(self) -> None:
        if self._next():
            raise self._unexpected("put one of + - * / ^ between values, and a comma between conditions")

    def formula(self) -> Formula:
        first = self._place
        root = self._sum()
        tokens = self._tokens[first : self._place]
        names = frozenset(token.text for token in tokens if token.kind == "name")
        formula = Formula(self._text[tokens[0].start : tokens[-1].end], names, root)
        if not names and not np.isfinite(formula({})):
            raise self.mistake(f"{formula.text} has no finite value", "give a number")
        return formula

    def _scan(self) -> Iterator[Token]:
        start = 0
        while start < len(self._text):
            if self._text[start].isspace():
                start += 1
            else:
                token = self._token_at(start)
                yield token
                start = token.end

    def _token_at(self, start: int) -> Token:
        text = self._text
        if quoted := QUOTED.match(text, start):
            if quoted[0][1:-1] not in self._names:
                raise self._unknown(quoted[0][1:-1])
            return Token("name", quoted[0][1:-1], start, quoted.end())
        number, word = NUMBER.match(text, start), WORD.match(text, start)
        name = max((name for name in self._names if _stands_at(name, text, start)), key=len, default="")
        is_call = name in OF_ONE | OF_SEVERAL and text[start + len(name) :].lstrip().startswith("(")
        if number and len(number[0]) >= len(name):
            return Token("number", number[0], start, number.end())
        if name and not is_call:
            return Token("name", name, start, start + len(name))
        if word:
            return Token("word", word[0], start, word.end())
        sign = SIGN.match(text, start)
        assert sign is not None
        return Token("sign", SPELLINGS.get(sign[0], sign[0]), start, sign.end())

    def _next(self) -> Token | None:
        return self._tokens[self._place] if self._place < len(self._tokens) else None

    def _sum(self) -> Node:
        node = self._term()
        while sign := self.take("+", "-"):
            node = Node(OPERATORS[sign], (node, self._term()))
        return node

    def _term(self) -> Node:
        node = self._factor()
        while sign := self.take("*", "/"):
            node = Node(OPERATORS[sign], (node, self._factor()))
        return node

    def _factor(self) -> Node:
        if sign := self.take("+", "-"):
            return Node(np.negative if sign == "-" else np.positive, (self._factor(),))
        node = self._atom()
        return Node(np.power, (node, self._factor())) if self.take("^") else node

    def _atom(self) -> Node:
        if self.take("("):
            inner = self._bracketed()
            if len(inner) > 1:
                raise self.mistake("a comma stands within brackets", "write decimals with a point")
            return inner[0]
        token = self._next()
        if token is None or token.kind == "sign":
            raise self._unexpected("put a name or a number there")
        self._place += 1
        if token.kind == "number":
            return Node(float(token.text))
        if token.kind == "name":
            return Node(token.text)
        if self.take("("):
            return self._call(token.text)
        if token.text == "pi":
            return Node(math.pi)
        raise self._unknown(token.text)

    def _call(self, function: str) -> Node:
        functions = OF_ONE | OF_SEVERAL
        if function not in functions:
            raise self.mistake(f"there is no function {function!r}", f"choose from {', '.join(functions)}")
        operands = self._bracketed()
        if (len(operands) == 1) != (function in OF_ONE):
            mend = "give it one" if function in OF_ONE else "give it two or more"
            raise self.mistake(f"{function} has {len(operands)} argument(s)", mend)
        return Node(functions[function], operands)

    def _bracketed(self) -> tuple[Node, ...]:
        self._depth += 1
        if self._depth > MOST_BRACKETS:
            raise self.mistake("its brackets are nested too deeply", "simplify it")
        nodes = [self._sum()]
        while self.take(","):
            nodes.append(self._sum())
        if not self.take(")"):
            raise self._unexpected("close the bracket there")
        self._depth -= 1
        return tuple(nodes)

    def _unexpected(self, mend: str) -> InputError:
        token = self._next()
        if token is None:
            return self.mistake("something is missing at its end", mend)
        if token.text in ("=", "==", "!=", "=<", "=>"):
            mend = "compare with < <= > or >=, and write an equality as a narrow band, such as '0.99<=y<=1.01'"
        if token.text.lower() in CONJUNCTIONS and self._option in COMMA_MEANS:
            meant, comma = CONJUNCTIONS[token.text.lower()], COMMA_MEANS[self._option]
            joined = f"{'min' if meant == 'and' else 'max'}(a-1, b-2)>0"
            mend = f"a comma here means {comma!r}" + (
                "" if meant == comma else f", so write 'a>1 {meant} b>2' as {joined!r}"
            )
        return self.mistake(f"it cannot be read from {self._text[token.start :]!r} on", mend)

    def _unknown(self, name: str) -> InputError:
        by_lower = {known.lower(): known for known in self._names}
        nearest = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=0.4)
        listed = ", ".join(self._names[:LISTED_NAMES])
        if len(self._names) > LISTED_NAMES:
            listed += ", ..."
        mend = f"the nearest is {by_lower[nearest[0]]!r}, of {listed}" if nearest else f"choose from {listed}"
        return self.mistake(f"nothing is named {name!r}", mend)


def _stands_at(name: str, text: str, start: int) -> bool:
    """Returns whether the name occurs at `start`, and is not just the beginning of a longer word."""
    end = start + len(name)
    return text.startswith(name, start) and not re.fullmatch(r"\w\w", text[end - 1 : end + 1])
