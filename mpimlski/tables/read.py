"""The one table reader. A file's first bytes decide its format, not its name."""

import os
from pathlib import Path

from mpimlski.errors import InputError
from mpimlski.files.hdf5 import SIGNATURE
from mpimlski.tables.binary import NPY_SIGNATURE, read_hdf5, read_npy
from mpimlski.tables.table import Table
from mpimlski.tables.text import read_text

DECIMAL_MARKS = {"point": ".", "comma": ","}


def read_table(path: str | os.PathLike[str], decimal: str | None = None, encoding: str | None = None) -> Table:
    path = Path(path)
    mark = decimal and DECIMAL_MARKS[decimal]
    try:
        with path.open("rb") as file:
            start = file.read(len(SIGNATURE))
            if start.startswith(NPY_SIGNATURE):
                return read_npy(path)
            return read_hdf5(path) if start == SIGNATURE else read_text(path, start + file.read(), mark, encoding)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the name") from None
