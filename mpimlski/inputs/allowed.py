"""This module finds the allowed sites: points that meet --require, with each discrete input at one of its levels."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.errors import InputError
from mpimlski.inputs.box import Box
from mpimlski.inputs.conditions import parse_conditions
from mpimlski.inputs.joint import LEAST_SHARE, PROBES, joint_of

MOST_LISTED = 2**16
"""A discrete space with more sites than this is sampled instead of enumerated."""
THIN_SHARE = 0.02
MOST_BEFORE_LIST = 256


def with_requirements(box: Box, texts: Iterable[str]) -> Box:
    """Returns the box with the constraints of --require. An empty or very thin feasible region is refused."""
    conditions = parse_conditions("require", texts, box.all_names)
    if not conditions:
        return box
    choices = {name for name, levels in box.discrete if levels.kind == "choice"}
    for condition in conditions:
        if named := sorted(condition.names & choices):
            raise InputError(
                f"--require is {condition.text!r}, but {named[0]} is a choice and no number; "
                "leave it out, or have the solver crash where it cannot be used"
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


def allowed_share(box: Box) -> float:
    """Returns the probability that a point meets --require, under the inputs' distributions."""
    if not box.require:
        return 1.0
    if (sites := every_site(box)) is not None:
        return len(sites) / _combinations(box)
    return joint_of(box).allowed_probability


@lru_cache(maxsize=16)
def every_site(box: Box) -> Floats | None:
    """Returns all allowed points if every input is discrete and they are few enough to list, or else None."""
    if box.continuous or _combinations(box) > MOST_LISTED:
        return None
    points = np.array(list(itertools.product(*(box.levels[axis].numbers for axis in range(box.dimension)))))
    points = points[box.allows(points)]
    points.flags.writeable = False
    return points


def check_for_grid(box: Box) -> None:
    """Refuses discrete inputs and --require, since a grid's nodes lie all over the box."""
    for axis, levels in box.levels.items():
        raise InputError(
            f"{box.names[axis]}={levels} is a discrete input, which a grid cannot take; use --method learned"
        )
    if box.require:
        raise InputError("a grid needs the whole box, and cannot keep to --require; use --method learned")


def _combinations(box: Box) -> int:
    return math.prod(levels.count for levels in box.levels.values())


def distinct_sites(box: Box, uniform: Callable[[int], Floats], count: int) -> Floats:
    """Returns the first `count` distinct sites, or all there are, that a sequence of uniform numbers stands for."""
    joint, listed, size = joint_of(box), every_site(box), count
    while True:
        points = box.place_all(
            joint.first_allowed(lambda n: joint.from_uniform(uniform(n)), size if listed is None else MOST_BEFORE_LIST)
        )
        if listed is not None:  # a sequence would take long to meet the last few
            points = np.concatenate([points, np.random.default_rng(0).permutation(listed)])
        points = points[new_sites(box, points, points[:0])]
        if len(points) >= count or listed is not None or size > 16 * count:
            return points[:count]
        size *= 2


def new_sites(box: Box, points: Floats, taken: Floats) -> np.ndarray:
    """Returns which points are allowed, and are neither among `taken` nor the same as an earlier one."""
    seen = set(map(bytes, taken + 0.0))  # which makes -0 equal to 0
    is_new = box.allows(points)
    for row, key in enumerate(map(bytes, points + 0.0)):
        is_new[row] &= key not in seen
        seen.add(key)
    return is_new
