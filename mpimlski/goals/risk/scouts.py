"""Sites that look for a mode of failure which the model does not suspect. All are in z."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from mpimlski.arrays import Floats
from mpimlski.goals.risk.safety import Safety
from mpimlski.goals.risk.survey import FLOOR, Survey

DIRECTIONS = 512
NEGLIGIBLE = 0.01
"""Scouts go out to where a flat limit would hold this share of the probability."""
PAST = 0.5
"""Along one input they go this far past the reliability index."""
FARTHEST = 6.5
MOST_RETREATS = 6
"""Of a scout, from where --require does not hold."""
WITNESSES, NEARBY = 3, 0.2
"""A suspect run gets so many others within this share of its distance from the origin."""


def confirming(safety: Safety, pending: Floats, count: int, random: np.random.Generator) -> Floats:
    """Beside each run that the model takes for an outlier: it may be the only sign of a mode."""
    known, sites = _known(safety, pending), []
    for z in safety.run_z[safety.ignored]:
        reach = NEARBY * max(float(np.linalg.norm(z)), 1.0)
        witnesses = (np.linalg.norm(known - z, axis=1) < reach).sum() - 1
        for _ in range(WITNESSES - witnesses):
            step = random.standard_normal(len(z))
            sites.append(z + reach * random.uniform(0.3, 0.9) * step / np.linalg.norm(step))
    return np.reshape(sites, (-1, safety.space.dimension))[:count]


def scouting(survey: Survey, pending: Floats, count: int, random: np.random.Generator) -> Floats:
    """First the extremes of single inputs, on which modes often hang; then the widest gaps between the runs."""
    sites = extremes(survey, pending, random)[:count]
    return np.concatenate([sites, _in_gaps(survey, np.concatenate([pending, sites]), count - len(sites), random)])


def extremes(survey: Survey, pending: Floats, random: np.random.Generator) -> Floats:
    """Sites that take each input, either way, as far as a limit could matter; but not where a run has been."""
    safety, space = survey.safety, survey.safety.space
    dimension, depth = space.dimension, min(_distance(survey, 1.0) + PAST, FARTHEST)
    axes, signs = np.tile(np.arange(dimension), 2), np.repeat([1.0, -1.0], dimension)
    singles = depth * signs[:, None] * np.eye(dimension)[axes]
    possible = signs * space.from_unit(space.to_unit(singles))[np.arange(len(axes)), axes]
    reached = (signs * _known(safety, pending)[:, axes]).max(axis=0)
    is_wanted = (reached < possible - PAST) & space.allows(singles) & (safety.values(singles).min(axis=1) >= 0)
    # Among many inputs one site can try several, and be little farther out than a usual point is.
    most = max(1, int((_distance(survey, NEGLIGIBLE) ** 2 + 2 * dimension) / depth**2))
    sites: list[Floats] = []
    for row in random.permutation(np.flatnonzero(is_wanted)):
        for site in sites:
            has_room = np.count_nonzero(site) < most and not site[axes[row]]
            if has_room and space.allows((site + singles[row])[None])[0]:
                site += singles[row]
                break
        else:
            sites.append(singles[row].copy())
    return np.reshape(sites, (-1, dimension))


def _in_gaps(survey: Survey, pending: Floats, count: int, random: np.random.Generator) -> Floats:
    safety, dimension, radius = survey.safety, survey.safety.space.dimension, _distance(survey, NEGLIGIBLE)
    directions = random.standard_normal((max(DIRECTIONS, 4 * count), dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    # Among many inputs a site must lie farther out, to be unusual in each of them.
    sites = directions * max(radius, np.sqrt(radius**2 / 2 + dimension))
    if dimension == 1:
        sites *= random.uniform(0, 1, (len(sites), 1))
    for _ in range(MOST_RETREATS):
        sites[~safety.space.allows(sites)] *= 0.8
    gaps = cdist(sites, _known(safety, pending)).min(axis=1)
    # What lies behind a known limit is counted already.
    worth = np.where(safety.values(sites).min(axis=1) < 0, 0.1, 1.0) * safety.space.allows(sites)
    chosen = []
    for _ in range(count):
        chosen.append(int((worth * gaps).argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(sites - sites[chosen[-1]], axis=1))
    return sites[chosen]


def _distance(survey: Survey, share: float) -> float:
    """Of a flat limit that holds this share of the probability."""
    probability = float(np.clip(survey.rough().probability, FLOOR, 0.1))
    return min(-float(ndtri(share * probability)), FARTHEST)


def _known(safety: Safety, pending: Floats) -> Floats:
    return np.concatenate([safety.run_z, safety.crash_z, pending])
