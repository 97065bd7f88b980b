"""Append-only files of finished samples, one per rank and run.

A file is a series of frames. Each has a header (a marker, rows, inputs, outputs, whether the function is scalar,
a CRC-32) and then rows of little-endian doubles: a test point's number or -1, lattice coordinates, values.
A frame that a crash has torn fails its checksum, and can only be a file's last.
"""

import os
import struct
import uuid
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.storage.atomic import sync, writing

HEADER = struct.Struct("<4sIIIII")
MARKER = b"MLS1"
NODE = -1


@dataclass(frozen=True)
class Frame:
    keys: Floats
    """(rows, 1 + inputs)."""
    values: Floats
    scalar: bool


class Journal:
    def __init__(self, folder: Path) -> None:
        self._path = folder / f"samples-{uuid.uuid4().hex[:12]}.journal"

    def append(self, frame: Frame) -> None:
        """Returns once the samples are on the disk."""
        body = np.column_stack([frame.keys, frame.values]).astype("<f8").tobytes()
        sizes = (len(frame.keys), frame.keys.shape[1] - 1, frame.values.shape[1])
        with writing(self._path, "earlier samples are safe: free some space, then --resume"):
            is_new = not self._path.exists()
            with self._path.open("ab") as file:
                file.write(HEADER.pack(MARKER, *sizes, frame.scalar, zlib.crc32(body)) + body)
                file.flush()
                os.fsync(file.fileno())
            if is_new:
                sync(self._path.parent)


def journal_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("samples-*.journal"))


def read_journal(path: Path) -> Iterator[Frame]:
    """The intact frames. After damage it carries on at the next marker."""
    data, start = path.read_bytes(), 0
    while 0 <= (start := data.find(MARKER, start)) <= len(data) - HEADER.size:
        _, rows, inputs, outputs, scalar, checksum = HEADER.unpack_from(data, start)
        size = 8 * rows * (1 + inputs + outputs)
        body = data[start + HEADER.size : start + HEADER.size + size]
        if size and len(body) == size and zlib.crc32(body) == checksum:
            table = np.frombuffer(body, "<f8").reshape(rows, -1)
            yield Frame(table[:, : 1 + inputs], table[:, 1 + inputs :], bool(scalar))
            start += HEADER.size + size
        else:
            start += 1
