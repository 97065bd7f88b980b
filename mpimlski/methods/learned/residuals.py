"""How far each sample is from what the others predict, from a finished model."""

from collections import defaultdict

import numpy as np
from scipy.linalg import lapack

from mpimlski.arrays import Floats
from mpimlski.methods.learned.checks import mixed
from mpimlski.methods.learned.kriging import LeftOut
from mpimlski.methods.learned.process import GaussianProcess, factorise
from mpimlski.methods.learned.settings import DENSE_LIMIT
from mpimlski.methods.learned.surrogate import LearnedSurrogate


def left_out(surrogate: LearnedSurrogate, unit: Floats, samples: Floats) -> tuple[Floats, Floats]:
    """The errors and their standard deviations (samples, outputs). A row that the model lacks is simply predicted."""
    outputs, columns, variances = surrogate.outputs, [np.zeros((len(unit), 0))], [np.zeros((len(unit), 0))]
    for group in surrogate.groups:
        values, deviations = mixed([_without_each(process, unit) for process in group])
        columns.append(values)
        variances.append(deviations**2)
    predicted = outputs.bounded(outputs.unbounded(np.concatenate(columns, axis=1)))
    deviations = surrogate.about(np.concatenate(columns, axis=1), np.concatenate(variances, axis=1))
    return samples - predicted, np.where(np.isnan(samples), np.nan, deviations)


def _without_each(process: GaussianProcess, unit: Floats) -> LeftOut:
    """Holds the predicted values in place of the errors."""
    values, deviations = process.predict(unit)
    if len(unit) > DENSE_LIMIT:  # a least-squares fit hardly depends on one row
        return LeftOut(values, deviations)
    centres, coefficients = process.centres[process.is_fitted], process.coefficients[process.is_fitted]
    kernel, at = process.kernel, process.kernel.embed(centres)
    inverse = lapack.dtrtri(factorise(kernel, at)[1], overwrite_c=True)[0]
    precision, amplitude = np.einsum("ij,ij->i", inverse, inverse)[:, None], at.amplitude[:, None]
    fitted = process.mean + amplitude * (kernel.correlations(at.features, at.features) @ coefficients)
    z = fitted + coefficients * (kernel.nugget / amplitude - amplitude / precision)
    spread = amplitude * np.sqrt(process.variance * process.misfits.mean() / precision)
    own_values, own_deviations = process.transform.inverse(z)[0], process.transform.deviations(z, spread)
    waiting = defaultdict(list)
    for number, centre in enumerate(centres):
        waiting[centre.tobytes()].append(number)
    for row, point in enumerate(unit):
        if numbers := waiting[point.tobytes()]:
            number = numbers.pop(0)
            values[row], deviations[row] = own_values[number], own_deviations[number]
    return LeftOut(values, deviations)
