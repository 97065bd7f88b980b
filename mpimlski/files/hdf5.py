"""Opening HDF5 files, and the form in which ranks hand over what is to be written to one."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from mpimlski.arrays import Floats
from mpimlski.errors import InputError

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
