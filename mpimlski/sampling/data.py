"""Samples from tables of results at our nodes, with the bounds, grid and level that the tables imply."""

from dataclasses import dataclass

import numpy as np

from mpimlski.arrays import Floats, Ints
from mpimlski.errors import InputError
from mpimlski.grids.box import SPACINGS, Box
from mpimlski.grids.indices import BASE_LEVEL, count_nodes, level_of
from mpimlski.grids.nodes import FINEST_LEVEL, axis_levels
from mpimlski.sampling.results import Results
from mpimlski.sampling.snapping import snap

SAME_VALUE = 1e-9
"""Of an output's size: repeated rows that agree this well are one result."""


@dataclass(frozen=True)
class NodeData:
    """Each node's row once, with its result unless that failed."""

    box: Box
    lattice: Floats
    values: Floats
    strangers: int
    """Rows that are no node."""

    def levels(self, grid: str, full: bool) -> Ints:
        """The level at which each row's node first appears."""
        base = BASE_LEVEL[grid]
        levels = axis_levels(self.lattice, base)
        if full:
            return levels.max(axis=1, initial=0)
        return levels.sum(axis=1) + level_of((0,) * self.box.dimension, base)

    def counts(self, grid: str, full: bool) -> np.ndarray:
        """How many of each level's new nodes have a row."""
        return np.bincount(self.levels(grid, full))

    def complete_level(self, grid: str, full: bool) -> int:
        """The highest level that has all its rows; below the base level if there is none."""
        base, totals = BASE_LEVEL[grid], np.cumsum(self.counts(grid, full))
        level = base
        while level < len(totals) and totals[level] == count_nodes(self.box.dimension, level, base, full):
            level += 1
        return level - 1


def data_box(results: Results, bounds: Box | None, spacing: str) -> Box:
    if bounds is not None:
        return Box(results.input_names, bounds.bounds, spacing)
    points = np.concatenate(results.points)
    return Box(
        results.input_names,
        tuple(zip(points.min(axis=0).tolist(), points.max(axis=0).tolist(), strict=True)),
        spacing,
    )


def match(results: Results, bounds: Box | None, spacing: str | None, level: int | None, later_wins: bool) -> NodeData:
    """Find the rows' nodes. Without a spacing, take the one under which most rows are coarse nodes."""
    finest = min(FINEST_LEVEL, max(len(results.values).bit_length() + 1, level or 0))
    readings = []
    for candidate in [spacing] if spacing else SPACINGS:
        box = data_box(results, bounds, candidate)
        parts = [
            np.column_stack(
                [snap(x, *ends, candidate, finest, bounds is None) for x, ends in zip(p.T, box.bounds, strict=True)]
            )
            for p in results.points
        ]
        lattice = np.concatenate(parts)
        depth = np.where(np.isnan(lattice), finest + 1, axis_levels(np.nan_to_num(lattice), 1)).sum()
        readings.append((depth, box, lattice))
    _, box, lattice = min(readings, key=lambda reading: reading[0])
    is_node = ~np.isnan(lattice).any(axis=1)
    # Failed rows show which level was meant. They come first, so that any result for their node wins.
    failed = ~np.isfinite(results.values).all(axis=1)
    rows = _distinct(
        results, lattice, np.r_[np.flatnonzero(is_node & failed), np.flatnonzero(is_node & ~failed)], later_wins
    )
    return NodeData(box, lattice[rows], results.values[rows], int((~is_node).sum()))


def _distinct(results: Results, lattice: Floats, rows: np.ndarray, later_wins: bool) -> np.ndarray:
    """The last of each node's rows."""
    if not len(rows):
        return rows
    rows = rows[np.lexsort(lattice[rows].T)]  # stable, so a node's rows stay in the order of the files
    repeats = (lattice[rows[1:]] == lattice[rows[:-1]]).all(axis=1)
    values = results.values[rows]
    values[~np.isfinite(values).all(axis=1)] = np.nan
    differs = (np.abs(np.diff(values, axis=0)) > SAME_VALUE * np.abs(np.nan_to_num(values)).max(axis=0)).any(axis=1)
    conflicts = np.flatnonzero(repeats & differs)
    if len(conflicts) and not later_wins:
        earlier, later = rows[conflicts[0]], rows[conflicts[0] + 1]
        points = np.concatenate(results.points)
        where = ", ".join(f"{name}={x!r}" for name, x in zip(results.input_names, points[later].tolist(), strict=True))
        raise InputError(
            f"{len(conflicts)} row(s) conflict with others: the node {where} has {results.values[earlier].tolist()} in "
            f"{results.where(earlier)} and {results.values[later].tolist()} in {results.where(later)}; remove one, add "
            "--later-wins, or save the coordinates with more digits if these are different nodes"
        )
    return rows[np.append(~repeats, True)]


def infer_grid(data: NodeData, full: bool) -> str:
    """The grid with a level that overlaps the results most, holes and all. On a tie it is the paper's."""

    def overlap(grid: str) -> float:
        base, held = BASE_LEVEL[grid], np.cumsum(data.counts(grid, full)).tolist()
        sizes = {level: count_nodes(data.box.dimension, level, base, full) for level in range(base, len(held))}
        return max((held[k] / (len(data.values) + size - held[k]) for k, size in sizes.items()), default=0)

    return max(BASE_LEVEL, key=overlap)
