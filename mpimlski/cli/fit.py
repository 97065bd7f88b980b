"""mpimlski fit"""

import signal
from pathlib import Path
from typing import Annotated

from typer import Context

from mpimlski.cli import common
from mpimlski.cli.common import option


def fit(
    context: Context,
    output: Annotated[Path, option("The model file. Default: model.h5.", "FILE", "-o", "--output")] = Path("model.h5"),
    function: common.Function = None,
    command: common.Command = None,
    data: Annotated[list[Path] | None, option("One or more tables of results.", "FILE...")] = None,
    bounds: common.Bounds = None,
    outputs: common.Outputs = None,
    level: common.Level = None,
    budget: common.Budget = None,
    tol: common.Tol = None,
    method: common.Method = None,
    kernel: common.Kernel = None,
    shape: common.Shape = None,
    shape_k: common.ShapeK = None,
    start_level: common.StartLevel = None,
    grid: common.Grid = None,
    spacing: common.Spacing = None,
    test_points: common.TestPoints = None,
    pointwise: Annotated[bool, option("The function takes one point at a time.", None, "--pointwise")] = False,
    batch: Annotated[int | None, option("Points per call of the function.", "N")] = None,
    result_file: Annotated[str | None, option("Read the command's results from this file.", "NAME")] = None,
    timeout: Annotated[float | None, option("Kill a run of the command after so long.", "SECONDS")] = None,
    retries: Annotated[int | None, option("Run a failed command again, so many times.", "N")] = None,
    inputs: common.Inputs = None,
    later_wins: common.LaterWins = False,
    resample: Annotated[bool, option("Interpolate tables that are not at our nodes.", None, "--resample")] = False,
    decimal: common.Decimal = None,
    encoding: common.Encoding = None,
    fill_failed: Annotated[bool, option("Fill failed nodes from the coarser model.", None, "--fill-failed")] = False,
    resume: Annotated[bool, option("Reuse the samples and levels of earlier runs.", None, "--resume")] = False,
    same_function: Annotated[
        bool, option("Resume although the function or command has changed.", None, "--same-function")
    ] = False,
    overwrite: common.Overwrite = False,
    max_time: Annotated[str | None, option("Save and exit with 75 after 90s, 30m, 2h or 1:30:00.", "TIME")] = None,
    writer: Annotated[str | None, option("auto (default), mpio or rank0.", "NAME")] = None,
    memory_limit: common.MemoryLimit = None,
    quiet: Annotated[bool, option("Print only warnings and errors.", None, "-q", "--quiet")] = False,
) -> None:
    """Fit a surrogate to a function, a command or tables, and save it."""
    team = common.start()
    from mpimlski.log import Log
    from mpimlski.workflow.fit import run_fit

    # Slurm's warning may come just after the model is saved, and must not turn success into a failure.
    signal.signal(signal.SIGUSR1, lambda *_: None)
    run_fit(common.request_from(context, "quiet"), team, Log(team.is_root, verbose=not quiet))
