"""This module sorts the outputs into families that are modelled together: each curve, and all the other outputs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpimlski.arrays import Floats, Ints
from mpimlski.inputs.curves.naming import curves_in, scalars_in
from mpimlski.methods.learned.outputs import FEW_OUTPUTS


class Family(NamedTuple):
    """Has a name and abscissae only if it is a curve."""

    name: str
    outputs: Ints
    abscissae: Floats | None


def families(output_names: Sequence[str]) -> list[Family]:
    if len(output_names) <= FEW_OUTPUTS:
        return [Family("", np.arange(len(output_names)), None)]
    places = np.arange(len(output_names))
    found = [Family(name, places[own.columns], own.abscissae) for name, own in curves_in(output_names).items()]
    scalars = scalars_in(output_names)
    return [Family("", places[scalars], None), *found] if scalars else found
