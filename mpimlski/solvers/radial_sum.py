"""Terms of any radial kernel at scattered points."""

from collections.abc import Callable, Sequence

import _mpimlski_native
import numpy as np

from mpimlski.arrays import Floats, Index
from mpimlski.kernels import Envelope, Kernel
from mpimlski.solvers.passes import Pass, Sum, group_by_long_axis
from mpimlski.solvers.terms import Term


def lattice_sum(terms: Sequence[Term], outputs: int, kernel: Kernel) -> Sum:
    """Terms centred on their sub-grids' nodes."""
    compact = kernel.envelope == Envelope.CUTOFF
    passes = []
    for axis, group in group_by_long_axis(terms, lambda term: compact and max(term.index) > 2).items():
        one = RadialPass(axis, outputs, kernel)
        for term in group:
            order = sorted(range(len(term.index)), key=lambda j: (term.index[j], j == axis))
            coefficients = term.weighted(0).transpose(*order, len(order))
            one.add(coefficients, term.shape, [(j, term.index[j]) for j in order if term.index[j]])
            one.finest_window = max(one.finest_window, term.index[axis] * compact)
        passes.append(one)
    return Sum(passes, outputs)


def sites_sum(terms: Sequence[Term], outputs: int, kernel: Kernel, centres: Callable[[Index], Floats]) -> Sum:
    """Terms centred anywhere. `centres` gives a sub-grid's sites in cells, on its axes above level 0."""
    one = RadialPass(0, outputs, kernel)
    for term in terms:
        axes = [(axis, level) for axis, level in enumerate(term.index) if level]
        one.add(term.weight * term.coefficients, term.shape, axes, centres(term.index))
    return Sum([one], outputs)


class RadialPass(Pass):
    def __init__(self, sorted_axis: int, outputs: int, kernel: Kernel) -> None:
        super().__init__(sorted_axis, outputs)
        self._profiles = (kernel, kernel.slope())
        self._rows: list[int] = []
        self._shapes: list[float] = []
        self._tables: tuple[object, ...] = ()

    def add(
        self, coefficients: Floats, shape: float, axes: list[tuple[int, int]], centres: Floats | None = None
    ) -> None:
        """Append a term that depends on the (axis, level) pairs `axes`."""
        addresses = [self._address(coefficients), 0 if centres is None else self._address(centres)]
        self._rows += [*addresses, coefficients.size // self.outputs, len(axes), *sum(axes, ())]
        self._shapes.append(shape)
        self._tables = ()

    def _run(self, call: tuple[object, ...], gradient: bool) -> None:
        if not self._tables:
            self._tables = (np.array(self._rows, dtype=np.int64), np.array(self._shapes, dtype=np.float64))
        profile = self._profiles[gradient]
        polynomial = np.array(profile.polynomial, dtype=np.float64)
        _mpimlski_native.radial_sum(call, *self._tables, polynomial, profile.envelope, profile.power)
