"""The search for one site in one region. Every candidate becomes a site that may be run in `Prospect._sites`."""

from typing import NamedTuple

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.goals.optimum.climb import Span, climbed, predicted_optimum, scattered
from mpimlski.goals.optimum.region import Region
from mpimlski.goals.optimum.space import Space

CANDIDATES = 512
STARTS = 4
SAME_SITE = 1e-7
FAR = 0.05
"""From every run, for a site that explores. The guides of a neighbourhood do nearer ones better."""
LOCAL_DARING = 0.5
CAUTION = 0.5
"""Deviations by which the limits hold where a sure step starts from."""
HALVINGS = 30


class Offer(NamedTuple):
    site: Floats
    gain: float
    """Its expected improvement, in the cost's units; infinite while no run is feasible."""


class Prospect:
    """Of improving on the cost `best`. Points named x are in the region's own unit cube."""

    def __init__(self, space: Space, region: Region, best: float, taken: Floats, pending: Floats) -> None:
        self._space, self._region, self._best, self._pending = space, region, best, pending
        self._taken = np.concatenate([taken, pending])
        self._span = Span(np.zeros(space.dimension), np.ones(space.dimension))
        self._score = region.score(best, pending)

    def far_step(self, random: np.random.Generator) -> Offer:
        x = self._sites(scattered(self._region.x[:5], self._span, 2 * CANDIDATES, random))
        starts = x[np.argsort(-self._scores(x))[:STARTS]]
        return self._offer(np.vstack([x, self._climbed(starts)]), FAR)

    def near_step(self, reach: float, random: np.random.Generator, is_bold: bool) -> Offer:
        """About the region's first run. A sure step is likely to improve on it; a bold one could gain the most."""
        start = self._region.x[0]
        self._span = Span(np.maximum(start - reach, 0), np.minimum(start + reach, 1))
        self._score = self._score.with_daring(LOCAL_DARING)
        x = self._sites(scattered(start[None], self._span, CANDIDATES, random))
        likeliest = x[[self._scores(x).argmax()]]
        tops = self.optimum(start, caution=CAUTION)
        if self._space.is_discrete.any():
            tops = np.vstack([tops, self.optimum(likeliest[0], caution=CAUTION, may_relax=False)])
        offer = self._offer(np.vstack([x, tops, self._climbed(tops), self._climbed(likeliest)]), SAME_SITE)
        if is_bold and np.isfinite(self._best):
            x = self.optimum(np.clip(self._region.inner(offer.site), 0, 1), hope=1)
            site = self._region.outer(x[0])
            if self._is_open(x)[0] and self._distance(site) > SAME_SITE:
                return offer._replace(site=site)
        return offer

    def optimum(self, start: Floats, hope: float = 0, caution: float = 0, may_relax: bool = True) -> Floats:
        """(1, d): the guides' optimum. Ordered levels are first let vary freely, and then held at the nearest."""
        space, x = self._space, start[None]
        margins = self._margins if space.has_requirements else None
        if may_relax and (space.is_discrete & ~space.is_choice).any():
            span = self._span.holding(space.is_choice, x[0])
            x = self._sites(predicted_optimum(self._score, x[0], span, hope, caution, margins)[None])
        if not space.is_discrete.all():
            span = self._span.holding(space.is_discrete, x[0])
            x = predicted_optimum(self._score, x[0], span, hope, caution, margins)[None]
        return self._sites(x, start[None])

    def _climbed(self, starts: Floats) -> Floats:
        if self._space.is_discrete.all():
            return starts
        return self._sites(climbed(self._score, starts, self._span.holding(self._space.is_discrete, starts)), starts)

    def _sites(self, x: Floats, origins: Floats | None = None) -> Floats:
        """On the levels. Those that are not open are drawn back towards their origins, as far as is needed."""
        space, region = self._space, self._region
        if space.is_discrete.any():
            x = np.clip(region.inner(space.snapped(region.outer(x))), 0, 1)
        if origins is None or self._is_open(x).all():
            return x
        inside, outside = np.where(self._is_open(x)[:, None], x, origins), x
        for _ in range(HALVINGS):
            middle = self._sites((inside + outside) / 2)
            is_allowed = self._is_open(middle)[:, None]
            inside, outside = np.where(is_allowed, middle, inside), np.where(is_allowed, outside, middle)
        return inside

    def _is_open(self, x: Floats) -> np.ndarray:
        return self._space.allows(self._region.outer(x)) & self._region.is_safe(x)

    def _margins(self, x: Floats) -> Floats:
        return self._space.margins(self._region.outer(x))

    def _scores(self, x: Floats) -> Floats:
        return np.where(self._is_open(x), self._score(x)[0], -np.inf)

    def _distance(self, site: Floats) -> float:
        return float(self._space.distances(self._taken, site).min())

    def _offer(self, x: Floats, apart: float) -> Offer:
        """The best candidate that lies so far `apart` from every run; or else the farthest."""
        scores, unit = self._scores(x), self._region.outer(x)
        distances = np.zeros(len(x))
        for row in np.argsort(-scores)[: np.isfinite(scores).sum()]:
            distances[row] = self._distance(unit[row])
            if distances[row] > apart:
                break
        row = distances.argmax()
        if distances[row] <= SAME_SITE:
            return Offer(unit[row], 0.0)
        if np.isinf(self._best):
            return Offer(unit[row], np.inf)
        return Offer(unit[row], float(np.exp(scores[row]) * self._region.guides[0].cost_per_unit(self._best)))
