"""A quick look at a widened posterior, which says where the next runs are worth most."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mpimlski.arrays import Floats, rms
from mpimlski.goals.calibration.measurements import Measurements
from mpimlski.goals.calibration.mixture import whitened
from mpimlski.goals.calibration.posterior import Posterior, on_levels, prior_points, run_densities
from mpimlski.goals.calibration.tempering import Particles
from mpimlski.methods.learned.record import LearnedRecord

WIDENING = 2.5
"""Of the posterior's variance: runs must surround it."""
PROBES = 64
RIVAL_CANDIDATES = 768
CHOICES = 6
"""A site is the loneliest of so many draws."""


class Survey:
    """It follows from the model alone. An unknown noise is taken as that which the best run leaves."""

    def __init__(self, model: LearnedRecord, measurements: Measurements, seed: int) -> None:
        self.model, self._seed = model, (seed, model.runs)
        self.run_densities = run_densities(model, measurements)
        self.best_run = int(self.run_densities.argmax())
        self.best_predicted = measurements.predicted(model.samples[[self.best_run]])[0]
        self.interpolation_errors = measurements.interpolation_errors(model.samples[[self.best_run]])[0]
        self.exact = Posterior(model, measurements, avoids_crashes=bool(len(model.crashed)))
        self.known = replace(self.exact, measurements=measurements.with_noise_of(self.best_predicted))
        self.variances = self.known.measurements.variances(self.best_predicted)
        self.directions = min(len(measurements), model.box.dimension)
        """In which the inputs can move the predictions."""

    def extra(self, errors: Floats, least_factor: float = 1.0) -> Floats:
        """The variances to add for the model's errors (n,).

        Those do not average out as noise does. At worst all n lie in the few directions that the inputs can mimic.
        """
        return max(least_factor, len(errors) / self.directions) * errors**2

    def shift(self, errors: Floats, variances: Floats | None = None) -> float:
        """How far errors (n,) of the predictions could move an input, in its posterior's standard deviations."""
        return float(
            np.sqrt(np.sum(errors**2 / (self.variances if variances is None else variances)) / self.directions)
        )

    @cached_property
    def _particles(self) -> Particles:
        errors = np.median(self.known.errors(self._between_best_runs(), noise=False), axis=0)
        # However poor the model, the cloud is no wider than the best runs are, so that the runs close in.
        densities = np.sort(run_densities(self.model, self.known.measurements))[::-1]
        last = densities[np.isfinite(densities)][: self.directions + 2][-1]
        reach = np.sqrt(2 * (densities[0] - last) / (WIDENING * self.directions))
        errors *= min(1, reach / max(self.shift(errors), 1e-300))
        widened = replace(self.known, extra=self.extra(errors, least_factor=4))
        return widened.particles(200 + 30 * self.model.box.dimension, 1 / WIDENING, 4, *self._seed)

    def _between_best_runs(self) -> Floats:
        """Halfway from each to its nearest neighbours."""
        unit = self.model.box.to_unit(self.model.points)
        best = unit[np.argsort(-self.run_densities, kind="stable")[: unit.shape[1] + 3]]
        nearest = np.argsort(((best[:, None] - unit) ** 2).sum(axis=2), axis=1, kind="stable")[:, 1:4]
        return self.model.box.snap(((best[:, None] + unit[nearest]) / 2).reshape(-1, unit.shape[1]))

    @cached_property
    def cloud(self) -> Floats:
        """The widened posterior's particles, the likeliest first."""
        unit = on_levels(self.model.box, self._particles.positions)
        return unit[np.argsort(-self.known.log_density(unit), kind="stable")]

    @cached_property
    def errors(self) -> Floats:
        """(n,): the model's, in the likelier half of the cloud."""
        half = self.cloud[: len(self.cloud) // 2]
        return rms(self.known.errors(half[:: max(1, len(half) // PROBES)]))

    @cached_property
    def peak(self) -> Floats:
        starts = np.stack([self.cloud[0], np.clip(self.model.box.to_unit(self.model.points[self.best_run]), 0, 1)])
        return self.exact.peak(starts[self.exact.log_density(starts).argmax()], self.cloud)

    @cached_property
    def gain(self) -> float:
        """The chi-square that the model expects a run at its peak to save on the best run."""
        best = np.clip(self.model.box.to_unit(self.model.points[self.best_run]), 0, 1)
        at_peak, at_best = self.exact.log_density(np.stack([self.peak, best]))
        return float(2 * (at_peak - at_best))

    @cached_property
    def rivals(self) -> tuple[Floats, Floats]:
        """Points outside the posterior, and by how many of its error bars the model must be wrong for each to fit.

        The least doubtful come last. The particles of the higher temperatures hold every valley of the misfit.
        """
        box, random = self.model.box, np.random.default_rng(self._seed)
        earlier = on_levels(box, np.concatenate(self._particles.stages))
        earlier = earlier[random.permutation(len(earlier))[:RIVAL_CANDIDATES]]
        unit = np.concatenate([prior_points(box, RIVAL_CANDIDATES // 3, *self._seed, 1), earlier])
        distances = np.sqrt(2 * np.maximum(self.known.log_density(self.cloud[:1]) - self.known.log_density(unit), 0))
        is_outside = np.isfinite(distances) & (distances > np.sqrt(WIDENING) * (np.sqrt(box.dimension) + 2))
        is_outside &= self.model.success(unit) > 0.5
        unit, distances = unit[is_outside], distances[is_outside]
        if not len(unit):
            return unit, distances
        measurements, predicted = self.known.measurements, self.known.predicted(unit)
        noise, errors = np.sqrt(measurements.variances(predicted)), self.known.errors(unit)
        reach = np.maximum(errors / noise, 1e-100)
        allowed = np.abs(self.best_predicted - measurements.values) + 2 * noise
        misses = np.maximum(np.abs(predicted - measurements.values) - allowed, 0) / noise
        # Over all measurements, or in the one that is surest to miss; the worst of many is about twice the typical.
        needed = np.maximum(distances / np.linalg.norm(reach, axis=1), (misses / reach).max(axis=1) / 2)
        order = np.argsort(needed, kind="stable")
        return unit[order], needed[order]

    def rival_sites(self, taken: Floats, count: int, doubt: float) -> Floats:
        """At most `count` that need an error of fewer than `doubt` bars. A site speaks for those nearest to it."""
        unit, needed = self.rivals
        unit, sites = unit[needed < doubt], list[Floats]()
        room = _nearest(unit, self.model.box.to_unit(self.model.points))
        for point, own in zip(unit, room, strict=True):
            if len(sites) < count and _nearest(point[None], np.vstack([taken, *sites]))[0] >= own * (1 - 1e-9):
                sites.append(point)
        return np.reshape(sites, (-1, unit.shape[1]))

    def posterior_sites(self, taken: Floats, count: int, random: np.random.Generator) -> Floats:
        """Draws from the cloud that keep away from the runs, and from each other."""
        cloud = self.cloud
        while len(np.unique(cloud, axis=0)) < 2 * count and len(cloud) < 50 * count + len(self.cloud):
            cloud = np.concatenate([cloud, self._more(random)])
        cloud = np.unique(cloud, axis=0)
        white = whitened(cloud, self.cloud)
        room, chosen = _nearest(white, whitened(taken, self.cloud)), list[int]()
        while len(chosen) < count and len(free := np.flatnonzero(room > 1e-12)):
            draws = random.choice(free, CHOICES)
            chosen.append(draws[room[draws].argmax()])
            room = np.minimum(room, _nearest(white, white[chosen[-1:]]))
        return cloud[chosen]

    def _more(self, random: np.random.Generator) -> Floats:
        particles = replace(self._particles, positions=self._particles.positions.copy(), random=random)
        particles.move(6)
        return on_levels(self.model.box, particles.positions)


def _nearest(points: Floats, others: Floats) -> Floats:
    """The squared distance from each point to the nearest of the others."""
    from scipy.spatial.distance import cdist

    return cdist(points, others, "sqeuclidean").min(axis=1, initial=np.inf)
