"""This checkout beside a released commit, on the same work in alternating fresh processes."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from harness import ENVIRONMENT, ROOT, isolated, peak_mib, table, timed

import mpimlski

RELEASE = "9540177"
REPEATS = 5
CASES = {
    "franke2d, level 12": ("franke2d", {"level": 12}),
    "franke3d, level 9": ("franke3d", {"level": 9}),
    "franke4d, level 9, SKI": ("franke4d", {"level": 9, "method": "ski"}),
    "franke3d, level 15": ("franke3d", {"level": 15}),
    "franke3d, level 7, Wendland": ("franke3d", {"level": 7, "kernel": "wendland32"}),
    "franke4d, budget 5,000": ("franke4d", {"budget": 5000}),
}


def measure(function: str, options: dict[str, Any]) -> list[float]:
    fit = mpimlski.fit
    fitting, model = timed(lambda: fit(function, **options))
    points = np.random.default_rng(0).random((20_000, len(model.inputs)))
    evaluating, values = timed(lambda: model(points))
    return [fitting, evaluating, peak_mib(), *values[:50]]


def rows(released: str) -> Iterator[list[Any]]:
    paths = (released + os.pathsep + ENVIRONMENT["PYTHONPATH"], ENVIRONMENT["PYTHONPATH"])
    for name, case in CASES.items():
        runs = []
        for path in paths * REPEATS:
            ENVIRONMENT["PYTHONPATH"] = path
            runs.append(isolated(measure, *case))
        old, new = np.min(runs[::2], axis=0), np.min(runs[1::2], axis=0)
        yield [name, *(new / old)[:3].tolist(), float(np.abs(new - old)[3:].max())]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(f"{folder}/source", filter="data")
        install = ["install", "--quiet", "--no-deps", "--target", f"{folder}/built", f"{folder}/source"]
        subprocess.run([sys.executable, "-m", "pip", *install], check=True)
        os.chdir(folder)  # or the checkout would shadow the release
        header = ["case", "fit", "evaluation", "peak memory", "largest difference in value"]
        table("This checkout over the release", header, rows(f"{folder}/built"))
