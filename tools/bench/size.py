"""Time and memory of Gaussian fits on one core with the samples given, and the plan's memory estimate."""

import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from harness import isolated, launch, peak_mib, table, timed

import mpimlski
from mpimlski.sources.builtin import BUILTIN
from mpimlski.tables.read import read_table

LAST_ROWS = (
    ("franke2d", {"level": 12}),
    ("franke3d", {"level": 10, "shape_k": 3}),
    ("quad4d", {"level": 9, "shape_k": 3, "method": "ski"}),
    ("franke3d", {"level": 8, "shape_k": 1}),
)
PLANNED = (
    "franke3d --level 8", "franke3d --level 16", "franke2d --level 19", "franke4d --level 13 --shape-k 3",
    "franke4d --level 14 --grid centre", "franke4d --level 11 --method ski", "franke3d --level 8 --method mlrbf",
    "franke2d --level 13 --kernel imq", "franke3d --level 5 --kernel imq --method rbf",
    "franke3d --level 9 --kernel wendland32", "franke4d --budget 50000",
)  # fmt: skip


def sample(case: str, level: int, path: str) -> bool:
    function, dimension = BUILTIN[case]
    np.save(path, function(mpimlski.nodes([(0, 1)] * dimension, level=level)))
    return True


def fit_given(case: str, options: dict[str, Any], path: str) -> tuple[int, float, float]:
    samples, fit = np.load(path), mpimlski.fit
    return len(samples), timed(lambda: fit(samples, [(0, 1)] * BUILTIN[case][1], **options))[0], peak_mib()


def fits(folder: str) -> Iterator[list[Any]]:
    for case, options in (*LAST_ROWS, *(("franke3d", {"level": level}) for level in (13, 16))):
        isolated(sample, case, options["level"], f"{folder}/samples.npy")
        runs = [isolated(fit_given, case, options, f"{folder}/samples.npy") for _ in range(3)]
        yield [case, ", ".join(f"{name} {value}" for name, value in options.items()), *min(runs)]


def evaluations(folder: str) -> Iterator[list[Any]]:
    launch(["mpimlski", "fit", "--function", "franke3d", "--level", 7], cwd=folder)
    for count in (10**6, 10**7):
        np.save(f"{folder}/points.npy", np.random.default_rng(0).random((count, 3)))
        yield [count, *isolated(evaluate_files, folder)]


def evaluate_files(folder: str) -> tuple[float, float]:
    from mpimlski.cli.main import app

    arguments = ["eval", f"{folder}/model.h5", f"{folder}/points.npy", "-o", f"{folder}/values.npy", "--overwrite"]
    return timed(lambda: app(arguments, standalone_mode=False))[0], peak_mib()


def readings(folder: str) -> Iterator[list[Any]]:
    path = Path(folder, "table.csv")
    np.savetxt(path, np.random.default_rng(0).random((10**6, 4)), "%.15e", ",", header="a,b,c,y", comments="")
    clean = path.read_text()
    variants = {
        "plain CSV": clean.encode(),
        "UTF-16, semicolons, decimal commas": clean.replace(",", ";").replace(".", ",").encode("utf-16"),
        "aligned, Fortran exponents": clean.replace(",", "   ").replace("e", "D").encode(),
    }
    loadtxt = timed(lambda: np.loadtxt(path, delimiter=",", skiprows=1))[0]
    for name, content in variants.items():
        path.write_bytes(content)
        started = time.perf_counter()
        assert read_table(path).rows == 10**6
        yield [name, (seconds := time.perf_counter() - started), seconds / loadtxt]


def plans(folder: str) -> Iterator[list[Any]]:
    for options in PLANNED:
        row: list[Any] = [f"`{options}`"]
        for ranks in (1, 2):
            arguments = ["--function", *options.split(), "--overwrite"]
            planned = json.loads(launch(["mpimlski", "plan", "--json", "-n", ranks, *arguments]))["memory_per_rank"]
            launch(["mpimlski", "fit", *arguments], ranks, cwd=folder)
            loads = json.loads(launch(["mpimlski", "info", "--json", "model.h5"], cwd=folder))["ranks"]
            measured = max(load["peak_bytes"] for load in loads)
            row += [measured / 2**20, planned / measured]
        yield row


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        table("Fits", ["function", "options", "nodes", "seconds", "peak MiB"], fits(scratch))
        table("`eval` from .npy to .npy, franke3d level 7", ["points", "seconds", "peak MiB"], evaluations(scratch))
        table(
            "Reading a million rows of four numbers",
            ["file", "seconds", "over np.loadtxt on the plain file"],
            readings(scratch),
        )
        table(
            "Memory per rank",
            ["fit", "1 rank, MiB", "plan over that", "2 ranks, MiB", "plan over that"],
            plans(scratch),
        )
