"""Sampling a Python function."""

import hashlib
import importlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.errors import InputError
from mpimlski.inputs.box import Box
from mpimlski.options import Options
from mpimlski.samples import Origin
from mpimlski.sources.builtin import BUILTIN
from mpimlski.sources.source import Outcome, Source


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return ""


def find_function(function: str | Callable[..., Any]) -> tuple[Callable[..., Any], Origin]:
    """A callable, or one named as a built-in, `file.py:name` or `module:name`."""
    if not isinstance(function, str):
        if not callable(function):
            raise InputError(f"function is {function!r}; give a callable, its name, or an array of samples")
        return function, Origin("function", getattr(function, "__name__", type(function).__name__), _digest(function))
    if function in BUILTIN:
        return BUILTIN[function][0], Origin("function", function)
    where, _, name = function.rpartition(":")
    if not where or not name:
        raise InputError(f"unknown function {function!r}; use file.py:name, module:name or {', '.join(BUILTIN)}")
    module = found = _import(where)
    for part in name.split("."):
        found = getattr(found, part, None)  # type: ignore[assignment]
    if not callable(found):
        names = [key for key, value in vars(module).items() if inspect.isfunction(value) and key[0] != "_"]
        raise InputError(f"{where} has no function {name!r}; it has: {', '.join(names[:12]) or 'none'}")
    # A moved folder holds the same function, so the origin keeps the file's name and digest, not its path.
    return found, Origin("function", f"{Path(where).name}:{name}", file_digest(Path(module.__file__ or "")))


def _digest(function: Callable[..., Any]) -> str:
    with suppress(OSError, TypeError):
        return hashlib.sha256(inspect.getsource(function).strip().encode()).hexdigest()[:16]
    return ""


def _import(where: str) -> ModuleType:
    path = Path(where).expanduser()
    is_file = where.endswith(".py")
    if is_file and not path.is_file():
        raise InputError(f"there is no file {where}; check the path in --function")
    sys.path.insert(0, str(path.resolve().parent if is_file else Path.cwd()))
    try:
        if not is_file:
            return importlib.import_module(where)
        name = path.stem if path.stem not in sys.modules else f"user_{path.stem}"
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        assert spec.loader is not None
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {where}: {_describe(error)}; mend it, or check the name") from None


def _describe(error: BaseException) -> str:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__)[1:] if "importlib" not in frame.filename]
    where = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())}".removesuffix(": ") + where


class FunctionSource(Source):
    """Calls f(points) on (n, d), f(point) on (d,), or f(x1, ..., xd) on numbers.

    Unless told, it learns which from the signature and from a first call with one row.
    """

    largest_batch = 2**15

    def __init__(self, options: Options, box: Box, variant: str = "") -> None:
        function, origin = find_function(options.function)  # type: ignore[arg-type]
        super().__init__(replace(origin, name=origin.name + variant), None, options.outputs)
        self.is_cheap, self.fixed_batch = (
            isinstance(options.function, str) and options.function in BUILTIN,
            options.batch,
        )
        self._function, self._box, self._pointwise = function, box, False if self.is_cheap else options.pointwise
        self._output_shape: tuple[int, ...] | None = None
        if _required_arguments(function) == box.dimension > 1:
            self._function, self._pointwise = lambda point: function(*point.tolist()), True

    def __call__(self, points: Floats) -> Outcome:
        if self._pointwise is False:
            results = self._vectorised(points)
        else:
            results = [self._single(point) if self._pointwise else self._learn(point) for point in points]
        if self._output_shape is None:
            return Outcome(None, problems=dict(enumerate(map(str, results))))
        blocks, problems, row = [], {}, 0
        for result in results:
            if isinstance(result, str):
                problems[row], result = result, np.full((1, *self._output_shape), np.nan)
            blocks.append(result.reshape(len(result), -1))
            row += len(result)
        return Outcome(np.concatenate(blocks), not self._output_shape, problems)

    def _try(self, argument: Floats) -> Any:
        """The function's result, or a `_Raised`."""
        try:
            return self._function(argument if self.is_cheap else argument.copy())
        except (Exception, SystemExit) as error:
            return _Raised(f"raised {_describe(error)}")

    def _single(self, point: Floats) -> Floats | str:
        result = self._try(point)
        return result if isinstance(result, _Raised) else self._checked(result, point[None], single=True)

    def _vectorised(self, points: Floats) -> list[Floats | str]:
        result = self._try(points)
        if self._box.dimension == 1 < len(points) and getattr(result, "shape", None) == (1,):
            self._pointwise = True  # in one dimension, x[0] of a single row passes for a vector
            return [self._single(point) for point in points]
        if not isinstance(result, _Raised):
            return [self._checked(result, points, single=False)]
        if len(points) == 1:
            return [result]
        # Halve the batch until the points at fault stand alone.
        return self._vectorised(points[: len(points) // 2]) + self._vectorised(points[len(points) // 2 :])

    def _learn(self, point: Floats) -> Floats | str:
        if self._pointwise is not None:
            return self._single(point) if self._pointwise else self._vectorised(point[None])[0]
        as_row = self._try(point[None])
        shape = None if isinstance(as_row, _Raised) else self._numbers(as_row, point).shape
        if not shape or shape[0] != 1:
            alone = self._try(point)
            if not isinstance(alone, _Raised) and (not shape or np.ndim(alone) == 0):
                self._pointwise = True
                return self._checked(alone, point[None], single=True)
            if shape is None:
                misuse = ("raised IndexError", "raised TypeError")
                return alone if as_row.startswith(misuse) and not alone.startswith(misuse) else as_row
        self._pointwise = False
        return self._checked(as_row, point[None], single=False)

    def _numbers(self, result: Any, point: Floats) -> Floats:
        with suppress(TypeError, ValueError):
            array = np.ma.filled(result, np.nan) if np.ma.isMaskedArray(result) else np.asarray(result)
            if array.dtype.kind in "biuf" or (array.dtype.kind == "O" and None not in array.flat):
                return array.astype(np.float64)
        raise InputError(
            f"{self.origin.name} returned {str(result)[:60]!r} at {self._box.describe(point)}; return real numbers"
        )

    def _checked(self, result: Any, points: Floats, single: bool) -> Floats:
        given = array = self._numbers(result, points[0])
        squeezed = len(points) == 1 and given.shape == (self._output_shape or ())
        if single or squeezed:
            array = array[None]
        fits = array.ndim in (1, 2) and len(array) == len(points) and array.size
        if not fits or self._output_shape not in (None, array.shape[1:]):
            wanted = self._output_shape
            expected = "(n,) or (n, m)" if wanted is None else str(wanted if single else (len(points), *wanted))
            raise InputError(
                f"{self.origin.name} returned the wrong shape, {given.shape}, for {len(points)} point(s) starting at "
                f"{self._box.describe(points[0])}; return shape {expected}"
                + ("" if single else ", or add --pointwise if it takes one point at a time")
            )
        self._output_shape = array.shape[1:]
        return array


class _Raised(str):
    """What a function raised, in words."""


def _required_arguments(function: Callable[..., Any]) -> int:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 1
    return sum(p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) for p in parameters)
