"""The modes of failure, each with its most likely point; and the inputs that drive failure."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from mpimlski.arrays import Floats
from mpimlski.goals.risk.safety import Safety
from mpimlski.goals.risk.survey import FLOOR, Survey

MOST_SEARCHES = 8
"""For each condition."""
LEAST_SHARE = 0.005
"""Of a condition's probability: what is left below this starts no search."""
BEHIND = 0.8
"""A mode explains the points that reach this share of its distance, in its direction."""
APART = 0.4
"""Points closer than this share of their distance are one mode."""
STEP = 1e-2
"""In z, for slopes. It spans several knots of the distributions' tables."""


@dataclass(frozen=True)
class Mode:
    way: int
    """The number of its condition."""
    z: Floats
    share: float
    """Of the probability of failure. Where conditions overlap, the shares sum to more than 1."""


def find_modes(survey: Survey) -> list[Mode]:
    """The likeliest first."""
    total, modes = survey.weights @ (survey.values < 0).any(axis=1), []
    for way in range(len(survey.safety.conditions)):
        fails = (survey.values[:, way] < 0) & (survey.weights > 0)
        if survey.weights @ fails > FLOOR:
            own = _modes_of(survey.safety, way, survey.z[fails], survey.weights[fails])
            modes += [replace(mode, share=float(mode.share / total)) for mode in own]
    return sorted(modes, key=lambda mode: -mode.share)


def drivers(survey: Survey) -> Floats:
    """Each input's share in how failures differ from all cases: mean(z)^2 + |variance(z) - 1|, among failures.

    For a flat limit these are the squared direction cosines of FORM. Modes on opposite sides do not cancel.
    """
    weights = survey.weights * (survey.values < 0).any(axis=1)
    mean = np.average(survey.z, axis=0, weights=weights)
    variance = np.average((survey.z - mean) ** 2, axis=0, weights=weights)
    differences = mean**2 + np.abs(variance - 1)
    return np.asarray(differences / differences.sum())


def _modes_of(safety: Safety, way: int, z: Floats, weights: Floats) -> list[Mode]:
    """With probabilities for shares."""
    origin = np.zeros(z.shape[1])
    if safety.values(origin[None])[0, way] < 0 and safety.space.allows(origin[None])[0]:
        return [Mode(way, origin, weights.sum())]
    found: list[Floats] = []
    is_open, squares = np.ones(len(z), dtype=bool), (z**2).sum(axis=1)
    for _ in range(MOST_SEARCHES):
        if weights @ is_open < LEAST_SHARE * weights.sum():
            break
        start = z[np.where(is_open, squares, np.inf).argmin()]
        point = _nearest_failure(safety, way, start)
        if all(np.linalg.norm(point - other) > APART * np.linalg.norm(point) for other in found):
            found.append(point)
        for explained in (point, start):
            is_open &= z @ explained < BEHIND * explained @ explained
    points = np.array(found)
    nearest = ((points**2).sum(axis=1) - 2 * z @ points.T).argmin(axis=1)
    shares = np.bincount(nearest, weights, len(points))
    return [Mode(way, point, share) for point, share in zip(points, shares, strict=True) if share > 0]


def _nearest_failure(safety: Safety, way: int, start: Floats) -> Floats:
    """The failing point that is nearest to the origin, among those about `start` with its discrete inputs."""
    space, box = safety.space, safety.space.box
    start = np.where(np.isin(range(len(start)), box.continuous), start, space.from_unit(space.to_unit(start[None]))[0])
    if not box.continuous:
        return start
    steps = STEP * np.eye(len(box.continuous))

    def whole(free: Floats) -> Floats:
        z = np.tile(start, (len(free), 1))
        z[:, box.continuous] = free
        return z

    def depths(free: Floats) -> Floats:
        """(points, limits): positive where it fails, and where each --require holds."""
        z = whole(np.atleast_2d(free))
        inputs = box.columns(space.points(z))
        allowances = [np.broadcast_to(condition.margin(inputs), len(z)) for condition in box.conditions]
        return np.column_stack([-safety.values(z)[:, way], *allowances])

    def slopes(free: Floats) -> Floats:
        ahead, behind = np.split(depths(np.concatenate([free + steps, free - steps])), 2)
        return np.asarray((ahead - behind).T / (2 * STEP))

    first = start[box.continuous]
    limits = {"type": "ineq", "fun": lambda free: depths(free)[0], "jac": slopes}
    found = minimize(lambda free: (free @ free / 2, free), first, jac=True, method="SLSQP", constraints=limits).x
    is_better = np.isfinite(found).all() and found @ found <= first @ first and depths(found).min() > -1e-4
    return whole(found[None].round(4) + 0.0)[0] if is_better else start
