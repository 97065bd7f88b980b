"""A grid model's values and gradients on the unit cube."""

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.errors import InputError
from mpimlski.methods.grid.settings import GridSettings
from mpimlski.solvers.basis import Basis
from mpimlski.solvers.terms import Term


class GridSurrogate:
    def __init__(self, settings: GridSettings, basis: Basis, terms: list[Term], constant: Floats) -> None:
        self._settings, self._spacing, self._constant = settings, basis.spacing, constant
        self._sum = basis.sum(terms, len(constant))
        self.chunk_points = 2**16

    def values(self, unit: Floats) -> Floats:
        values = self._sum.values(self._spacing.to_lattice(unit)) + self._constant
        if self._spacing.reflects and (unit.min() < 0 or unit.max() > 1):
            # The lattice ends at the box, so the model goes on along its tangent.
            values += np.einsum("nmd,nd->nm", self._slopes(unit), unit - np.clip(unit, 0, 1))
        return self._settings.from_fitted(values)

    def gradients(self, unit: Floats) -> Floats:
        if not self._settings.logarithms:
            return self._slopes(unit)
        return (
            self._slopes(unit)
            * np.where(self._settings.is_logarithmic(len(self._constant)), self.values(unit), 1)[..., None]
        )

    def _slopes(self, unit: Floats) -> Floats:
        if not self._spacing.reflects:
            return self._sum.gradients(unit)
        # Both derivatives of the chain rule vanish at an end. Just inside it, their ratio is the limit.
        lattice = np.clip(self._spacing.to_lattice(unit), 1e-14, 1 - 1e-14)
        return self._sum.gradients(lattice) / (np.pi / 2 * np.sin(np.pi * np.minimum(lattice, 1 - lattice)))[:, None]

    def deviations(self, unit: Floats) -> Floats:
        raise InputError(
            "a grid model has no error bar at a point; use its error_estimates, or fit with --method learned"
        )
