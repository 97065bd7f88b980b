"""Timing in fresh processes with one thread, and printing the results as Markdown tables."""

import json
import multiprocessing
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

ENVIRONMENT = os.environ | {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "PYTHONPATH": os.pathsep.join(str(Path(__file__).resolve().parent / folder) for folder in (".", "../../tests")),
}
ROOT = Path(__file__).resolve().parents[2]


def launch(command: Sequence[Any], ranks: int | None = None, **options: Any) -> str:
    prefix = ["mpirun", "-n", ranks] if ranks else []
    arguments = list(map(str, [*prefix, *command]))
    return subprocess.run(arguments, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True, check=True, **options).stdout


def isolated(function: Callable[..., Any], *arguments: Any, ranks: int | None = None) -> Any:
    """Call a module's function in a new process, so that caches are cold and the peak memory is its own."""
    module, name = Path(function.__code__.co_filename).stem, function.__name__
    code = f"import json, sys, {module}; result = {module}.{name}(*json.loads(sys.argv[1]))"
    code += "; result is None or print(json.dumps(result))"  # ranks other than the first return None
    return json.loads(launch([sys.executable, "-c", code, json.dumps(arguments)], ranks))


def in_parallel(function: Callable[..., Any], cases: Iterable[Sequence[Any]]) -> list[Any]:
    """For figures that are not times: one process per core."""
    with multiprocessing.get_context("fork").Pool() as pool:
        return pool.starmap(function, cases, chunksize=1)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def best_of(count: int, work: Callable[[], Any]) -> float:
    return min(timed(work)[0] for _ in range(count))


def peak_mib() -> float:
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}" if value >= 0.002 or not value else f"{value:.1e}"
    return f"{value:,}" if isinstance(value, int) else str(value)
