"""Opening HDF5 files, and the form in which ranks hand over what is to be written to one."""

import io
import json
import mmap
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from mpimlski.arrays import Floats
from mpimlski.errors import InputError

LIBRARY_VERSIONS = ("v108", "v108")
HEAPS_WITHIN = 2**24
"""Bytes. A model's text is written before its large datasets."""
PIECE_VALUES = 2**19
SIGNATURE = b"\x89HDF\r\n\x1a\n"


Piece = tuple[str, int, Floats]
"""A dataset, a first row, and the rows."""


class Contents(NamedTuple):
    small: dict[str, np.ndarray]
    """Datasets that every rank has whole."""
    large: dict[str, tuple[int, int]]
    """The shapes of datasets of doubles, which the ranks fill in with their `pieces`."""
    pieces: Iterator[Piece]


def in_pieces(rows: range, columns: int) -> list[slice]:
    step = max(1, PIECE_VALUES // columns)
    return [slice(start, min(start + step, rows.stop)) for start in rows[::step]]


@contextmanager
def open_hdf5(path: Path, expected: str, heaps: bool = False) -> Iterator[h5py.File]:
    """Open for reading. Whatever goes wrong within becomes one message. `heaps` checks its text first."""
    try:
        with path.open("rb") as raw:
            signed = raw.read(len(SIGNATURE)) == SIGNATURE
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the name") from None
    if not signed and not h5py.is_hdf5(path):
        raise InputError(f"{path} is not an HDF5 file; give {expected}")
    try:
        with ExitStack() as stack:
            if heaps:
                _check_heaps(path)
            try:
                # Files are replaced whole, never changed, so there is nothing for a lock to protect.
                file = h5py.File(path, "r", locking=False)
            except OSError:  # as when this process has it open already, with other flags
                file = h5py.File(stack.enter_context(path.open("rb")), "r")
            yield stack.enter_context(file)
    except InputError:
        raise
    except (
        OSError,
        RuntimeError,
        KeyError,
        ValueError,
        TypeError,
        IndexError,
        AttributeError,
        ArithmeticError,
        MemoryError,
    ) as error:
        problem = "truncated" if "truncated" in str(error) else f"damaged ({str(error).strip(chr(34))})"
        raise InputError(f"{path} is {problem}; copy it again, or make it again") from None


def _check_heaps(path: Path) -> None:
    """HDF5 keeps text in heaps that have no checksum, and loops for ever on one whose sizes are damaged."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        start = -1
        while (start := data.find(b"GCOL\x01\0\0\0", start + 1, HEAPS_WITHIN)) >= 0:
            position, end = start + 16, start + int.from_bytes(data[start + 8 : start + 16], "little")
            while position + 16 <= end <= len(data):
                number, size = struct.unpack_from("<H6xQ", data, position)
                require(number or size == end - position, "its text is corrupt")
                position += 16 + -(-size // 8) * 8 if number else size
            require(position <= end <= len(data), "it is truncated, or its text is corrupt")


class _HeldErrors(io.FileIO):
    """HDF5 can crash after a failed write, as at a disk quota. It is spared the error, which is raised afterwards."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = error
            return size or 0


@contextmanager
def writing_hdf5(path: Path, mode: str) -> Iterator[h5py.File]:
    """Without locks, and in the format of HDF5 1.8, which has checksums on its own structures."""
    with _HeldErrors(path, "w+" if mode == "w" else "r+") as raw:
        try:
            with h5py.File(raw, mode, libver=LIBRARY_VERSIONS) as file:
                yield file
        finally:
            if raw.error:
                raise raw.error


def require(condition: Any, problem: str) -> None:
    """Within `open_hdf5`."""
    if not condition:
        raise ValueError(problem)


def read_array(group: Any, name: str, *shape: int | None, finite: bool = True) -> Floats:
    """A dataset of doubles with this shape, in which None is any length."""
    dataset = group[name]
    fits = dataset.ndim == len(shape) and all(n in (None, own) for n, own in zip(shape, dataset.shape, strict=True))
    require(fits, f"{name} has the wrong shape")
    array = np.asarray(dataset[()], dtype=np.float64)
    require(not finite or np.isfinite(array).all(), f"{name} holds an impossible number")
    return array


def read_rows(group: Any, name: str) -> list[tuple[Any, ...]]:
    """A table of 64-bit numbers. h5py overruns its buffer if a damaged column's type maps to a wider one."""
    dataset = group[name]
    require(all(kind.itemsize == 8 for kind, _ in dataset.dtype.fields.values()), f"{name} has the wrong columns")
    return dataset[()].tolist()


def as_dataset(document: Any) -> np.ndarray:
    """JSON as text of a fixed length, which HDF5 keeps out of its unchecked heaps."""
    return np.array(json.dumps(document).encode())


def as_document(dataset: np.ndarray) -> Any:
    return json.loads(dataset.item())
