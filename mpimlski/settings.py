"""The options that decide a model, checked and with their defaults filled in."""

import math
import numbers
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from mpimlski.arrays import Index
from mpimlski.errors import InputError
from mpimlski.grids.box import SPACINGS
from mpimlski.grids.indices import BASE_LEVEL, count_nodes, layer
from mpimlski.grids.nodes import FINEST_LEVEL
from mpimlski.kernels import GAUSSIAN, Kernel, find_kernel

METHODS = ("mlski", "ski", "mlrbf", "rbf")
NODES_FOR_TOL_ALONE = 2_000_000


@dataclass(frozen=True)
class Settings:
    method: str
    kernel: str
    grid: str
    spacing: str
    start_level: int
    level: int | None
    """The last level; None with a budget."""
    budget: int | None
    tol: float | None
    shape: tuple[float, ...] | str
    """One value, one per level (the last for the last level), "auto", or "rule" for `shape_k`."""
    shape_k: float | None
    test_points: int
    fill_failed: bool

    @property
    def base(self) -> int:
        return BASE_LEVEL[self.grid]

    @property
    def full_grid(self) -> bool:
        return self.method in ("rbf", "mlrbf")

    @property
    def multilevel(self) -> bool:
        return self.method in ("mlski", "mlrbf")

    @property
    def radial(self) -> Kernel:
        return find_kernel(self.kernel)

    @property
    def levels(self) -> range:
        assert self.level is not None
        return range(self.start_level, self.level + 1)

    def new_indices(self, dimension: int, level: int) -> list[Index]:
        """The blocks that a stage adds. The first stage takes all the coarser ones too."""
        first = self.base if level == self.start_level else level
        return [index for k in range(first, level + 1) for index in layer(dimension, k, self.base, self.full_grid)]

    def node_count(self, dimension: int, level: int) -> int:
        return count_nodes(dimension, level, self.base, self.full_grid)

    def shape_at(self, level: int) -> float:
        if self.shape_k is not None:
            # The values behind the paper's tables for K = 3, recovered from their condition numbers.
            return (0.544136 if level <= 1 else 0.601417 if level % 2 else 0.500776) * 3 / self.shape_k
        if isinstance(self.shape, str):
            return self.radial.default_shape
        return self.shape[max(0, len(self.shape) - 1 - ((self.level or level) - level))]


def make_settings(
    dimension: int,
    *,
    method: str = "mlski",
    kernel: str = "gaussian",
    grid: str | None = None,
    spacing: str | None = None,
    start_level: int | None = None,
    level: int | None = None,
    budget: int | None = None,
    tol: float | None = None,
    shape: float | str | Sequence[float] | None = None,
    shape_k: float | None = None,
    test_points: int = 0,
    fill_failed: bool = False,
) -> Settings:
    adaptive, gaussian = budget is not None, find_kernel(kernel) == GAUSSIAN
    grid = one_of("grid", grid or ("centre" if adaptive else "paper"), BASE_LEVEL)
    spacing = one_of("spacing", spacing or default_spacing(kernel, budget), SPACINGS)
    one_of("method", method, METHODS)
    if spacing == "chebyshev" and not gaussian:
        raise InputError(f"--spacing chebyshev needs the gaussian kernel; use --spacing uniform with {kernel}")
    base = BASE_LEVEL[grid]
    start = base if start_level is None else whole("start-level", start_level, base, FINEST_LEVEL)
    tol = None if tol is None else positive("tol", tol)
    if budget is not None:
        budget = whole("budget", budget, 1)
        _check_adaptive(method, grid, level, start_level)
    elif level is not None:
        level = whole("level", level, base, 200)
        if start > level:
            raise InputError(f"--start-level {start} is above --level {level}; lower it")
    elif tol is not None:
        level = start + 1
        while count_nodes(dimension, level + 1, base, "rbf" in method) <= NODES_FOR_TOL_ALONE:
            level += 1
    else:
        raise InputError("say how far to refine: give --level, --budget or --tol")
    if shape_k is not None:
        if shape is not None:
            raise InputError("--shape and --shape-k both set the shape parameter; give only one")
        shapes: tuple[float, ...] | str = "rule"
        shape_k = positive("shape-k", shape_k)
    elif shape is None:
        shapes = (find_kernel(kernel).default_shape,)
    else:
        shapes = _parse_shapes(shape, start, level)
    test_points = whole("test-points", test_points, 0, 10**8)
    return Settings(
        method,
        kernel,
        grid,
        spacing,
        start,
        level,
        budget,
        tol,
        shapes,
        shape_k,
        test_points,
        bool(fill_failed),
    )


def default_spacing(kernel: str, budget: int | None) -> str:
    return "chebyshev" if budget is not None and kernel == GAUSSIAN.name else "uniform"


def _check_adaptive(method: str, grid: str, level: int | None, start_level: int | None) -> None:
    if level is not None or start_level is not None:
        raise InputError("--budget chooses the sub-grids itself; drop --level and --start-level, or --budget")
    if grid != "centre":
        raise InputError("--budget refines the centre grid; drop --grid paper, or use --level")
    if method != "mlski":
        raise InputError(f"--budget works with --method mlski; use --level with {method}")


def _parse_shapes(shape: Any, start: int, level: int | None) -> tuple[float, ...] | str:
    if isinstance(shape, str) and shape.strip() == "auto":
        return "auto"
    try:
        parts = shape.split(",") if isinstance(shape, str) else [shape] if isinstance(shape, numbers.Real) else shape
        values = [float(part) for part in parts]
    except (TypeError, ValueError):
        raise InputError(f"--shape is {shape!r}; give a number, one per level with commas, or auto") from None
    stages = 1 if level is None else level - start + 1
    if not values or len(values) not in (1, stages, level):
        raise InputError(f"--shape lists {len(values)} values for {stages} level(s); give one, or one per level")
    for value in values:
        if not 1e-4 <= positive("shape", value) <= 100:
            raise InputError(f"--shape {value:g} is too {'flat' if value < 1 else 'narrow'}; try one near 0.5")
    return tuple(values)


def one_of(option: str, value: str, choices: Collection[str]) -> str:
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
