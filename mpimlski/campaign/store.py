"""The sample store: points and their values, on a grid or not."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mpimlski.arrays import Floats, Ints
from mpimlski.campaign.journal import Journal
from mpimlski.errors import InputError
from mpimlski.inputs.box import Box
from mpimlski.inputs.named import match_names
from mpimlski.samples import Samples, Sites

RESOLUTION = 2.0**46
"""Points are one if they agree to this fraction of the box: another host may round a cosine differently."""
CHUNK_POINTS = 2**18


class UnlikeResult(InputError):
    """A vector of results is not as long as the others. That is the failure of one run."""


class SampleStore:
    def __init__(
        self,
        box: Box,
        names: tuple[str, ...] | None = None,
        journal: Journal | None = None,
        missing: Sequence[float] | None = None,
    ) -> None:
        """`names` are the user's for the outputs, and `missing` the results that stand for none."""
        self._box, self.journal, self.missing = box, journal, missing
        self.names, self._is_named, self._has_saved_names = names, bool(names), False
        self._held: list[Samples] = []
        self._tables: dict[int, tuple[np.ndarray, Ints]] = {}
        self.outputs = 0
        """How many; 0 until a sample is known."""
        self.scalar = True

    def add(self, samples: Samples, where: str) -> None:
        """Hold samples that are safe elsewhere. Of two for one point, the earlier counts."""
        self.note_outputs(samples.values.shape[1], samples.scalar, where)
        self._held.append(replace(samples, values=without_marks(samples.values, self.missing)))

    def align(self, values: Floats, scalar: bool, names: tuple[str, ...] | None, where: str) -> Floats:
        """New results in the order of the store's outputs. Names win over positions."""
        if names and self.names and names != self.names:
            if not self._is_named and len(names) != len(self.names):
                raise UnlikeResult(f"gave {len(names):,} values, where earlier runs gave {len(self.names):,}")
            values = values[:, match_names(names, self.names, f"the result {where}") or slice(None)]
        self.note_outputs(values.shape[1], scalar, where, self.names or names)
        return values

    def keep(self, points: Floats, values: Floats, scalar: bool) -> None:
        """Returns once new samples are on the disk, if the run has an output."""
        if self.journal:
            if self.names and not self._has_saved_names:
                self.journal.note_names(self.names)
                self._has_saved_names = True
            self.journal.append(points, values, scalar)

    def keep_failures(self, points: Floats) -> None:
        if self.journal:
            self.journal.append_failures(points)

    def everything(self, but: Sites) -> tuple[Floats, Floats]:
        """All points with their values, and with NaN those at which a run failed and none succeeded."""
        left_out = [Samples(but, np.zeros((but.count, self.outputs)))] if self.outputs else []
        found = self.beyond(left_out)
        for held in self._held:
            points = held.sites.points(np.flatnonzero(np.isnan(held.values[:, 0]) & (not held.sites.is_test)))
            values = self.find(Sites.at(points := np.unique(points, axis=0)))
            assert values is not None
            found.append((points[np.isnan(values[:, 0])], values[np.isnan(values[:, 0])]))
        nothing = np.zeros((0, self._box.dimension)), np.zeros((0, max(1, self.outputs)))
        points, values = map(np.concatenate, zip(nothing, *found, strict=True))
        return points, values

    def note_outputs(self, outputs: int, scalar: bool, where: str, names: tuple[str, ...] | None = None) -> None:
        if names and self.names and names != self.names and len(names) == len(self.names):
            raise InputError(f"the results {where} have their names in another order; fix one with --outputs")
        self.names = self.names or names
        if self.outputs not in (0, outputs):
            raise InputError(
                f"got {outputs} output(s) {where}, but {self.outputs} before; every sample needs the same number"
            )
        if self.names and len(self.names) != outputs:
            raise InputError(
                f"--outputs has {len(self.names)} name(s), but the samples have {outputs} output(s); name each one"
            )
        self.outputs, self.scalar = outputs, scalar

    def find(self, sites: Sites) -> Floats | None:
        """(sites, outputs), with NaN where no value is held; None if the store is empty."""
        if not self._held:
            return None
        values = None
        for number in sorted(range(len(self._held)), key=lambda n: self._held[n].sites.design != sites.design):
            held = self._held[number]
            if sites.design and held.sites.design == sites.design and held.sites.first <= sites.first:
                # The members of one design are found by their numbers, which keeps large grids fast.
                known = held.values[sites.first - held.sites.first :][: sites.count]
                if values is None and len(known) == sites.count and not np.isnan(known[:, 0]).any():
                    return known
                values = np.full((sites.count, self.outputs), np.nan) if values is None else values
                np.copyto(values[: len(known)], known, where=np.isnan(values[: len(known)]))
                continue
            values = np.full((sites.count, self.outputs), np.nan) if values is None else values
            for rows in _chunks(np.flatnonzero(np.isnan(values[:, 0]))):
                found, there = self._look_up(number, sites.points(rows))
                values[rows[found]] = held.values[there]
        return values

    def _look_up(self, number: int, points: Floats) -> tuple[Ints, Ints]:
        """Which of the points have a value in one set of samples, and in which rows."""
        sites = self._held[number].sites
        if number not in self._tables:
            rows = np.flatnonzero(~np.isnan(self._held[number].values[:, 0]))
            hashes = np.concatenate(
                [_hash(self._keys(part)) for part in (points[:0], *map(sites.points, _chunks(rows)))]
            )
            hashes, first = np.unique(hashes, return_index=True)
            self._tables[number] = hashes, rows[first]
        (hashes, rows), keys = self._tables[number], self._keys(points)
        found, places = np.intersect1d(_hash(keys), hashes, return_indices=True)[1:]
        order = np.argsort(rows[places])
        found, there = found[order], rows[places][order]
        is_same = (self._keys(sites.points(there)) == keys[found]).all(axis=1)
        return found[is_same], there[is_same]

    def _keys(self, points: Floats) -> Floats:
        return np.rint(self._box.to_unit(points) * RESOLUTION) + 0.0

    def count(self) -> int:
        """How many points have a value."""
        return sum(len(rows) for _, rows in self._beyond([]))

    def beyond(self, others: list[Samples]) -> list[tuple[Floats, Floats]]:
        """The points and values held here that `others` lack, each once."""
        return [(held.sites.points(rows), held.values[rows]) for held, rows in self._beyond(others) if len(rows)]

    def _beyond(self, others: list[Samples]) -> Iterator[tuple[Samples, Ints]]:
        seen = SampleStore(self._box)
        for samples in others:
            seen.add(samples, "")
        for held in self._held:
            known = seen.find(held.sites)
            yield held, np.flatnonzero(~np.isnan(held.values[:, 0]) & (known is None or np.isnan(known[:, 0])))
            seen.add(held, "")


def _chunks(rows: Ints) -> list[Ints]:
    return [rows[start : start + CHUNK_POINTS] for start in range(0, len(rows), CHUNK_POINTS)]


def _hash(keys: Floats) -> np.ndarray:
    hashes = np.zeros(len(keys), dtype=np.uint64)
    for column in keys.view(np.uint64).T:
        hashes = (hashes ^ column ^ (column >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(29)
    return hashes


def without_marks(values: Floats, marks: Sequence[float] | None) -> Floats:
    """With NaN in each row that holds a mark for a missing result. Huge marks are usually typed with few digits."""
    for mark in marks or ():
        is_marked = np.isclose(values, mark, rtol=1e-3 if abs(mark) > 1e15 else 1e-7, atol=0).any(axis=1, keepdims=True)
        values = np.where(is_marked, np.nan, values)
    return values
