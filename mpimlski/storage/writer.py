"""Writing a model file from all ranks.

Rank 0 lays the file out alone, so no metadata is collective. Then each rank fills in its own sub-grids and its
share of the nodes: directly through `mpio`, or by sending them to rank 0 piece by piece.
"""

import platform
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import asdict, astuple
from datetime import UTC, datetime
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import scipy

import mpimlski
from mpimlski.arrays import Floats, Index
from mpimlski.errors import InputError
from mpimlski.parallel.team import MpiTeam, Team
from mpimlski.record import Level, RankLoad, Record
from mpimlski.settings import one_of
from mpimlski.solvers.terms import Term
from mpimlski.storage import layout
from mpimlski.storage.atomic import check_room, publish, temporary_name, writing

WRITERS = ("auto", "mpio", "rank0")
PIECE_VALUES = 2**19
METADATA_BYTES = 2**16

Piece = tuple[str, int, Floats]
"""A dataset, a first row, and the rows."""


class Entry(NamedTuple):
    """A term without its coefficients. Entries sort the same way on any number of ranks."""

    depth: int
    levels: Index
    shape: float
    new_only: bool
    weight: float
    size: int


def _entry(term: Term) -> Entry:
    return Entry(sum(term.index), term.index, term.shape, term.new_only, term.weight, len(term.coefficients))


def choose_writer(wanted: str, team: Team) -> str:
    available = h5py.get_config().mpi
    if one_of("writer", wanted, WRITERS) == "mpio" and not available:
        raise InputError("this h5py has no parallel HDF5; use --writer rank0, or build with tools/setup-site.sh")
    return "mpio" if wanted != "rank0" and available and isinstance(team, MpiTeam) else "rank0"


def write_record(path: Path, record: Record, team: Team, writer: str = "rank0") -> None:
    """Replace `path` atomically. Collective; each rank's record holds its own terms."""
    entries = sorted(entry for part in team.allgather([_entry(term) for term in record.terms]) for entry in part)
    offsets = [0, *accumulate(entry.size for entry in entries)]
    pieces = _pieces(record, dict(zip(entries, offsets, strict=False)), team)
    temporary = team.broadcast(temporary_name(path))
    try:
        with team.together(), writing(path):
            if team.is_root:
                _lay_out(temporary, record, entries, offsets, _facts(record, team, writer))
        if writer == "mpio":
            with team.together(), writing(path, "free some space, or try --writer rank0"):
                _fill(h5py.File(temporary, "r+", driver="mpio", comm=team.comm), pieces)
        else:
            stream = team.stream(pieces)
            with team.together(), writing(path), ExitStack() as afterwards:
                afterwards.callback(deque, stream, 0)  # drained even after a failed write, or senders would hang
                if team.is_root:
                    _fill(h5py.File(temporary, "r+", locking=False), stream)
        with team.together(), writing(path):
            if team.is_root:
                publish(temporary, path)
    finally:
        if team.is_root:
            with suppress(OSError):
                temporary.unlink()


def _fill(file: h5py.File, pieces: Iterator[Piece]) -> None:
    with file:
        datasets: dict[str, h5py.Dataset] = {}
        for name, start, rows in pieces:
            if name not in datasets:
                datasets[name] = file[name]
            datasets[name][start : start + len(rows)] = rows


def _node_data(record: Record) -> dict[str, Any]:
    named = {layout.SAMPLES: record.samples, layout.RESIDUALS: record.residuals, layout.SITES: record.sites}
    return {name: blocks for name, blocks in named.items() if blocks is not None}


def _pieces(record: Record, offsets: dict[Entry, int], team: Team) -> Iterator[Piece]:
    step = max(1, PIECE_VALUES // max(record.box.dimension, len(record.output_names)))
    for term in record.terms:
        for start in range(0, len(term.coefficients), step):
            yield layout.COEFFICIENTS, offsets[_entry(term)] + start, term.coefficients[start : start + step]
    nodes, share = record.nodes, team.share(len(record.nodes))
    for start in share[::step]:
        positions = np.arange(start, min(start + step, share.stop))
        for name, blocks in _node_data(record).items():
            yield name, start, nodes.take(blocks, positions)
        yield layout.POINTS, start, record.points(positions)


def _facts(record: Record, team: Team, writer: str) -> dict[str, Any]:
    """A model that is saved again keeps the facts of the run that made it."""
    return {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "writer": writer,
        "mpimlski": mpimlski.__version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "h5py": h5py.__version__,
        "hdf5": h5py.version.hdf5_version,
        **team.versions(),
        **record.facts,
    }


def _lay_out(path: Path, record: Record, entries: list[Entry], offsets: list[int], facts: dict[str, Any]) -> None:
    dimension, outputs, count = record.box.dimension, len(record.output_names), len(record.nodes)
    large = {layout.POINTS: (count, dimension), layout.COEFFICIENTS: (offsets[-1], outputs)}
    large |= {name: (count, dimension if name == layout.SITES else outputs) for name in _node_data(record)}
    small = {
        "domain/bounds": np.array(record.box.bounds),
        "nodes/blocks": np.array(record.nodes.indices, dtype=np.int16),
        "nodes/offsets": np.array(record.nodes.offsets),
        "nodes/filled": record.filled,
        "subgrids/index": np.array([entry.levels for entry in entries], dtype=np.int16),
        "subgrids/shape": np.array([entry.shape for entry in entries]),
        "subgrids/weight": np.array([entry.weight for entry in entries], dtype=np.float64),
        "subgrids/new_only": np.array([entry.new_only for entry in entries], dtype=np.int8),
        "subgrids/offsets": np.array(offsets),
        "subgrids/constant": record.constant,
        "diagnostics/levels": np.array(list(map(astuple, record.levels)), dtype=layout.row_type(Level)),
        "diagnostics/ranks": np.array(list(map(astuple, record.ranks)), dtype=layout.row_type(RankLoad)),
        "diagnostics/block_residuals": record.block_residuals,
    }
    if record.test_values is not None:
        small["diagnostics/test_values"] = record.test_values
    size = sum(8 * rows * columns for rows, columns in large.values()) + sum(a.nbytes for a in small.values())
    check_room(path, size + METADATA_BYTES)
    with h5py.File(path, "w", locking=False) as file:
        file.attrs.update(format=layout.FORMAT, format_version=layout.VERSION)
        file.attrs.update(identifier=record.identifier, status=record.status)
        for name, array in small.items():
            file[name] = array
        file.create_dataset("domain/inputs", data=record.box.names, dtype=h5py.string_dtype())
        file.create_dataset("domain/outputs", data=record.output_names, dtype=h5py.string_dtype())
        file["domain/outputs"].attrs["scalar"] = int(record.scalar)
        for name, values in (("settings", asdict(record.settings)), ("origin", asdict(record.origin))):
            file.create_group(name).attrs.update({key: _attribute(v) for key, v in values.items() if v is not None})
        file["diagnostics"].attrs.update(facts)
        allocate_now = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        allocate_now.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        allocate_now.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        for name, shape in large.items():
            file.create_dataset(name, shape, "<f8", dcpl=allocate_now, fill_time="never")


def _attribute(value: Any) -> Any:
    # A command may hold bytes that are not UTF-8, which HDF5 text cannot.
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value
