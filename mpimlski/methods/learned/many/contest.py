"""What the representations share: the rows that their kernels may see, and those on which they are compared."""

from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mpimlski.arrays import Floats, Ints
from mpimlski.methods.learned.checks import checked_by, held_out, mixed
from mpimlski.methods.learned.gaps import find_gaps
from mpimlski.methods.learned.indicators import Indicators
from mpimlski.methods.learned.kernel import LearnedKernel
from mpimlski.methods.learned.kriging import LeftOut, solve
from mpimlski.methods.learned.lineage import Lineage, Map, climb
from mpimlski.methods.learned.neighbours import Neighbours
from mpimlski.methods.learned.outputs import known_rms
from mpimlski.methods.learned.process import GaussianProcess


class Check(NamedTuple):
    """Of a table, with NaN in the rows that it lacks."""

    unseen: LeftOut
    errors: Floats
    """Of every row when it is left out, under the same kernels."""
    weights: Floats


@dataclass(frozen=True)
class Contest:
    unit: Floats
    rows: Ints
    """Without suspect runs and copies."""
    seen: Ints
    """Those of them from which kernels are learned for the comparison."""
    has_gaps: bool
    probes: Floats
    indicators: Indicators
    map: Map
    _neighbours: dict[bytes, Neighbours] = field(default_factory=dict)

    def known(self, table: Floats, rows: Ints) -> Ints:
        return rows[~np.isnan(table[rows, 0])]

    def kernels(self, lineages: list[Lineage], tables: list[Floats], rows: Ints) -> list[Lineage]:
        """Each lineage as it was, or as it has now become, when it had seen just these rows."""
        found, ladders = [], []
        for lineage, table in zip(lineages, tables, strict=True):
            own = self.known(table, rows)
            lineage.indicators = self.indicators
            lineage.generations = [one for one in lineage.generations if np.isin(one.rows, self.rows).all()]
            earlier = [one for one in lineage.generations if np.isin(one.rows, own).all()]
            found.append(lineage if len(earlier) == len(lineage.generations) else replace(lineage, generations=earlier))
            ladders.append((found[-1], table, found[-1].steps(own)))
        climb(ladders, self.unit, self.map)
        return found

    def check(self, kernels: list[LearnedKernel], table: Floats) -> Check:
        rows = self.known(table, self.rows)
        own, neighbours = (self.unit[rows], table[rows]), self._neighbours_of(rows)
        unseen = np.flatnonzero(~np.isin(rows, self.seen))
        errors, deviations, all_errors, weights = np.full((4, *table.shape), np.nan)
        errors[rows], deviations[rows] = mixed([held_out(kernel, *own, unseen, neighbours) for kernel in kernels])
        all_errors[rows] = mixed([solve(kernel, *own)[1] for kernel in kernels]).errors
        weights[rows] = neighbours.weights[:, None]
        return Check(LeftOut(errors, deviations), all_errors, weights)

    def processes(self, kernels: list[LearnedKernel], table: Floats, check: Check) -> list[GaussianProcess]:
        """On all the rows, with error bars as large as the check found the errors."""
        rows = self.known(table, self.rows)
        unit, table, neighbours = self.unit[rows], table[rows], self._neighbours_of(rows)
        unseen = LeftOut(check.unseen.errors[rows], check.unseen.deviations[rows])
        processes = [checked_by(*solve(own, unit, table), table, unseen, neighbours, self.probes) for own in kernels]
        may_have_gaps = self.has_gaps or len(rows) < 0.9 * len(self.rows)
        gaps = find_gaps(unit, unit, table, self.probes) if may_have_gaps else None
        return [replace(process, gaps=gaps) for process in processes]

    def checks(self, kernels: list[list[LearnedKernel]], tables: list[Floats]) -> list[Check]:
        return self.map([partial(self.check, *pair) for pair in zip(kernels, tables, strict=True)])

    def _neighbours_of(self, rows: Ints) -> Neighbours:
        if (key := rows.tobytes()) not in self._neighbours:
            neighbours = self._neighbours[key] = Neighbours(self.unit[rows], self.probes)
            neighbours.companions = cache(neighbours.companions)  # type: ignore[method-assign]
        return self._neighbours[key]


def joined(checks: list[Check]) -> Check:
    errors, deviations = (np.concatenate([check.unseen[part] for check in checks], axis=1) for part in (0, 1))
    return Check(
        unseen=LeftOut(errors, deviations),
        errors=np.concatenate([check.errors for check in checks], axis=1),
        weights=np.concatenate([check.weights for check in checks], axis=1),
    )


def misses(unseen_errors: Floats, all_errors: Floats) -> Floats:
    """Per output, an RMS error. The rows that the kernels saw count too, since few unseen ones may meet a front."""
    return np.maximum(known_rms(unseen_errors), known_rms(all_errors))
