"""Reading a model file, and refusing what is not one."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpimlski.arrays import Blocks, Index
from mpimlski.errors import InputError
from mpimlski.grids.box import Box
from mpimlski.grids.nodes import FINEST_LEVEL, NodeSet
from mpimlski.kernels import find_kernel
from mpimlski.record import Level, Origin, RankLoad, Record
from mpimlski.settings import Settings
from mpimlski.solvers.terms import Term
from mpimlski.storage import layout

SIGNATURE = b"\x89HDF\r\n\x1a\n"


@contextmanager
def open_hdf5(path: Path, expected: str) -> Iterator[h5py.File]:
    """Open for reading. Whatever goes wrong within becomes one message."""
    try:
        with path.open("rb") as raw:
            signed = raw.read(len(SIGNATURE)) == SIGNATURE
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the name") from None
    if not signed and not h5py.is_hdf5(path):
        raise InputError(f"{path} is not an HDF5 file; give {expected}")
    try:
        # Files are replaced whole, never changed, so there is nothing for a lock to protect.
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, IndexError, AttributeError) as error:
        problem = "truncated" if "truncated" in str(error) else f"damaged ({str(error).strip(chr(34))})"
        raise InputError(f"{path} is {problem}; copy it again, or make it again") from None


def is_model(file: h5py.File) -> bool:
    marker = file.attrs.get("format")
    return isinstance(marker, str) and marker == layout.FORMAT


@contextmanager
def _open_model(path: Path) -> Iterator[h5py.File]:
    expected = "a model that `mpimlski fit` wrote"
    with open_hdf5(path, expected) as file:
        if not is_model(file):
            raise InputError(f"{path} is an HDF5 file but not an mpimlski model; give {expected}")
        if (version := int(file.attrs["format_version"])) > layout.VERSION:
            raise InputError(
                f"{path} has format version {version}, newer than the {layout.VERSION} that this release reads; "
                "upgrade mpimlski"
            )
        yield file


def read_record(path: Path, *, terms: bool = True, samples: bool = True) -> Record:
    """A model file; without its coefficients or its samples, if those are not needed."""
    with _open_model(path) as file:
        stored = _attributes(file["settings"])
        settings = Settings(**{field.name: stored.get(field.name) for field in fields(Settings)})  # type: ignore[arg-type]
        find_kernel(settings.kernel)
        bounds = tuple(map(tuple, file["domain/bounds"][()].tolist()))
        box = Box(tuple(file["domain/inputs"].asstr()[()]), bounds, settings.spacing)
        outputs = tuple(file["domain/outputs"].asstr()[()])
        nodes = NodeSet(_indices(file["nodes/blocks"], box.dimension, settings.base), settings.base)

        def node_data(name: str, columns: int) -> Blocks | None:
            _require(name not in file or file[name].shape == (len(nodes), columns), f"{name} has the wrong shape")
            return nodes.split(file[name][()].astype(np.float64, copy=False)) if name in file else None

        _require(layout.SAMPLES in file and layout.COEFFICIENTS in file, "a dataset is missing")
        _require(file["subgrids/constant"].shape == (len(outputs),), "the constant has the wrong shape")
        tests = file.get("diagnostics/test_values")
        return Record(
            box,
            settings,
            Origin(**_attributes(file["origin"])),
            outputs,
            bool(file["domain/outputs"].attrs["scalar"]),
            nodes,
            _read_terms(file, settings.base, None) if terms else [],
            file["subgrids/constant"][()],
            [Level(*row) for row in file["diagnostics/levels"][()].tolist()],
            file["diagnostics/block_residuals"][()],
            (node_data(layout.SAMPLES, len(outputs)) if samples else None) or {},
            node_data(layout.RESIDUALS, len(outputs)) if samples else None,
            node_data(layout.SITES, box.dimension),
            file["nodes/filled"][()],
            None if tests is None or not samples else tests[()],
            [RankLoad(*row) for row in file["diagnostics/ranks"][()].tolist()],
            file.attrs["status"],
            _attributes(file["diagnostics"]),
            file.attrs["identifier"],
        )


def model_identifier(path: Path) -> str:
    """Empty if `path` is no readable model."""
    try:
        with _open_model(path) as file:
            return file.attrs["identifier"]
    except InputError:
        return ""


def read_terms(path: Path, base: int, indices: Collection[Index]) -> list[Term]:
    """The terms of some sub-grids only."""
    with _open_model(path) as file:
        return _read_terms(file, base, indices)


def _read_terms(file: h5py.File, base: int, wanted: Collection[Index] | None) -> list[Term]:
    group, dataset = file["subgrids"], file[layout.COEFFICIENTS]
    offsets = group["offsets"][()].tolist()
    indices = _indices(group["index"], len(file["domain/inputs"]), base)
    rows = zip(indices, *(group[name][()].tolist() for name in ("shape", "weight", "new_only")), strict=True)
    _require(dataset.shape == (offsets[-1], len(file["domain/outputs"])), "the coefficients have the wrong shape")
    source = dataset[()] if wanted is None else dataset
    terms = []
    for row, (index, shape, weight, new_only) in enumerate(rows):
        if wanted is None or index in wanted:
            term = Term(index, shape, source[offsets[row] : offsets[row + 1]], weight, bool(new_only))
            _require(len(term.coefficients) == math.prod(term.sizes(base)), f"sub-grid {index} has the wrong size")
            finite = 1e-5 < shape < math.inf and math.isfinite(weight) and np.isfinite(term.coefficients).all()
            _require(finite, f"sub-grid {index} holds an impossible number")
            terms.append(term)
    return terms


def _indices(dataset: h5py.Dataset, dimension: int, base: int) -> list[Index]:
    levels = dataset[()]
    _require(levels.shape[1] == dimension and base <= levels.min() <= levels.max() <= FINEST_LEVEL, "bad levels")
    return list(map(tuple, levels.tolist()))


def _attributes(group: h5py.Group) -> dict[str, Any]:
    plain = {name: value if isinstance(value, str) else value.tolist() for name, value in group.attrs.items()}
    return {name: tuple(value) if isinstance(value, list) else value for name, value in plain.items()}


def _require(condition: Any, problem: str) -> None:
    if not condition:
        raise ValueError(problem)
