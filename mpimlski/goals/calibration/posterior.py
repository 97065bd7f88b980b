"""The posterior density on the unit cube, with a model in place of the solver."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpimlski.arrays import Floats, rms
from mpimlski.goals.calibration.measurements import Measurements
from mpimlski.goals.calibration.mixture import Mixture, root_of
from mpimlski.goals.calibration.tempering import Particles
from mpimlski.inputs.allowed import allowed_share
from mpimlski.inputs.box import Box
from mpimlski.inputs.joint import joint_of
from mpimlski.methods.learned.record import LearnedRecord
from mpimlski.sampling.quasi_random import sobol

CHUNK_VALUES = 2**21
EDGE = 1e-12
WALL = 1e8
"""How steeply the likelihood is made to fall where runs are more likely to crash than not."""
STEP = 1e-4
"""Of central differences, on the unit cube."""


def log_prior(box: Box, unit: Floats) -> Floats:
    """The density of the unit coordinates, up to a constant. Beyond --require it is 0."""
    inside = np.clip(unit, 0, 1)
    logs = np.where((unit == inside).all(axis=1) & box.allows_unit(inside), 0.0, -np.inf)
    for axis, distribution in box.distributions:
        values = box.place(axis, np.clip(unit[:, axis], EDGE, 1 - EDGE))  # a density may be infinite at a bound
        logs += distribution.frozen.logpdf(values)
        if axis in box.logarithmic:
            logs += np.log(values)
    return logs


def prior_points(box: Box, count: int, *seed: int) -> Floats:
    return joint_of(box).sample(count, *seed)


def on_levels(box: Box, positions: Floats) -> Floats:
    """Unit coordinates from particles' positions, in which each level of a discrete input owns its share of 0 to 1."""
    unit = positions.copy()
    for axis, levels in box.levels.items():
        is_inside = (positions[:, axis] >= 0) & (positions[:, axis] <= 1)
        unit[is_inside, axis] = box.along(axis, levels.draw(positions[is_inside, axis], axis in box.logarithmic))
    return unit


def run_densities(model: LearnedRecord, measurements: Measurements) -> Floats:
    """The logarithm of the posterior at each run that succeeded, from the solver's own outputs."""
    prior = log_prior(model.box, np.clip(model.box.to_unit(model.points), 0, 1))
    return prior + measurements.log_likelihood(measurements.predicted(model.samples))


@dataclass(frozen=True)
class Posterior:
    model: LearnedRecord
    measurements: Measurements
    extra: Floats | float = 0.0
    """The variance that the model's error adds to each measurement."""
    avoids_crashes: bool = False

    def predicted(self, unit: Floats) -> Floats:
        return self.measurements.predicted(self.model.learned.values(self.model.box.snap(unit)))

    def errors(self, unit: Floats, noise: bool = True) -> Floats:
        """(points, n): the model's error bars. Along a curve they are not independent, so they are interpolated."""
        return np.abs(self.measurements.predicted(self.model.learned.deviations(unit, noise)))

    def logs(self, unit: Floats) -> Floats:
        """(2, points): of the prior and of the likelihood."""
        logs = np.stack([log_prior(self.model.box, unit), np.full(len(unit), -np.inf)])
        inside, step = np.flatnonzero(np.isfinite(logs[0])), max(1, CHUNK_VALUES // len(self.measurements))
        for start in range(0, len(inside), step):
            rows = inside[start : start + step]
            logs[1, rows] = self._log_likelihood(unit[rows])
        return logs

    def _log_likelihood(self, unit: Floats) -> Floats:
        logs = self.measurements.log_likelihood(self.predicted(unit), self.extra)
        if self.avoids_crashes:
            logs -= WALL * np.maximum(0.5 - self.model.success(self.model.box.snap(unit)), 0) ** 2
        return logs

    def log_density(self, unit: Floats) -> Floats:
        return self.logs(unit).sum(axis=0)

    def particles(self, count: int, power: float, most_moves: int, *seed: int) -> Particles:
        """Of the prior times a power of the likelihood."""
        box = self.model.box
        uniform = sobol(int(2 * count / allowed_share(box)), box.dimension, *seed)
        start = joint_of(box).from_uniform(uniform)
        start[:, list(box.levels)] = uniform[:, list(box.levels)]
        start = start[box.allows_unit(on_levels(box, start))][:count]
        particles = Particles(
            lambda positions: self.logs(on_levels(box, positions)),
            start,
            np.random.default_rng(seed),
            self._about_best_run(power),
        )
        particles.cool(power, most_moves)
        return particles

    @cached_property
    def prior_deviations(self) -> Floats:
        unit = prior_points(self.model.box, 1024, 0)
        return np.maximum(rms(unit - unit.mean(axis=0)), EDGE)

    def information(self, unit: Floats) -> Floats:
        """(points, d, d): J' J, where J is the slopes of the predictions in units of the noise."""
        count, dimension = unit.shape
        steps = STEP * np.stack([np.eye(dimension), -np.eye(dimension)])
        around = self.predicted((unit[:, None, None] + steps).reshape(-1, dimension)).reshape(count, 2, dimension, -1)
        middle = around.mean(axis=(1, 2))
        variances = self.measurements.with_noise_of(middle[0]).variances(middle[0]) + self.extra
        slopes = (around[:, 0] - around[:, 1]) / (2 * STEP * np.sqrt(variances))
        slopes[:, list(self.model.box.levels)] = 0
        return slopes @ slopes.swapaxes(1, 2)

    def _about_best_run(self, power: float) -> Mixture:
        """Laplace's approximation there."""
        model = self.model
        best = model.box.to_unit(model.points[[run_densities(model, self.measurements).argmax()]])
        precision = power * self.information(best)[0] + np.diag(self.prior_deviations**-2)
        strengths, directions = np.linalg.eigh(precision)
        spokes = (directions * np.sqrt(len(strengths) / np.maximum(strengths, 1))).T
        best[:, list(model.box.levels)] = 0.5
        return Mixture(np.ones(1), best, root_of(np.concatenate([spokes, -spokes]))[None])

    def peak(self, start: Floats, cloud: Floats) -> Floats:
        """The top of the hill that `start` is on. The cloud gives the scale. Discrete inputs stay."""
        from scipy.optimize import minimize

        free = list(self.model.box.continuous)
        if not free:
            return start
        dimension = len(free)
        root = np.zeros((len(start), dimension))
        root[free] = root_of(cloud[:, free])
        steps = 1e-4 * np.concatenate([np.zeros((1, dimension)), np.eye(dimension), -np.eye(dimension)])
        best, height = start, self.log_density(start[None])[0]
        base = height

        def cost(white: Floats) -> tuple[float, Floats]:
            nonlocal best, height
            unit = start + (white + steps) @ root.T
            inside = np.clip(unit, 0, 1)
            # The model goes on beyond the bounds, so that the differences are right on them too.
            logs = log_prior(self.model.box, inside) + self._log_likelihood(unit)
            if not np.isfinite(logs).all():
                return 1e6, np.zeros(dimension)
            if logs[0] > height and np.abs(unit[0] - inside[0]).max() < 1e-9:
                best, height = inside[0], logs[0]
            return base - logs[0], (logs[1 + dimension :] - logs[1 : 1 + dimension]) / 2e-4

        within = {
            "type": "ineq",
            "fun": lambda white: np.concatenate([start + root @ white, 1 - start - root @ white]),
            "jac": lambda _: np.concatenate([root, -root]),
        }
        options = {"maxiter": 30, "ftol": 1e-4}
        minimize(cost, np.zeros(dimension), jac=True, method="SLSQP", constraints=within, options=options)
        return best
