"""A bar chart of Sobol indices."""

from typing import Any

import numpy as np

from mpimlski.model.model import Model
from mpimlski.model.pictures.canvas import literal, new_figure
from mpimlski.model.statistics import Sobol

MOST_OUTPUTS = 12


def draw_sobol(model: Model, sobol: Sobol) -> Any:
    names, places = model.outputs[:MOST_OUTPUTS], np.arange(len(model.inputs))
    columns = min(3, len(names))
    rows = -(-len(names) // columns)
    figure = new_figure(4.5 * columns, rows * (1.6 + 0.35 * len(places)))
    if len(model.outputs) > len(names):
        figure.suptitle(f"the first {len(names)} of {len(model.outputs)} outputs")
    for row, name in enumerate(names):
        axes = figure.add_subplot(rows, columns, row + 1)
        if not model.analysis.has_indices:
            axes.text(0.5, 0.5, f"no indices over\n{model.region}", ha="center", transform=axes.transAxes)
        elif np.isnan(sobol.first[row]).all():
            axes.text(0.5, 0.5, "constant: no indices", ha="center", transform=axes.transAxes)
        else:
            for shift, label, values, errors in (
                (-0.2, "first-order", sobol.first, sobol.first_error),
                (0.2, "total", sobol.total, sobol.total_error),
            ):
                axes.barh(places + shift, values[row], 0.4, xerr=errors[row] if errors.any() else None, label=label)
            axes.legend()
        axes.set_yticks(places, list(map(literal, model.inputs)))
        axes.set(title=literal(name), xlabel="share of the variance", xlim=(0, 1.02), ylim=(len(places) - 0.5, -0.5))
    return figure
