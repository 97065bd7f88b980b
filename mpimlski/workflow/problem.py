"""From a request to a problem: the box, the settings, and where the samples come from."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpimlski.arrays import Blocks, Floats
from mpimlski.errors import InputError
from mpimlski.grids.box import Box, make_box
from mpimlski.grids.nodes import NodeSet
from mpimlski.kernels import GAUSSIAN
from mpimlski.parallel.stopping import StopFlag
from mpimlski.record import Origin
from mpimlski.sampling.bank import Bank
from mpimlski.sampling.builtin import BUILTIN
from mpimlski.sampling.command import CommandSource
from mpimlski.sampling.function import FunctionSource, find_function
from mpimlski.sampling.source import Source
from mpimlski.sampling.template import Template
from mpimlski.settings import Settings, make_settings
from mpimlski.storage.work_folder import WorkFolder
from mpimlski.tables.table import split_names
from mpimlski.workflow.request import Request

PERTURBED_GAUSSIAN_SHAPE = 0.7
"""The paper's flatter 0.45 stops converging when sites move by a fifth of their spacing."""


@dataclass
class Problem:
    box: Box
    settings: Settings
    origin: Origin
    bank: Bank
    source: Source | None = None
    """None if all the samples are given."""
    output_names: tuple[str, ...] | None = None
    sites: Blocks | None = None


def box_and_settings(request: Request) -> tuple[Box, Settings]:
    """For a request without tables."""
    bounds = request.bounds
    builtin = BUILTIN.get(request.function) if isinstance(request.function, str) else None
    if bounds is None and builtin is None:
        raise InputError("the box is not known; give --bounds, as in --bounds mach=0.2:0.9,alt=0:12000")
    box = make_box([(0, 1)] * builtin[1] if bounds is None and builtin else bounds)  # type: ignore[arg-type]
    if builtin and box.dimension != builtin[1]:
        raise InputError(f"{request.function} has {builtin[1]} inputs, but --bounds gives {box.dimension}; match them")
    settings = make_settings(box.dimension, **request.settings)
    if request.sites is not None and settings.radial == GAUSSIAN and not {"shape", "shape_k"} & set(request.settings):
        settings = replace(settings, shape=(PERTURBED_GAUSSIAN_SHAPE,))
    return replace(box, spacing=settings.spacing), settings


def regular_nodes(settings: Settings, dimension: int) -> NodeSet:
    """All the nodes up to the last level, in the order of `mpimlski.nodes`."""
    return NodeSet(
        (index for level in settings.levels for index in settings.new_indices(dimension, level)),
        settings.base,
    )


def simulation_problem(request: Request, box: Box, settings: Settings, stop: StopFlag) -> Problem:
    """For a function, an array of its samples, or a command."""
    names, bank = split_names(request.outputs), Bank(settings.base)
    source: Source | None = None
    if request.command is not None:
        assert request.output is not None
        if request.result_file and (Path(request.result_file).is_absolute() or ".." in Path(request.result_file).parts):
            raise InputError("--result-file is read in each run's own folder; give a name within it")
        template, runs = (
            Template(request.command, box.names, request.result_file),
            WorkFolder(Path(request.output)).runs,
        )
        source = CommandSource(template, runs, stop, request.result_file, names, request.timeout, request.retries)
    elif isinstance(request.function, np.ndarray | list | tuple):
        _bank_array(bank, request.function, settings, box.dimension)
    else:
        function, origin = find_function(request.function)  # type: ignore[arg-type]
        is_builtin = isinstance(request.function, str) and request.function in BUILTIN
        source = FunctionSource(function, origin, box, request.pointwise, is_builtin)
    problem = Problem(box, settings, source.origin if source else Origin("data", "array"), bank, source, names)
    if request.sites is not None:
        problem.sites = _perturbed_sites(request, box, settings)
        # Samples at other sites must not be reused.
        digest = hashlib.sha256(b"".join(block.tobytes() for block in problem.sites.values())).hexdigest()[:8]
        problem.origin = replace(problem.origin, name=f"{problem.origin.name} on perturbed sites {digest}")
    return problem


def _per_node(name: str, given: object, settings: Settings, dimension: int) -> tuple[NodeSet, Floats]:
    if settings.budget is not None:
        raise InputError(f"{name} go with a level, since a budget chooses its own nodes; give level=")
    nodes = regular_nodes(settings, dimension)
    try:
        array = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"the {name} are not an array of numbers; give one row per node") from None
    if array.ndim not in (1, 2) or len(array) != len(nodes) or not array.size:
        raise InputError(f"the {name} have shape {array.shape}; give one row for each of the {len(nodes)} nodes")
    return nodes, array


def _bank_array(bank: Bank, samples: object, settings: Settings, dimension: int) -> None:
    if settings.test_points:
        raise InputError("test points need a function to sample; drop test_points=")
    nodes, array = _per_node("samples", samples, settings, dimension)
    values = array.reshape(len(nodes), -1)
    if not np.isfinite(values).all():
        values[~np.isfinite(values).all(axis=1)] = np.nan
    bank.note_outputs(values.shape[1], array.ndim == 1, "in the array")
    bank.blocks = nodes.split(values)


def _perturbed_sites(request: Request, box: Box, settings: Settings) -> Blocks:
    if settings.spacing != "uniform":
        raise InputError("perturbed sites need uniform spacing; drop spacing=")
    given = request.sites
    if callable(given) and settings.budget is None:
        given = given(regular_nodes(settings, box.dimension).points(box))
    nodes, sites = _per_node("sites", given, settings, box.dimension)
    if sites.size != len(nodes) * box.dimension or not np.isfinite(sites).all():
        raise InputError(f"the sites have shape {sites.shape}; give finite numbers, ({len(nodes)}, {box.dimension})")
    lattice = box.to_lattice(sites.reshape(len(nodes), -1))
    cells = np.abs(lattice - nodes.lattice()) * np.repeat(
        2.0 ** np.array(nodes.indices), np.diff(nodes.offsets), axis=0
    )
    if cells.max() >= 0.5:
        row = int(cells.max(axis=1).argmax())
        raise InputError(
            f"site {row} is at {box.describe(np.atleast_1d(sites[row]))}, half a cell or more from its node; give the "
            "sites in the order of mpimlski.nodes, or resample data that lies this far from the grid"
        )
    return nodes.split(lattice)
