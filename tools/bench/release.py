"""This checkout beside a released commit, on the same work in alternating fresh processes."""

import gc
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from harness import ENVIRONMENT, ROOT, isolated, peak_mib, table, timed

import mpimlski

RELEASE = "547ca60"
REPEATS = 5
CASES = {
    "franke2d, level 12": ("franke2d", {"level": 12}),
    "franke3d, level 9": ("franke3d", {"level": 9}),
    "franke4d, level 9, SKI": ("franke4d", {"level": 9, "method": "ski"}),
    "franke3d, level 15": ("franke3d", {"level": 15}),
    "franke3d, level 7, Wendland": ("franke3d", {"level": 7, "kernel": "wendland32"}),
    "franke3d, level 12, centre, Chebyshev": ("franke3d", {"level": 12, "grid": "centre", "spacing": "chebyshev"}),
    "franke4d, budget 5,000": ("franke4d", {"budget": 5000}),
    "franke4d, learned, 200 runs": ("franke4d", {"budget": 200, "method": "learned"}),
}


def measure(function: str, options: dict[str, Any]) -> list[float]:
    warnings.simplefilter("ignore")
    fit = mpimlski.fit
    gc.collect()  # or the collection that the imports have made due lands in one fit and not in another
    fitting, model = timed(lambda: fit(function, **options))
    points = np.random.default_rng(0).random((20_000, len(model.inputs)))
    evaluating, values = timed(lambda: model(points))
    return [fitting, evaluating, peak_mib(), *values[:50]]


def in_turn(paths: Sequence[str], *call: Any) -> list[Any]:
    results = []
    for path in paths:
        ENVIRONMENT["PYTHONPATH"] = path
        results.append(isolated(*call))
    return results


def rows(paths: list[str]) -> Iterator[list[Any]]:
    for name, case in CASES.items():
        runs = in_turn(paths * REPEATS, measure, *case)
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
        paths = [f"{folder}/built{os.pathsep}{ENVIRONMENT['PYTHONPATH']}", ENVIRONMENT["PYTHONPATH"]]
        table("This checkout over the release", header, rows(paths))
