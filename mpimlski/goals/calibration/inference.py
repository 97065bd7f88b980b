"""The posterior's samples, and what they show."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mpimlski.arrays import Floats, Ints, rms
from mpimlski.goals.calibration.measurements import KNOWN
from mpimlski.goals.calibration.modes import mode_labels
from mpimlski.goals.calibration.posterior import on_levels
from mpimlski.goals.calibration.survey import Survey

SAMPLES, PROVISIONAL_SAMPLES = 4000, 400
PROBES = 200
UNDETERMINED = 0.7
"""The share of its prior's width that such an input keeps."""
PRESSED = 0.09
"""The share of samples within a quarter deviation of a bound. A Gaussian that peaks on the bound has 0.12."""


class Inference:
    """Runs that crash say nothing against their inputs, so the posterior goes on there, as the model does."""

    def __init__(self, survey: Survey, seed: int, is_final: bool) -> None:
        self.survey, self.model, self.is_final = survey, survey.model, is_final
        self.measurements, self.box = survey.exact.measurements, survey.model.box
        self.random = np.random.default_rng([seed, self.model.runs, 1])
        self._sample(survey.errors, seed)
        assumed = np.hypot(1, survey.shift(survey.errors))
        if is_final and not 0.9 < np.hypot(1, survey.shift(self.errors)) / assumed < 1.1:
            self._sample(self.errors, seed)

    def _sample(self, errors: Floats, seed: int) -> None:
        survey = self.survey
        extra = survey.extra(np.hypot(errors, survey.interpolation_errors))
        self.posterior = replace(survey.exact, extra=extra, avoids_crashes=False)
        count = 600 + 40 * self.box.dimension if self.is_final else PROVISIONAL_SAMPLES
        particles = self.posterior.particles(count, 1.0, 9 if self.is_final else 3, seed, self.model.runs, 2)
        batches, moved = [particles.positions.copy()], [1.0]
        if self.is_final:
            batches, moved = [], []
            for _ in range(-(-SAMPLES // count)):
                moved.append(particles.move(15))
                batches.append(particles.positions.copy())
        self.mixing = float(np.mean(moved))
        """The share of the particles that made a long move between one batch and the next."""
        self.unit = on_levels(self.box, self.random.permutation(np.concatenate(batches))[:SAMPLES])
        self.errors = rms(self.posterior.errors(self.unit[:PROBES]))
        """(n,): the model's, over the posterior."""

    @property
    def is_exact(self) -> bool:
        """Whether the measurements are matched to five digits, as made-up ones are."""
        return bool(rms(self.likeliest - self.measurements.values) <= 1e-5 * rms(self.measurements.values))

    @property
    def is_mostly_scatter(self) -> bool:
        """Whether the model's error is chiefly what it takes for the solver's own noise."""
        return self.shift(rms(self.posterior.errors(self.unit[:PROBES], noise=False))) < self.shift(self.errors) / 2

    @cached_property
    def samples(self) -> Floats:
        return self.box.place_all(self.unit)

    @cached_property
    def predicted(self) -> Floats:
        """At some of the samples."""
        return self.posterior.predicted(self.unit[: 2 * PROBES])

    @cached_property
    def likeliest(self) -> Floats:
        """(n,): the best of those predictions, or the best run's."""
        predicted = np.vstack([self.survey.best_predicted, self.predicted])
        return predicted[self.measurements.log_likelihood(predicted).argmax()]

    @cached_property
    def variances(self) -> Floats:
        """Of the noise. A poor best run would overstate an unknown one, and so hide the model's error."""
        return self.measurements.with_noise_of(self.likeliest).variances(self.likeliest)

    def shift(self, errors: Floats) -> float:
        return self.survey.shift(errors, self.variances)

    @cached_property
    def modes(self) -> Ints:
        return mode_labels(self.unit, self.posterior.log_density)

    @cached_property
    def main(self) -> Floats:
        """The samples of the heaviest mode."""
        return self.unit[self.modes == 0]

    @cached_property
    def kept_widths(self) -> Floats:
        """Per input: its width in the heaviest mode, over the prior's."""
        return self.main.std(axis=0) / self.posterior.prior_deviations

    @cached_property
    def is_undetermined(self) -> np.ndarray:
        """It keeps most of its prior's width, or it would but for the bounds of the others, as along a ridge."""
        prior = self.posterior.prior_deviations
        information = self.posterior.information(self.main[:15]) * np.outer(prior, prior)
        strengths, directions = np.linalg.eigh(information)
        variances = np.einsum("nij,nj->ni", directions**2, 1 / (np.maximum(strengths, 0) + 1e-2))
        is_on_ridge = (np.median(variances, axis=0) > 1) & (self.kept_widths > 0.15)
        is_undetermined = np.asarray((self.kept_widths > UNDETERMINED) | is_on_ridge)
        for axis in self.box.levels:
            is_undetermined[axis] = self.unit[:, axis].std() > UNDETERMINED * prior[axis]
        return is_undetermined

    @cached_property
    def pressed(self) -> dict[int, str]:
        """By axis: the bound that cuts the posterior off."""
        near = 0.25 * self.main.std(axis=0)
        lower, upper = np.mean(self.main < near, axis=0), np.mean(1 - self.main < near, axis=0)
        is_pressed = np.maximum(lower, upper) > PRESSED
        for axis, levels in self.box.levels.items():
            lower[axis], upper[axis] = (np.mean(np.isclose(self.main[:, axis], end)) for end in (0, 1))
            is_pressed[axis] = levels.kind == "int" and max(lower[axis], upper[axis]) > 0.5
        is_pressed &= ~self.is_undetermined
        return {int(axis): "lower" if lower[axis] > upper[axis] else "upper" for axis in np.flatnonzero(is_pressed)}

    @cached_property
    def noise_factors(self) -> Floats:
        """(samples, pools). Given the inputs, the sum of squares over a factor's square follows chi-square."""
        squares = self.measurements.pool_squares(np.tile(self.predicted, (5, 1)))
        counts = [members.sum() for members in self.measurements.pool_members]
        return np.sqrt(squares / self.random.chisquare(counts, squares.shape))

    @cached_property
    def match_chance(self) -> float:
        """That noise of the stated size leaves as large a misfit as the best fit's. NaN if none is stated."""
        from scipy.special import chdtrc

        measurements, is_stated = self.measurements, self.measurements.pools == KNOWN
        if not is_stated.any():
            return np.nan
        predicted = np.vstack([self.survey.best_predicted, self.predicted])
        errors = np.vstack([np.zeros(len(measurements)), np.tile(self.errors, (len(self.predicted), 1))])
        variances = measurements.variances(predicted) + errors**2 + self.survey.interpolation_errors**2
        least = (((predicted - measurements.values) ** 2 / variances) @ is_stated).min()
        fitted = np.count_nonzero(~self.is_undetermined) - len(self.pressed) if is_stated.all() else 0
        return float(chdtrc(max(1, is_stated.sum() - fitted), least))

    def curves_with_trends(self) -> list[str]:
        """Those whose residuals follow their neighbours far more than independent errors would."""
        measurements, found = self.measurements, []
        residuals = (self.likeliest - measurements.values) / np.sqrt(self.variances)
        for name in dict.fromkeys(measurements.names[~np.isnan(measurements.abscissae)].tolist()):
            rows = np.flatnonzero(measurements.names == name)
            own = residuals[rows[np.argsort(measurements.abscissae[rows], kind="stable")]]
            doubt = np.hypot(self.errors, self.survey.interpolation_errors)[rows] / np.sqrt(self.variances[rows])
            if rms(own) > np.maximum(0.5, 3 * rms(doubt)):
                correlation = 1 - np.sum(np.diff(own) ** 2) / (2 * own @ own)  # Durbin and Watson's
                if correlation > max(0.2, 3.1 / np.sqrt(len(own))):
                    found.append(name)
        return found
