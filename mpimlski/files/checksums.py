"""This module stores and verifies a CRC-32 checksum of every dataset and set of attributes in an HDF5 file."""

import json
import zlib
from collections.abc import Collection
from typing import Any

import h5py
import numpy as np

from mpimlski.files.hdf5 import in_pieces, require

TABLE = "checksums"
ROW = np.dtype([("name", "S96"), ("crc32", "<u4")])


def _attributes(item: Any) -> int:
    plain = {name: np.asarray(value).tolist() for name, value in item.attrs.items()}
    return zlib.crc32(json.dumps(plain, sort_keys=True, default=str).encode())


def _checksum(item: Any) -> int:
    checksum = _attributes(item)
    if not isinstance(item, h5py.Dataset):
        return checksum
    checksum = zlib.crc32(str(item.shape).encode(), checksum)
    if h5py.check_string_dtype(item.dtype):
        return zlib.crc32(b"\0".join(np.atleast_1d(item[()])), checksum)
    for rows in in_pieces(range(len(item)), max(1, item.size // max(1, len(item)))) if item.ndim else [()]:
        checksum = zlib.crc32(np.ascontiguousarray(item[rows], item.dtype.newbyteorder("<")).tobytes(), checksum)
    return checksum


def add_checksums(file: h5py.File) -> None:
    names = ["/"]
    file.visit(names.append)
    file[TABLE] = np.array([(name, _checksum(file[name])) for name in names], dtype=ROW)


def verify_checksums(file: h5py.File, unread: Collection[str] = ()) -> None:
    """Verifies, within `open_hdf5`, all but the `unread` objects. Objects that users have added are ignored."""
    rows = file[TABLE][()].tolist()
    require(rows[0][0] == b"/", "its checksums are incomplete")
    for name, checksum in ((name.decode(), checksum) for name, checksum in rows):
        require(name in unread or _checksum(file[name]) == checksum, f"{name} fails its checksum")
