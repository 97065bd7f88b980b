"""This module holds a fitted grid model, and reads and writes its part of the model file."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from mpimlski.arrays import Blocks, Floats, Index, Ints, rms
from mpimlski.files.hdf5 import Contents, Piece, in_pieces, open_hdf5, read_array, require
from mpimlski.inputs.box import Box
from mpimlski.methods.grid.estimate import noise_floor
from mpimlski.methods.grid.interpolation.radial_kernels import find_kernel
from mpimlski.methods.grid.interpolation.terms import Term
from mpimlski.methods.grid.layout.nodes import FINEST_LEVEL, NodeSet
from mpimlski.methods.grid.layout.spacing import Spacing
from mpimlski.methods.grid.moments.means import tensor_mean
from mpimlski.methods.grid.moments.orthogonal import exact_moments
from mpimlski.methods.grid.moments.quadrature import measures
from mpimlski.methods.grid.settings import GridSettings
from mpimlski.methods.grid.surrogate import GridSurrogate
from mpimlski.methods.method import Problem
from mpimlski.methods.record import POINTS, SAMPLES, Moments, Record
from mpimlski.parallel.team import Team
from mpimlski.samples import Samples, Sites

RESIDUALS, SITES, COEFFICIENTS = "nodes/residuals", "nodes/sites", "subgrids/coefficients"
LARGE_OFFSET = 10
"""On the paper grid, an output whose mean exceeds this many standard deviations gets a warning."""
TERM_COLUMNS = {"index": np.int16, "shape": np.float64, "new_only": np.int8, "weight": np.float64}


def node_sites(box: Box, settings: GridSettings, nodes: NodeSet, perturbed: Blocks | None, first: int = 0) -> Sites:
    """Returns the sites of the nodes. Whole levels have a fixed numbering, in which these start at `first`."""
    if perturbed is not None:
        return Sites(len(nodes), lambda rows: box.from_unit(nodes.take(perturbed, rows)))
    design = (
        "" if settings.budget else f"{settings.grid} {settings.spacing} {'full' if settings.full_grid else 'sparse'}"
    )
    return Sites(len(nodes), lambda rows: nodes.points(box, settings.spacing, rows), design, first)


def _key(term: Term) -> tuple[Any, ...]:
    """Returns a key that sorts terms in the same order on any number of ranks."""
    return sum(term.index), term.index, term.shape, term.new_only, term.weight, len(term.coefficients)


@dataclass(kw_only=True)
class GridRecord(Record):
    settings: GridSettings
    nodes: NodeSet
    terms: list[Term]
    """During a fit, a rank holds only its own terms."""
    constant: Floats
    block_residuals: Floats
    """Each row is the RMS residual, per output, on one block before it was fitted."""
    samples: Blocks = field(default_factory=dict)
    residuals: Blocks | None = None
    sites: Blocks | None = None
    """These are the true unit coordinates of a perturbed grid's nodes."""
    checks: tuple[Floats, Floats]
    """These are the validation points off the grid, and the outputs there."""
    probes: tuple[Floats, Floats]
    """These are the points that traced a check's error to its inputs, and the outputs there."""

    def results(self) -> list[Samples]:
        off_grid = [Samples(Sites.at(x), values, self.scalar) for x, values in (self.checks, self.probes) if len(x)]
        return [*super().results(), *off_grid]

    def some_samples(self, most: int) -> Floats:
        return self.nodes.take(self.samples, np.arange(min(len(self.nodes), most)))

    def noise(self) -> Floats:
        samples = self.some_samples(10_000)
        fitted = self.settings.to_fitted(samples)
        noise = noise_floor(self.nodes, self.block_residuals, rms(fitted - fitted.mean(axis=0)))
        return noise * np.where(self.settings.is_logarithmic(len(noise)), rms(samples), 1)

    def error_sizes(self, values: Floats, scattered: Floats) -> Floats:
        """Returns the estimated RMS error of `values` (n, m), given the model's values `scattered` over the box."""
        spread = rms(scattered - scattered.mean(axis=0))
        is_logarithmic = self.settings.is_logarithmic(len(self.constant))
        size = np.maximum(rms(scattered), np.finfo(np.float64).tiny)
        # The estimates are relative to the spread, and an error in a logarithm is proportional to the value.
        return self.estimates * spread * np.where(is_logarithmic, np.abs(values) / size, 1)

    def crashes(self) -> Floats:
        crashed = [points[np.isnan(values).all(axis=1)] for points, values in (self.checks, self.probes)]
        if len(self.filled):
            crashed.append(node_sites(self.box, self.settings, self.nodes, self.sites).points(self.filled))
        return np.concatenate([super().crashes(), *crashed])

    def successes(self) -> Floats:
        nodes = node_sites(self.box, self.settings, self.nodes, self.sites).all_points()
        others = [points[~np.isnan(values).all(axis=1)] for points, values in (self.checks, self.probes)]
        return np.concatenate([np.delete(nodes, self.filled, axis=0), *others])

    def evidence(self) -> str:
        tests = () if self.test_values is None else self.test_values[:, 0]
        if count := np.count_nonzero(~np.isnan([*self.checks[1][:, 0], *tests])):
            return f"checked at {count:,} points off the grid"
        return "unchecked: it rests on the nodes alone, and --test-points would check it"

    def sampled(self) -> Samples:
        sites = node_sites(self.box, self.settings, self.nodes, self.sites)
        return Samples(sites, self.nodes.join(self.samples), self.scalar)

    def surrogate(self) -> GridSurrogate:
        return GridSurrogate(self.settings, self.settings.basis(self.sites), self.terms, self.constant)

    def exact_mean(self) -> Floats | None:
        basis = self.settings.basis(self.sites)
        if self.settings.logarithms or not basis.is_tensor:
            return None
        return tensor_mean(self.terms, basis, measures(self.box))

    def exact_moments(self, unit: Floats) -> Moments | None:
        basis = self.settings.basis(self.sites)
        if self.settings.logarithms or not basis.is_tensor:
            return None
        return exact_moments(self.terms, basis, measures(self.box), self.nodes.indices, unit)

    def gathered(self, team: Team) -> "GridRecord":
        return replace(self, terms=sorted(team.concatenate(self.terms), key=_key))

    def findings(self) -> dict[str, str]:
        finest = zip(self.box.names, map(max, zip(*self.nodes.indices, strict=True)), strict=True)
        return {"finest levels": ", ".join(f"{name} {level}" for name, level in finest)}

    def caveats(self) -> Iterator[str]:
        settings = self.settings
        if settings.grid != "paper" or settings.spacing.reflects or settings.radial.needs_constant:
            return
        samples = settings.to_fitted(self.some_samples(10_000))
        for name, mean, spread in zip(self.output_names, samples.mean(axis=0), samples.std(axis=0), strict=True):
            if abs(mean) > LARGE_OFFSET * spread > 1e-12 * abs(mean):
                yield (
                    f"{name} is about {mean:.4g} but varies by only {spread:.2g}, and the paper grid spends "
                    "its accuracy on that offset; use --grid centre, which takes a constant exactly, or subtract it"
                )
                return

    def leads_to(self, problem: Problem) -> bool:
        """Returns whether the settings allow these levels to be the first ones of a fit of `problem`."""
        old, new = self.settings, problem.settings
        if not isinstance(new, GridSettings) or self.box.logarithmic != problem.box.logarithmic:
            return False
        free = {name: getattr(new, name) for name in ("level", "tol", "budget", "shape", "shape_k")}
        is_within = free["level"] is None or self.levels[-1].level <= free["level"]
        return replace(old, **free) == new and is_within and (self.sites is None) == (problem.perturbed is None)

    def was_fitted_to(self, levels: Sequence[Any], shapes: list[float]) -> bool:
        done = levels[: len(self.levels)]
        return (
            [level.shape for level in self.levels] == shapes[: len(self.levels)]
            and self.nodes.indices == [index for sampled in done for index in sampled.nodes.indices]
            and all(
                np.array_equal(sampled.samples, self.settings.to_fitted(sampled.nodes.join(self.samples)))
                for sampled in done
            )
        )

    def contents(self, team: Team) -> Contents:
        keys = sorted(key for part in team.allgather(list(map(_key, self.terms))) for key in part)
        offsets = [0, *accumulate(key[-1] for key in keys)]
        small = {
            "nodes/blocks": np.array(self.nodes.indices, dtype=np.int16),
            "nodes/offsets": np.array(self.nodes.offsets),
            "subgrids/offsets": np.array(offsets),
            "subgrids/constant": self.constant,
            "diagnostics/block_residuals": self.block_residuals,
        }
        for column, (name, kind) in enumerate(TERM_COLUMNS.items(), 1):
            small[f"subgrids/{name}"] = np.array([key[column] for key in keys], dtype=kind)
        for name, (points, values) in (("checks", self.checks), ("probes", self.probes)):
            small |= {f"{name}/points": points, f"{name}/samples": values} if len(points) else {}
        named = {SAMPLES: self.samples, RESIDUALS: self.residuals, SITES: self.sites}
        per_node = {name: blocks for name, blocks in named.items() if blocks is not None}
        count, dimension, outputs = len(self.nodes), self.box.dimension, len(self.constant)
        large = {POINTS: (count, dimension), COEFFICIENTS: (offsets[-1], outputs)}
        large |= {name: (count, dimension if name == SITES else outputs) for name in per_node}

        def pieces() -> Iterator[Piece]:
            starts = dict(zip(keys, offsets, strict=False))
            sites = node_sites(self.box, self.settings, self.nodes, self.sites)
            for term in self.terms:
                for rows in in_pieces(range(len(term.coefficients)), outputs):
                    yield COEFFICIENTS, starts[_key(term)] + rows.start, term.coefficients[rows]
            for rows in in_pieces(team.share(count), max(dimension, outputs)):
                for name, blocks in per_node.items():
                    yield name, rows.start, self.nodes.take(blocks, np.arange(rows.start, rows.stop))
                yield POINTS, rows.start, sites.all_points(rows)

        return Contents(small, large, pieces())

    @classmethod
    def unread(cls, coefficients: bool) -> list[str]:
        if coefficients:
            return [POINTS, SAMPLES, RESIDUALS]
        return [POINTS, SAMPLES, RESIDUALS, COEFFICIENTS]

    @classmethod
    def read(cls, file: Any, stored: dict[str, Any], coefficients: bool, samples: bool, **common: Any) -> "GridRecord":
        settings = GridSettings(**{field.name: stored.get(field.name) for field in fields(GridSettings)})  # type: ignore[arg-type]
        settings = replace(settings, kernel=find_kernel(settings.kernel).name, spacing=Spacing(settings.spacing))
        dimension, outputs = common["box"].dimension, len(common["output_names"])
        nodes = NodeSet(_indices(file["nodes/blocks"][()], dimension, settings.base), settings.base)

        def per_node(name: str, columns: int) -> Blocks | None:
            require(name not in file or file[name].shape == (len(nodes), columns), f"{name} has the wrong shape")
            return nodes.split(file[name][()].astype(np.float64, copy=False)) if name in file else None

        def off_grid(name: str) -> tuple[Floats, Floats]:
            if name not in file:
                return np.zeros((0, dimension)), np.zeros((0, outputs))
            points = read_array(file, f"{name}/points", None, dimension)
            return points, read_array(file, f"{name}/samples", len(points), outputs, finite=False)

        require(len(nodes) == common["levels"][-1].nodes == len(file[POINTS]), "the number of nodes is wrong")
        require(settings.kernel == "gaussian" or not settings.spacing.reflects, "its kernel does not suit its spacing")
        require(SAMPLES in file and COEFFICIENTS in file, "a dataset is missing")
        return cls(
            settings=settings,
            nodes=nodes,
            terms=_terms(file, settings.base, None) if coefficients else [],
            constant=read_array(file, "subgrids/constant", outputs),
            block_residuals=read_array(file, "diagnostics/block_residuals", len(nodes.indices), outputs, finite=False),
            checks=off_grid("checks"),
            probes=off_grid("probes"),
            samples=(per_node(SAMPLES, outputs) if samples else None) or {},
            residuals=per_node(RESIDUALS, outputs) if samples else None,
            sites=per_node(SITES, dimension),
            **common,
        )


def read_terms(path: Path, base: int, indices: Collection[Index]) -> list[Term]:
    """Reads the terms of the given sub-grids from a model file."""
    with open_hdf5(path, "a model") as file:
        return _terms(file, base, indices)


def _terms(file: Any, base: int, wanted: Collection[Index] | None) -> list[Term]:
    group, dataset = file["subgrids"], file[COEFFICIENTS]
    offsets = group["offsets"][()].tolist()
    indices = _indices(group["index"][()], len(file["domain/inputs"]), base)
    rows = zip(indices, *(group[name][()].tolist() for name in ("shape", "weight", "new_only")), strict=True)
    require(dataset.shape == (offsets[-1], len(file["domain/outputs"])), "the coefficients have the wrong shape")
    source = dataset[()] if wanted is None else dataset
    terms, is_tensor = [], file["settings"].attrs["kernel"] == "gaussian" and SITES not in file
    for row, (index, shape, weight, new_only) in enumerate(rows):
        if wanted is None or index in wanted:
            term = Term(index, shape, source[offsets[row] : offsets[row + 1]], weight, bool(new_only))
            require(is_tensor or not new_only, f"sub-grid {index} does not suit the kernel")
            require(len(term.coefficients) == math.prod(term.sizes(base)), f"sub-grid {index} has the wrong size")
            finite = 1e-5 < shape < 1e3 and math.isfinite(weight) and np.isfinite(term.coefficients).all()
            require(finite, f"sub-grid {index} holds an impossible number")
            terms.append(term)
    return terms


def _indices(levels: Ints, dimension: int, base: int) -> list[Index]:
    require(levels.shape[1] == dimension and base <= levels.min() <= levels.max() <= FINEST_LEVEL, "bad levels")
    return list(map(tuple, levels.tolist()))
