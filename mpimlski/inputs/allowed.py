"""The sites that may be run: those with a value of each discrete input, which meet --require."""

import itertools
import math
import zlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.errors import InputError
from mpimlski.inputs.box import Box
from mpimlski.inputs.conditions import parse_conditions

PROBES = 2**16
"""Random points that measure the allowed region; also the most sites of a discrete space that are listed."""
LEAST_SHARE = 1e-3
THIN_SHARE = 0.02
MOST_BEFORE_LIST = 256


def with_requirements(box: Box, texts: Iterable[str]) -> Box:
    """A region that is empty or a sliver is refused."""
    conditions = parse_conditions("require", texts, box.all_names)
    if not conditions:
        return box
    choices = {name for name, levels in box.discrete if levels.kind == "choice"}
    for condition in conditions:
        if named := sorted(condition.names & choices):
            raise InputError(
                f"--require is {condition.text!r}, but {named[0]} is a choice and no number; "
                "leave it out, or have the solver fail where it cannot be used"
            )
    box = replace(box, require=tuple(condition.text for condition in conditions))
    if not box.dimension:
        return box
    share = allowed_share(box)
    if share >= LEAST_SHARE:
        return box
    culprits = [text for text in box.require if not allowed_share(replace(box, require=(text,)))] or box.require
    shown = f"--require {' and '.join(map(repr, culprits))}"
    if share > 0:
        raise InputError(
            f"{shown} leaves only a sliver of the box ({share:.2g} of it); narrow the bounds, "
            "or make the thin direction an input, such as a gap or a ratio"
        )
    tried = "" if every_site(box) is not None else f" (none of {PROBES:,} random points is allowed)"
    raise InputError(f"{shown} leaves an empty region{tried}; loosen it, or change the bounds")


def describe_share(box: Box) -> str:
    share = allowed_share(box)
    if (sites := every_site(box)) is not None:
        return f"--require allows {len(sites):,} of the {_combinations(box):,} sites"
    if share < THIN_SHARE:
        return f"--require allows only a sliver of the box, {100 * share:.2g}%; narrower bounds would serve better"
    return f"--require allows {share:.0%} of the box"


@lru_cache(maxsize=16)
def allowed_share(box: Box) -> float:
    """Of the box, under the inputs' laws."""
    if not box.require:
        return 1.0
    if (sites := every_site(box)) is not None:
        return len(sites) / _combinations(box)
    return float(box.allows_unit(box.draw(np.random.default_rng(0).random((PROBES, box.dimension)))).mean())


@lru_cache(maxsize=16)
def every_site(box: Box) -> Floats | None:
    """The allowed points, if all inputs are discrete and they are few enough to list."""
    if box.continuous or _combinations(box) > PROBES:
        return None
    points = np.array(list(itertools.product(*(box.levels[axis].numbers for axis in range(box.dimension)))))
    points = points[box.allows(points)]
    points.flags.writeable = False
    return points


def check_for_grid(box: Box) -> None:
    """Its nodes lie all over the box."""
    for axis, levels in box.levels.items():
        raise InputError(
            f"{box.names[axis]}={levels} is a discrete input, which a grid cannot take; use --method learned"
        )
    if box.require:
        raise InputError("a grid needs the whole box, and cannot keep to --require; use --method learned")


def _combinations(box: Box) -> int:
    return math.prod(levels.count for levels in box.levels.values())


def first_allowed(box: Box, sequence: Callable[[int], Floats], count: int) -> Floats:
    """The first `count` allowed rows of a sequence. `sequence(n)` gives its first n, in unit coordinates on levels."""
    share = allowed_share(box)
    size = math.ceil(count / max(share, LEAST_SHARE))
    while share > LEAST_SHARE / 4 and size < 100 * (count + 10) / share:
        unit = sequence(size)
        unit = unit[box.allows_unit(unit)]
        if len(unit) >= count:
            return unit[:count]
        size *= 2
    raise InputError(f"--require {', '.join(box.require)} leaves only a sliver under these laws; give others")


def draw_allowed(box: Box, uniform: Floats) -> Floats:
    """As `Box.draw`, but within --require: a row that breaks it is drawn anew, by a seed that follows from all."""
    unit = box.draw(uniform)
    broken = np.flatnonzero(~box.allows_unit(unit))
    if not len(broken):
        return unit
    unit, seed = unit.copy(), zlib.crc32(uniform.tobytes())
    unit[broken] = first_allowed(
        box, lambda size: box.draw(np.random.default_rng(seed).random((size, box.dimension))), len(broken)
    )
    return unit


def distinct_sites(box: Box, sequence: Callable[[int], Floats], count: int) -> Floats:
    """The points of the first `count` allowed rows of a sequence that differ; fewer only if there are no more."""
    listed, size = every_site(box), count
    while True:
        points = box.place_all(first_allowed(box, sequence, size if listed is None else MOST_BEFORE_LIST))
        if listed is not None:  # a sequence would take long to meet the last few
            points = np.concatenate([points, np.random.default_rng(0).permutation(listed)])
        points = points[new_sites(box, points, points[:0])]
        if len(points) >= count or listed is not None or size > 16 * count:
            return points[:count]
        size *= 2


def new_sites(box: Box, points: Floats, taken: Floats) -> np.ndarray:
    """Which points are allowed, and are neither among `taken` nor the same as an earlier one."""
    seen = set(map(bytes, taken + 0.0))  # which makes -0 equal to 0
    is_new = box.allows(points)
    for row, key in enumerate(map(bytes, points + 0.0)):
        is_new[row] &= key not in seen
        seen.add(key)
    return is_new
