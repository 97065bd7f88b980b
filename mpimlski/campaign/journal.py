"""Append-only files of finished samples, one per rank and run.

A file is a series of frames. Each has a header (a marker, rows, inputs, outputs, whether the function is scalar,
a CRC-32) and then rows of little-endian doubles: a point, and its values.
A frame that a crash has torn fails its checksum, and can only be a file's last.
"""

import json
import os
import struct
import uuid
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.files.atomic import confirm_claim, replacing, sync, writing
from mpimlski.inputs.box import Box
from mpimlski.samples import Samples, Sites

HEADER = struct.Struct("<4sIIIII")
NAMES = "outputs.json"
KINDS = ("samples", "failed")
MARKER = b"MLS"
POINT_ROWS, LATTICE_ROWS = b"MLS2", b"MLS1"
"""Rows of format 1 start with a test point's number or -1, and give a node by its lattice coordinates."""


class Frame(NamedTuple):
    marker: bytes
    keys: Floats
    values: Floats
    scalar: bool


class Journal:
    def __init__(self, folder: Path) -> None:
        self._samples, self._failures = (folder / f"{kind}-{uuid.uuid4().hex[:12]}.journal" for kind in KINDS)

    def append(self, points: Floats, values: Floats, scalar: bool) -> None:
        """Returns once the samples are on the disk."""
        self._write(self._samples, points, values, scalar)

    def note_names(self, names: tuple[str, ...]) -> None:
        with replacing(self._samples.with_name(NAMES)) as temporary:
            temporary.write_text(json.dumps(names))

    def append_failures(self, points: Floats) -> None:
        self._write(self._failures, points, points[:, :0], True)

    def _write(self, path: Path, points: Floats, values: Floats, scalar: bool) -> None:
        body = np.column_stack([points, values]).astype("<f8").tobytes()
        sizes = struct.pack("<IIII", *points.shape, values.shape[1], scalar)
        confirm_claim(path)
        with writing(path, "earlier samples are safe: free some space, then --resume"):
            is_new = not path.exists()
            with path.open("ab") as file:
                file.write(
                    HEADER.pack(POINT_ROWS, *points.shape, values.shape[1], scalar, _checksum(POINT_ROWS, sizes, body))
                    + body
                )
                file.flush()
                os.fsync(file.fileno())
            if is_new:
                sync(path.parent)


def _checksum(marker: bytes, sizes: bytes, body: bytes | memoryview) -> int:
    """Format 1 left its sizes out."""
    return zlib.crc32(body, 0 if marker == LATTICE_ROWS else zlib.crc32(marker + sizes))


def journal_files(folder: Path, kind: str = KINDS[0]) -> list[Path]:
    return sorted(folder.glob(f"{kind}-*.journal"))


def read_journal(path: Path) -> Iterator[Frame]:
    """The intact frames. After damage it carries on at the next marker."""
    data, start = path.read_bytes(), 0
    while 0 <= (start := data.find(MARKER, start)) <= len(data) - HEADER.size:
        marker, rows, inputs, outputs, scalar, checksum = HEADER.unpack_from(data, start)
        inputs += marker == LATTICE_ROWS
        size = 8 * rows * (inputs + outputs)
        body = memoryview(data)[start + HEADER.size : start + HEADER.size + size]
        if size and len(body) == size and _checksum(marker, data[start + 4 : start + 20], body) == checksum:
            table = np.frombuffer(body, "<f8").reshape(rows, -1)
            yield Frame(marker, table[:, :inputs], table[:, inputs:], bool(scalar))
            start += HEADER.size + size
        else:
            start += 1


def journalled_samples(frames: list[Frame], box: Box, place_nodes: Callable[[Floats], Floats]) -> Iterator[Samples]:
    frames = [frame for frame in frames if frame.keys.shape[1] == box.dimension + (frame.marker == LATTICE_ROWS)]
    for marker, outputs, scalar in sorted({(frame.marker, frame.values.shape[1], frame.scalar) for frame in frames}):
        alike = [
            frame
            for frame in frames
            if (frame.marker, frame.values.shape[1], frame.scalar) == (marker, outputs, scalar)
        ]
        keys = np.concatenate([frame.keys for frame in alike])
        if marker == LATTICE_ROWS:
            is_node, keys = keys[:, 0] < 0, keys[:, 1:]
            keys[is_node], keys[~is_node] = place_nodes(keys[is_node]), box.from_unit(keys[~is_node])
        yield Samples(Sites.at(keys), np.concatenate([frame.values for frame in alike]), scalar)
