"""This module reads a model file, and refuses any file that is not one."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpimlski.errors import InputError
from mpimlski.files.checksums import TABLE, verify_checksums
from mpimlski.files.hdf5 import open_hdf5, read_array, read_rows
from mpimlski.inputs.box import Box
from mpimlski.methods import METHODS
from mpimlski.methods.record import ATTACHED, FORMAT, VERSION, Level, RankLoad, Record
from mpimlski.samples import Origin


def is_model(file: h5py.File) -> bool:
    marker = file.attrs.get("format")
    return isinstance(marker, str) and marker == FORMAT


@contextmanager
def _open_model(path: Path) -> Iterator[h5py.File]:
    expected = "a model that `mpimlski fit` wrote"
    with open_hdf5(path, expected, heaps=True) as file:
        if not is_model(file):
            raise InputError(f"{path} is an HDF5 file but not an mpimlski model; give {expected}")
        if (version := int(file.attrs["format_version"])) > VERSION:
            raise InputError(
                f"{path} has format version {version}, newer than the {VERSION} that this release reads; "
                "upgrade mpimlski"
            )
        yield file


def read_record(path: Path, *, coefficients: bool = True, samples: bool = True) -> Record:
    """Reads a model file, optionally without its coefficients or its samples."""
    with _open_model(path) as file:
        record_type = METHODS[file["settings"].attrs["method"]].record_type
        if file.attrs["format_version"] != 1 or TABLE in file:
            verify_checksums(file, () if samples else record_type.unread(coefficients))
        names, bounds = tuple(file["domain/inputs"].asstr()[()]), read_array(file, "domain/bounds", None, 2).tolist()
        box = Box.from_plain(json.loads(file["domain"].attrs.get("inputs", "{}")) | {"names": names, "bounds": bounds})
        stored, tests = _attributes(file["settings"]), file.get("diagnostics/test_values")
        levels = [Level(*row) for row in read_rows(file, "diagnostics/levels")]
        # Format 1 has the worst output's estimate only.
        estimates = file.get("diagnostics/estimates", np.full(len(file["domain/outputs"]), levels[-1].error_estimate))
        return record_type.read(
            file,
            stored,
            coefficients,
            samples,
            box=box,
            levels=levels,
            estimates=estimates[()],
            status=file.attrs["status"],
            filled=file["nodes/filled"][()],
            crashed=file.get("nodes/failed", np.zeros((0, 0)))[()],
            test_values=None if tests is None or not samples else tests[()],
            origin=Origin(**_attributes(file["origin"])),
            output_names=tuple(file["domain/outputs"].asstr()[()]),
            scalar=bool(file["domain/outputs"].attrs["scalar"]),
            ranks=[RankLoad(*row) for row in read_rows(file, "diagnostics/ranks")],
            facts=_attributes(file["diagnostics"]),
            attachments={
                f"{group}/{name}": np.asarray(dataset[()])
                for group in ATTACHED
                for name, dataset in file.get(group, {}).items()
            },
            identifier=file.attrs["identifier"],
        )


def model_identifier(path: Path) -> str:
    """Returns a model file's identifier, or "" if `path` is not a readable model."""
    try:
        with _open_model(path) as file:
            return file.attrs["identifier"]
    except InputError:
        return ""


def _attributes(group: h5py.Group) -> dict[str, Any]:
    plain = {name: value if isinstance(value, str) else value.tolist() for name, value in group.attrs.items()}
    return {name: tuple(value) if isinstance(value, list) else value for name, value in plain.items()}
