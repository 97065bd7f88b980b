"""The samples that are already known, by block. An unknown one is NaN."""

import numpy as np

from mpimlski.arrays import Blocks, Floats, Index, Ints
from mpimlski.errors import InputError
from mpimlski.grids.indices import block_size
from mpimlski.grids.nodes import NodeSet, group_by_block
from mpimlski.record import Record
from mpimlski.storage.journal import NODE, Frame


class Bank:
    def __init__(self, base: int) -> None:
        self.base = base
        self.blocks: Blocks = {}
        self.tests: dict[int, Floats] = {}
        self.outputs = 0
        """How many; 0 until a sample is known."""
        self.scalar = True

    def note_outputs(self, outputs: int, scalar: bool, where: str) -> None:
        if self.outputs not in (0, outputs):
            raise InputError(
                f"got {outputs} output(s) {where}, but {self.outputs} before; every sample needs the same number"
            )
        self.outputs, self.scalar = outputs, scalar

    def add_nodes(self, lattice: Floats, values: Floats) -> None:
        known = np.isfinite(values).all(axis=1)
        lattice, values = lattice[known], values[known]
        for index, rows, places in group_by_block(lattice, self.base):
            if index not in self.blocks:
                self.blocks[index] = self._unknown(index)
            self.blocks[index][places] = values[rows]

    def add_frames(self, frames: list[Frame]) -> None:
        if not frames:
            return
        for frame in frames:
            self.note_outputs(frame.values.shape[1], frame.scalar, "in the journal")
        keys, values = np.concatenate([f.keys for f in frames]), np.concatenate([f.values for f in frames])
        is_node = keys[:, 0] == NODE
        self.add_nodes(keys[is_node, 1:], values[is_node])
        self._add_tests(keys[~is_node, 0].astype(np.int64), values[~is_node])

    def _add_tests(self, numbers: Ints, values: Floats) -> None:
        known = ~np.isnan(values[:, 0])
        self.tests.update(zip(numbers[known].tolist(), values[known], strict=True))

    def add_record(self, record: Record) -> None:
        """A saved model's samples, without those that it filled in."""
        self.note_outputs(len(record.output_names), record.scalar, "in the saved model")
        blocks = dict(record.samples)
        for index, _, places in record.nodes.runs(record.filled):
            blocks[index] = blocks[index].copy()
            blocks[index][places] = np.nan
        if record.nodes.base != self.base:
            self.add_nodes(record.nodes.lattice(), record.nodes.join(blocks))
        else:
            for index, values in blocks.items():
                known = self.blocks.get(index)
                self.blocks[index] = values if known is None else np.where(np.isnan(known), values, known)
        if record.test_values is not None:
            self._add_tests(np.arange(len(record.test_values)), record.test_values)

    def _unknown(self, index: Index) -> Floats:
        return np.full((block_size(index, self.base), self.outputs), np.nan)

    def lookup(self, nodes: NodeSet) -> Floats | None:
        """(nodes, outputs), or None if none of them is known."""
        if not any(index in self.blocks for index in nodes.indices):
            return None
        return nodes.join({i: self.blocks[i] if i in self.blocks else self._unknown(i) for i in nodes.indices})

    def lookup_tests(self, count: int) -> Floats | None:
        unknown = np.full(self.outputs, np.nan)
        return np.array([self.tests.get(number, unknown) for number in range(count)]) if self.tests else None

    def count(self) -> int:
        return sum(int(np.count_nonzero(~np.isnan(values[:, 0]))) for values in self.blocks.values())
