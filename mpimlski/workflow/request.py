"""Everything that a user can ask of a fit. Flags and Python keywords share these names."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from numpy.typing import ArrayLike

from mpimlski.errors import InputError
from mpimlski.grids.box import Bounds
from mpimlski.settings import positive, whole

FilePath = str | os.PathLike[str]
Names = str | Sequence[str]

ONLY_WITH = {
    "function": ("pointwise", "batch", "sites"),
    "command": ("result_file", "timeout", "retries"),
    "data": ("inputs", "later_wins", "resample", "decimal", "encoding"),
}


@dataclass(frozen=True)
class Request:
    function: str | Callable[..., Any] | ArrayLike | None = None
    bounds: Bounds | None = None
    pointwise: bool | None = None
    batch: int | None = None
    sites: Callable[..., Any] | ArrayLike | None = None
    command: str | Sequence[str] | None = None
    result_file: str | None = None
    timeout: float | None = None
    retries: int = 0
    data: FilePath | Sequence[FilePath] | None = None
    inputs: Names | None = None
    outputs: Names | None = None
    later_wins: bool = False
    resample: bool = False
    decimal: str | None = None
    encoding: str | None = None
    output: FilePath | None = None
    overwrite: bool = False
    resume: bool = False
    same_function: bool = False
    writer: str = "auto"
    max_time: float | str | None = None
    memory_limit: float | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    """The keywords of `make_settings`."""

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> "Request":
        own = {field.name for field in fields(cls)}
        given = {name: value for name, value in options.items() if value is not None}
        settings = {name: value for name, value in given.items() if name not in own}
        return cls(**{name: value for name, value in given.items() if name in own}, settings=settings)

    def check(self) -> None:
        sources = [name for name in ONLY_WITH if getattr(self, name) is not None]
        if len(sources) != 1:
            raise InputError("say where the samples come from: give one of --function, --command and --data")
        for source, options in ONLY_WITH.items():
            for option in options:
                if source not in sources and getattr(self, option) is not getattr(Request, option):
                    raise InputError(f"--{option.replace('_', '-')} goes with --{source}; drop it")
        if self.resume and self.overwrite:
            raise InputError("--resume keeps earlier samples and --overwrite starts again; give only one")
        if self.output is None and (self.resume or self.command is not None):
            raise InputError("commands and resuming keep their work beside the model file; give output=")
        whole("retries", self.retries, 0)
        if self.batch is not None:
            whole("batch", self.batch, 1)
        for name in ("timeout", "memory_limit"):
            if getattr(self, name) is not None:
                positive(name.replace("_", "-"), getattr(self, name))


def parse_seconds(option: str, given: float | str | None) -> float | None:
    """A time in seconds, as 90s, 30m or 2h, or as [hours:]minutes:seconds."""
    if not isinstance(given, str):
        return None if given is None else positive(option, given)
    text = given.strip()
    unit = {"s": 1, "m": 60, "h": 3600}.get(text[-1:], 0)
    try:
        parts = [float(part) for part in (text[:-1] if unit else text).split(":")]
    except ValueError:
        raise InputError(f"--{option} is {text!r}; write it as 90s, 30m, 2h or 1:30:00") from None
    return positive(option, (unit or 1) * sum(part * 60**place for place, part in enumerate(reversed(parts))))
