"""Finding where a score is highest, within a region's unit cube."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.goals.optimum.score import Improvement

CLIMB_EVALUATIONS = 25
CLIMB_STEP = 0.05
PROGRAM_STEPS = 25


class Span(NamedTuple):
    """Where a search may go. An axis whose ends are equal is held."""

    low: Floats
    high: Floats

    def holding(self, is_held: np.ndarray, at: Floats) -> "Span":
        return Span(np.where(is_held, at, self.low), np.where(is_held, at, self.high))


def scattered(centres: Floats, span: Span, count: int, random: np.random.Generator) -> Floats:
    """Half of them anywhere, and half about the centres, at all scales and along few or many axes."""
    shape = (count // 2, centres.shape[1])
    steps = random.normal(size=shape) * 10 ** random.uniform(-2.5, -0.3, (shape[0], 1))
    steps *= random.random(shape) < random.uniform(0.2, 1.5, (shape[0], 1))
    near = centres[random.integers(len(centres), size=shape[0])] + steps * (span.high - span.low)
    return np.concatenate([random.uniform(*span, shape), np.clip(near, *span)])


def climbed(score: Improvement, starts: Floats, span: Span) -> Floats:
    """Uphill from all the starts at once."""
    from scipy.optimize import minimize  # slow to import

    first = score(starts)[0]

    def objective(flat: Floats) -> tuple[float, Floats]:
        scores, slopes = score(np.clip(flat.reshape(starts.shape) * CLIMB_STEP, *span), slopes=True)
        # Scores fall as a square beyond a limit, which would let one start's overshoot stall all the others.
        eased = np.arcsinh((first - scores) / 3)
        return 3 * eased.sum(), -CLIMB_STEP * (slopes / np.cosh(eased)[:, None]).ravel()

    bounds = np.column_stack([np.broadcast_to(end, starts.shape).ravel() for end in span]) / CLIMB_STEP
    options = {"maxfun": CLIMB_EVALUATIONS, "ftol": 1e-4, "maxls": 8}
    found = minimize(
        objective, starts.ravel() / CLIMB_STEP, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return np.clip(found.x.reshape(starts.shape) * CLIMB_STEP, *span)


def predicted_optimum(
    score: Improvement,
    start: Floats,
    span: Span,
    hope: float,
    caution: float,
    margins: Callable[[Floats], Floats] | None,
) -> Floats:
    """Where the cost less `hope` deviations is least, while each limit holds by `caution` deviations.

    `margins` of points (n, d) are known exactly, and must not be negative.
    Between active limits the score is a ridge too narrow to climb along, and this finds its top.
    """
    from scipy.optimize import minimize

    widths = np.array([guide.width for guide in score.guides])
    deviations = np.array([-hope] + [caution] * (len(widths) - 1)) + score.wariness
    ceilings = np.concatenate([[0], score.ceilings[1:]])
    known: dict[bytes, tuple[Floats, Floats]] = {}

    def excess(x: Floats) -> tuple[Floats, Floats]:
        """Per guide, with its derivatives."""
        if x.tobytes() not in known:
            beliefs = [guide.believe(np.clip(x, *span)[None], slopes=True) for guide in score.guides]
            mean, deviation, mean_slopes, deviation_slopes = map(np.concatenate, zip(*beliefs, strict=True))
            slopes = mean_slopes + deviations[:, None] * deviation_slopes
            known[x.tobytes()] = (mean + deviations * deviation - ceilings) / widths, slopes / widths[:, None]
        return known[x.tobytes()]

    limits = []
    if len(widths) > 1:
        limits.append({"type": "ineq", "fun": lambda x: -excess(x)[0][1:], "jac": lambda x: -excess(x)[1][1:]})
    if margins:
        limits.append(_exact_limits(margins, start))
    found = minimize(
        lambda x: excess(x)[0][0],
        np.clip(start, *span),
        jac=lambda x: excess(x)[1][0],
        method="SLSQP",
        bounds=np.column_stack(span),
        constraints=limits,
        options={"maxiter": PROGRAM_STEPS, "ftol": 1e-8},
    )
    return np.clip(found.x, *span) if np.isfinite(found.x).all() else start


def _exact_limits(margins: Callable[[Floats], Floats], start: Floats) -> dict[str, Any]:
    """For SLSQP: scaled by their slopes at the start, and held by a little more than its tolerance."""

    def slopes(x: Floats) -> Floats:
        steps = np.where(x < 0.5, 1e-6, -1e-6)
        return np.nan_to_num((margins(x + np.diag(steps)) - margins(x[None])).T / steps)

    sizes = np.linalg.norm(slopes(start), axis=1)
    spare = np.where(sizes > 0, 1e-7, 0)
    sizes[sizes == 0] = 1
    return {
        "type": "ineq",
        "fun": lambda x: np.nan_to_num(margins(x[None])[0] / sizes, nan=-1) - spare,
        "jac": lambda x: slopes(x) / sizes[:, None],
    }
