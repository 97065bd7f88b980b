"""This module summarises a curve as a whole, in place of a line for each of its points."""

from collections.abc import Sequence

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.inputs.curves.naming import Curve, curves_in, scalars_in


def short_names(output_names: Sequence[str]) -> list[str]:
    """Returns the outputs' names in their order, with one entry for each curve."""
    by_place = {place: output_names[place] for place in scalars_in(output_names)}
    for curve in curves_in(output_names).values():
        by_place[curve.columns.start] = f"{curve.name} (a curve of {curve.describe()})"
    return [by_place[place] for place in sorted(by_place)]


def pooled_spreads(spreads: Floats, output_names: Sequence[str]) -> Floats:
    """Returns the outputs' standard deviations, with those of a curve's points replaced by their RMS.

    A point that hardly varies, as the start of a transient does, would otherwise decide the error and draw the runs.
    """
    pooled = spreads.copy()
    for curve in curves_in(output_names).values():
        own = spreads[curve.columns]
        if size := own.max():
            pooled[curve.columns] = size * np.sqrt(np.mean((own / size) ** 2))
    return pooled


def along_curves(estimates: Floats, spreads: Floats, output_names: Sequence[str]) -> Floats:
    """Rescales relative errors so that those of a curve's points are relative to the curve's pooled spread."""
    pooled = pooled_spreads(spreads, output_names)
    return estimates * np.divide(spreads, pooled, out=np.ones(len(pooled)), where=pooled > 0)


def describe_error(curve: Curve, estimates: Floats) -> str:
    """Describes a curve's RMS error and its largest, from the errors that `along_curves` returns."""
    own = estimates[curve.columns]
    return f"{np.sqrt(np.mean(own**2)):.1e} over the curve and {own.max():.1e} at {curve.abscissae[own.argmax()]:.4g}"
