"""This module predicts a grid fit's memory and file size from counts alone, and refuses a fit that is too large."""

import math
from dataclasses import dataclass, replace
from itertools import takewhile

from mpimlski.errors import InputError
from mpimlski.methods.grid.interpolation.lattice import band_blocks
from mpimlski.methods.grid.interpolation.radial_kernels import GAUSSIAN
from mpimlski.methods.grid.layout.indices import axis_size, layer_sums, new_size
from mpimlski.methods.grid.settings import GridSettings
from mpimlski.methods.method import Problem, RunContext
from mpimlski.parallel.memory import PROCESS_BYTES, in_units

BLOCK_BYTES = 900
"""Python's objects for one block take this many bytes, beyond 8 per axis in each copy of its multi-index."""


@dataclass(frozen=True)
class Counts:
    """Holds the size of a model up to one level. Its coefficients are counted per output."""

    nodes: int
    subgrids: int
    coefficients: int
    largest_term: int


def count(settings: GridSettings, dimension: int, level: int, perturbed: bool = False) -> Counts:
    base, levels = settings.base, range(settings.base, level + 1)
    nodes = settings.node_count(dimension, level)
    stages = range(settings.start_level if settings.multilevel else level, level + 1)
    if settings.full_grid:
        return Counts(nodes, len(levels) ** dimension, sum(axis_size(k) ** dimension for k in stages), nodes)
    subgrids = math.comb(level - base + dimension, dimension)
    sizes = layer_sums(dimension, [axis_size(k) for k in levels])
    if settings.kernel == GAUSSIAN.name and not perturbed and settings.multilevel:
        first = settings.start_level - base
        coefficients = sum(sizes[max(0, first - dimension + 1) : first + 1])
        coefficients += nodes - settings.node_count(dimension, settings.start_level)
        largest = max(math.prod(new_size(k, base) for k in index) for index in _extremes(dimension, level, base))
        return Counts(nodes, subgrids, coefficients, largest)
    kept = {(settings.shape_at(k), j) for k in stages for j in range(max(0, k - base - dimension + 1), k - base + 1)}
    largest = max(math.prod(map(axis_size, index)) for index in _extremes(dimension, level, base))
    return Counts(nodes, subgrids, sum(sizes[j] for _, j in kept), largest)


def _extremes(dimension: int, level: int, base: int) -> list[tuple[int, ...]]:
    """Returns the candidates for a level's largest sub-grid: the most isotropic, and those with one long axis."""
    extra = level - base
    even = tuple(base + (extra + axis) // dimension for axis in reversed(range(dimension)))
    spread = min(extra, dimension) - 1 if base == 0 and extra else 0
    return [even, *((level - k, *[base + 1] * k, *[base] * (dimension - 1 - k)) for k in range(spread + 1))]


def memory_per_rank(settings: GridSettings, dimension: int, outputs: int, ranks: int, perturbed: bool = False) -> float:
    """Returns a rank's peak memory in bytes. Every rank holds all the samples, but only its share of the terms."""
    tests = 8 * settings.test_points * (3 * dimension + 4 * outputs)
    if settings.budget is not None:
        return PROCESS_BYTES + tests + settings.budget * (8 * outputs * (2 * dimension + 6) + BLOCK_BYTES / 4)
    assert settings.level is not None
    counts = count(settings, dimension, settings.level, perturbed)
    if counts.nodes > 1e100:
        return 8.0 * min(counts.nodes, 10**300)
    older = settings.node_count(dimension, settings.level - 1) if settings.level > settings.start_level else 0
    terms = max(counts.coefficients / ranks, counts.largest_term)
    if settings.kernel != GAUSSIAN.name or perturbed:
        numbers = (
            counts.nodes * (5 * outputs + dimension + 2)
            + 3 * terms * outputs
            + _solve_numbers(settings, dimension, perturbed)
        )
        numbers += perturbed * dimension * (2 * counts.nodes + terms)
    elif settings.method == "mlski":
        shapes = len({settings.shape_at(level) for level in settings.levels})
        numbers = outputs * (counts.nodes + older * dimension * shapes + 2.4 * terms + 3 * counts.largest_term)
        numbers += 4 * 2**settings.level * min(axis_size(settings.level), 6.1 / settings.shape_at(settings.level))
    else:
        numbers = outputs * (3 * counts.nodes + 3 * terms)
    return PROCESS_BYTES + tests + 8 * numbers + counts.subgrids * (BLOCK_BYTES + 16 * dimension)


def _solve_numbers(settings: GridSettings, dimension: int, perturbed: bool) -> float:
    """Returns how many numbers the largest block of any sub-grid's matrix takes, with its factorisation."""
    assert settings.level is not None
    indices = (
        [(settings.level,) * dimension] if settings.full_grid else _extremes(dimension, settings.level, settings.base)
    )
    needs = []
    for index in indices:
        sizes = [axis_size(level) if perturbed else axis_size(level) // 2 + 1 for level in index]
        blocks = 0 if perturbed else band_blocks(settings.radial, settings.shape_at(settings.level), index)
        needs.append(
            3 * blocks * math.prod(sizes[1:]) ** 2 * axis_size(index[0]) if blocks else 2 * math.prod(sizes) ** 2
        )
    return max(needs)


def file_size(settings: GridSettings, dimension: int, outputs: int) -> float:
    if settings.budget is not None:
        return 2**15 + 8 * settings.budget * (dimension + 2 * outputs)
    assert settings.level is not None
    counts = count(settings, dimension, settings.level)
    per_node = dimension + outputs * (1 + (settings.kernel != GAUSSIAN.name))
    numbers = counts.nodes * per_node + (counts.coefficients + settings.test_points) * outputs
    return 2**15 + 8 * numbers + counts.subgrids * (4 * dimension + 33 + 8 * outputs)


def within_memory(problem: Problem, outputs: int, context: RunContext) -> Problem:
    """Returns the problem if it fits in memory. With a tolerance, the highest level is lowered until it does."""
    settings, dimension, limit = problem.settings, problem.box.dimension, context.memory_limit
    assert isinstance(settings, GridSettings)

    def need(level: int | None) -> float:
        return memory_per_rank(
            replace(settings, level=level), dimension, outputs, context.team.size, bool(problem.perturbed)
        )

    if need(settings.level) <= limit[0]:
        return problem
    size, fix = f"a budget of {settings.budget or 0:,} samples", "lower --budget"
    if settings.level is not None:
        fitting = list(takewhile(lambda level: need(level) <= limit[0], settings.levels))
        if fitting and settings.tol is not None and (isinstance(settings.shape, str) or len(settings.shape) == 1):
            return replace(problem, settings=replace(settings, level=fitting[-1]))
        nodes = settings.node_count(dimension, settings.level)
        counted = f"{nodes:,}" if nodes < 1e15 else f"about 1e{math.log10(nodes):.0f}"
        size = f"level {settings.level} has {counted} nodes, and"
        fix = f"level {fitting[-1]} would fit" if fitting else "use --grid centre or --budget, or ask for more memory"
    raise InputError(
        f"{size} needs about {in_units(need(settings.level))} of memory per rank, but the limit is "
        f"{in_units(limit[0])} ({limit[1]}); {fix}"
    )
