"""Writing the tables that grid.c and learned.c read."""

import re
import textwrap
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

import mpimlski
from mpimlski.errors import InputError
from mpimlski.methods.grid.record import GridRecord
from mpimlski.methods.learned.record import LearnedRecord
from mpimlski.methods.record import Record
from mpimlski.model.points import edge_slack

MOST_NUMBERS = 20_000_000
"""Compilers need about 100 bytes for each."""
WINDOW, MIXED_GAUSSIANS, POLYNOMIALS, MIXED_POLYNOMIALS = range(4)


class _Pool:
    """One array of doubles, in which everything has an offset."""

    def __init__(self) -> None:
        self.parts: list[np.ndarray] = []
        self.size = 0

    def add(self, array: Any) -> int:
        self.parts.append(np.asarray(array, dtype=np.float64).ravel())
        self.size += len(self.parts[-1])
        if self.size > MOST_NUMBERS:
            raise InputError(f"this model has over {MOST_NUMBERS:,} numbers, too many for a C file; fit a smaller one")
        return self.size - len(self.parts[-1])


def function_prefix(path: Path) -> str:
    name = re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    return name if name[:1].isalpha() else f"model_{name}"


def c_source(record: Record, prefix: str) -> str:
    pool, box = _Pool(), record.box
    if isinstance(record, LearnedRecord):
        code, (sizes, tables) = "learned.c", _learned(record, pool)
    elif isinstance(record, GridRecord) and record.settings.basis(record.sites).is_tensor:
        code, (sizes, tables) = "grid.c", _grid(record, pool)
    else:
        raise InputError("only Gaussian grids and learned models can be exported; fit again with --kernel gaussian")
    axes = np.column_stack(
        [box.bounds, np.isin(range(box.dimension), box.logarithmic), edge_slack(box, np.dtype(float))]
    )
    sizes = {"INPUTS": box.dimension, "OUTPUTS": len(record.output_names), "AXES": pool.add(axes), **sizes}
    head, tail = (files(__package__) / "frame.c").read_text().split("/* TABLES */\n")
    return "".join(
        [
            head.replace("PREFIX", prefix).replace("VERSION", mpimlski.__version__),
            *(f"#define SURROGATE_{name} {value}\n" for name, value in sizes.items()),
            _array(f"const char *const {prefix}_input_names", map(_literal, box.names)),
            _array(f"const char *const {prefix}_output_names", map(_literal, record.output_names)),
            *(_array(f"static const long surrogate_{name}", map(str, [*table, 0])) for name, table in tables.items()),
            _array("static const double surrogate_data", map(repr, np.concatenate(pool.parts).tolist())),
            (files(__package__) / code).read_text(),
            tail.replace("PREFIX", prefix),
        ]
    )


def _array(declaration: str, items: Iterable[str]) -> str:
    listed = list(items)
    lines = (", ".join(listed[start : start + 5]) for start in range(0, len(listed), 5))
    return f"{declaration}[] = {{\n" + textwrap.indent(",\n".join(lines), "    ") + "\n};\n"


def _literal(name: str) -> str:
    """Only letters and digits stand as they are, so that no name can end the string, or form a trigraph."""
    return (
        '"'
        + "".join(
            chr(b) if chr(b).isascii() and (chr(b).isalnum() or b in b" _-") else f"\\{b:03o}" for b in name.encode()
        )
        + '"'
    )


def _grid(record: GridRecord, pool: _Pool) -> tuple[dict[str, int], dict[str, list[int]]]:
    surrogate, outputs = record.surrogate(), len(record.constant)
    bases: list[list[int]] = []
    terms, kept, raw = [], 0, 1
    for layout in surrogate.layouts:
        first = len(bases)
        for basis in layout.bases:
            axis, matrix = basis[0], basis[-1]
            if layout.is_series:
                kind, level, ghosts, reach, shape, nodes = POLYNOMIALS + (matrix is not None), 0, 0, 0, 0.0, basis[1]
            else:
                kind, (level, ghosts, reach, shape) = WINDOW + (matrix is not None), basis[1:5]
                nodes = 2**level + 1 + 2 * ghosts
            width = nodes if layout.is_series else min(nodes, 2 * reach + 2)
            columns = nodes if matrix is None else matrix.shape[1]
            bases.append([kind, axis, level, ghosts, reach, nodes, columns, kept, pool.add(shape)])
            pool.add(() if matrix is None else matrix)
            kept, raw = kept + (width if matrix is None else columns), max(raw, width)
        for coefficients, along, _ in layout.terms:
            terms += [pool.add(coefficients), len(along), *(first + number for number in along)]
    columns = outputs if surrogate.mixing is None else len(surrogate.mixing)
    sizes = {
        "BASES": len(bases),
        "TERMS": sum(len(layout.terms) for layout in surrogate.layouts),
        "KEPT": kept,
        "RAW": raw,
    }
    sizes |= {"COLUMNS": columns, "MIXING": -1 if surrogate.mixing is None else pool.add(surrogate.mixing)}
    sizes |= {"CONSTANT": pool.add(record.constant), "LOGARITHMS": pool.add(record.settings.is_logarithmic(outputs))}
    sizes |= {"CHEBYSHEV": int(record.settings.spacing.reflects)}
    return sizes, {"bases": [entry for basis in bases for entry in basis], "terms": terms}


def _learned(record: LearnedRecord, pool: _Pool) -> tuple[dict[str, int], dict[str, list[int]]]:
    rows, first, most = [], 0, 1
    for group in record.learned.groups:
        for process in group:
            p, parts, features = process.kernel.parameters, process.kernel.parts, process.embedded.features
            rows += [first, len(process.mean), *features.shape, len(p["height"]), len(parts), pool.size]
            rows += [process.kernel.is_product, parts[0].profile, parts[-1].profile]
            shares = parts[0].scales if parts[0].shares is None else parts[0].shares
            pool.add([1 / len(group), process.transform.unit, process.transform.power, parts[-1].amplitude])
            for array in (
                p["bend"],
                np.exp(p["scale"]),
                p["tilt"],
                np.c_[p["directions"], p["fronts"]].T,
                p["offset"],
                p["height"],
            ):
                pool.add(array)
            for array in (shares, parts[-1].scales, process.mean, features, process.coefficients):
                pool.add(array)
            most = max(most, features.shape[1])
        first += len(group[0].mean)
    outputs = record.learned.outputs
    sizes = {"PROCESSES": sum(map(len, record.learned.groups)), "FEATURES": most, "COLUMNS": first}
    sizes |= {"MIXING": pool.add(outputs.loadings), "CONSTANT": pool.add(outputs.offset)}
    return sizes | {"LOGARITHMS": pool.add(0 * outputs.offset)}, {"processes": list(map(int, rows))}
