"""What the two compiled sums share: points are visited in chunks, sorted along each long axis in turn."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.solvers.terms import Term

CHUNK_POINTS = 2**17


def group_by_long_axis(terms: Sequence[Term], is_long: Callable[[Term], bool]) -> dict[int, list[Term]]:
    """Terms by the axis that their points must be sorted along. Short terms join any group."""
    groups: dict[int, list[Term]] = {}
    short = []
    for term in terms:
        if is_long(term):
            groups.setdefault(term.index.index(max(term.index)), []).append(term)
        else:
            short.append(term)
    if short:
        groups.setdefault(min(groups, default=0), []).extend(short)
    return groups


class Pass(ABC):
    """The tables for one compiled call, with the arrays that their addresses point to."""

    def __init__(self, sorted_axis: int, outputs: int) -> None:
        self.sorted_axis, self.outputs = sorted_axis, outputs
        self.finest_window = 0
        """The highest level on the sorted axis that is evaluated through a window."""
        self._arrays: list[Floats] = []

    def _address(self, array: Floats) -> int:
        self._arrays.append(np.ascontiguousarray(array, dtype=np.float64))
        return self._arrays[-1].ctypes.data

    @abstractmethod
    def _run(self, call: tuple[object, ...], gradient: bool) -> None: ...

    def add_to(self, out: Floats, points: Floats, gradient: bool) -> None:
        order = points[:, self.sorted_axis].argsort() if self.finest_window else np.arange(len(points))
        call = (
            points,
            order,
            out,
            points.shape[1],
            self.outputs,
            self.sorted_axis,
            self.finest_window,
            gradient,
        )
        self._run(call, gradient)


class Sum:
    """A sum of terms, ready to evaluate at lattice coordinates (n, d)."""

    def __init__(self, passes: Sequence[Pass], outputs: int) -> None:
        self.passes, self.outputs = passes, outputs

    def __reduce__(self) -> str:
        raise TypeError("a compiled sum holds addresses and cannot be copied; copy its terms")

    def values(self, points: Floats) -> Floats:
        """(n, outputs)."""
        points = np.ascontiguousarray(points, dtype=np.float64)
        out = np.zeros((len(points), self.outputs))
        for start in range(0, len(points), CHUNK_POINTS):
            chunk = slice(start, start + CHUNK_POINTS)
            for one in self.passes:
                one.add_to(out[chunk], points[chunk], False)
        return out

    def gradients(self, points: Floats) -> Floats:
        """(n, outputs, d)."""
        points = np.ascontiguousarray(points, dtype=np.float64)
        out = np.zeros((points.shape[1], len(points), self.outputs))
        for one in self.passes:
            one.add_to(out, points, True)
        return out.transpose(1, 2, 0)
