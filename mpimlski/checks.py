"""Checks of single options. Each returns the value in its plain form, or names the mend."""

import math
import numbers
from collections.abc import Collection, Iterable
from typing import Any

from mpimlski.errors import InputError


def one_of(option: str, value: Any, choices: Collection[str]) -> str:
    value = "centre" if value == "center" else value
    if value not in choices:
        raise InputError(f"--{option} is {value!r}; choose one of {', '.join(choices)}")
    return value


def whole(option: str, value: Any, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"--{option} is {value!r}; give a whole number {span}")
    return int(value)


def positive(option: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise InputError(f"--{option} is {value!r}; give a positive number")
    return float(value)


def duration(option: str, value: Any) -> float:
    """Seconds, from a number, 90s, 30m, 2h or [hours:]minutes:seconds."""
    if not isinstance(value, str):
        return positive(option, value)
    text = value.strip()
    unit = {"s": 1, "m": 60, "h": 3600}.get(text[-1:], 0)
    try:
        parts = [float(part) for part in (text[:-1] if unit else text).split(":")]
    except ValueError:
        raise InputError(f"--{option} is {text!r}; write it as 90s, 30m, 2h or 1:30:00") from None
    return positive(option, (unit or 1) * sum(part * 60**place for place, part in enumerate(reversed(parts))))


def names(option: str, value: Any) -> tuple[str, ...]:
    if not isinstance(value, Iterable):
        raise InputError(f"--{option} is {value!r}, not a list of names; give them as 'drag,lift'")
    parts = tuple(str(name).strip() for name in (value.split(",") if isinstance(value, str) else value))
    if not parts or not all(name and name.isprintable() for name in parts) or len(set(parts)) < len(parts):
        raise InputError(f"--{option} {value!r} has an empty, unprintable or repeated name; give each column its own")
    return parts
