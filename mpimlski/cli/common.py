"""What the commands share: their options, and starting up."""

import json
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from mpimlski.errors import InputError
from mpimlski.parallel import launch

if TYPE_CHECKING:
    from mpimlski.parallel.team import Team
    from mpimlski.workflow.request import Request


def option(text: str, value: str | None = None, *flags: str) -> Any:
    return Option(*flags, help=text, metavar=value, show_default=False)


ModelFile = Annotated[Path, Argument(metavar="MODEL", help="A file that `fit` wrote.", show_default=False)]
Function = Annotated[
    str | None,
    option("file.py:name, module:name, or franke2d, franke3d, franke4d, quad4d, radial3d, radial4d.", "NAME"),
]
Command = Annotated[str | None, option("A program to run per node, as in './solver {mach} {alt}'.", "TEMPLATE")]
Bounds = Annotated[str | None, option("The box: mach=0.2:0.9,alt=0:12000, or 0:1,0:1.", "BOX")]
Level = Annotated[int | None, option("Refine up to this level.", "N")]
Budget = Annotated[int | None, option("Refine adaptively, with at most so many samples.", "N")]
Tol = Annotated[float | None, option("Stop at this estimated RMS error over standard deviation.", "ERROR")]
Method = Annotated[str | None, option("mlski (default), ski, or on full grids mlrbf, rbf.", "NAME")]
Kernel = Annotated[str | None, option("gaussian (default), wendland32, imq, mq, matern32, matern52.", "NAME")]
Shape = Annotated[str | None, option("The shape parameter; one per level with commas; or auto.", "C")]
ShapeK = Annotated[float | None, option("Take the shape from the paper's rule with this K.", "K")]
StartLevel = Annotated[int | None, option("The first level to fit.", "N")]
Grid = Annotated[str | None, option("paper (default), or centre (default with --budget).", "NAME")]
Spacing = Annotated[str | None, option("uniform (default), or chebyshev (default with --budget).", "NAME")]
TestPoints = Annotated[int | None, option("Measure the error at so many extra Halton points.", "N")]
Inputs = Annotated[str | None, option("The table's input columns in order, by name or number.", "A,B")]
Outputs = Annotated[str | None, option("Names for the outputs; with a table, its output columns.", "A,B")]
Decimal = Annotated[str | None, option("point or comma, for a table that could be either.", "MARK")]
Encoding = Annotated[str | None, option("The table's code page, such as cp1251.", "NAME")]
LaterWins = Annotated[bool, option("Of conflicting rows, take the later one.", None, "--later-wins")]
MemoryLimit = Annotated[float | None, option("GiB that a rank may use, in place of the detected limit.", "GIB")]
Overwrite = Annotated[bool, option("Replace an existing output.", None, "--overwrite")]
TableOutput = Annotated[
    Path | None,
    option("A .csv, .npy or .h5 file. Default: CSV on standard output.", "FILE", "-o", "--output"),
]
AsJson = Annotated[bool, option("Print JSON.", None, "--json")]


def start() -> "Team":
    """Join the other ranks, if there are any. Call it before anything imports NumPy."""
    comm = launch.world()
    from mpimlski.parallel.team import MpiTeam, Team

    return Team() if comm is None else MpiTeam(comm)


def request_from(context: Context, *own: str) -> "Request":
    """The command's options, without its `own`. Files after --data are further tables, as a shell pattern gives."""
    from mpimlski.workflow.request import Request

    options = {name: value for name, value in context.params.items() if name not in own and value is not False}
    if context.args and not options.get("data"):
        raise InputError(f"unexpected argument {context.args[0]!r}; quote a value that has spaces, or see --help")
    if context.args and len(options["data"]) > 1 and options.get("later_wins"):
        raise InputError("the order of the tables is unclear; give --data once before all of them, or before each")
    return Request.from_options(options | {"data": [*options.get("data", ()), *context.args] or None})


def check_output(path: Path | None, overwrite: bool, team: "Team", *inputs: Any) -> None:
    from mpimlski.storage.atomic import check_target

    def check() -> None:
        assert path is not None
        if any(os.path.realpath(path) == os.path.realpath(source) for source in inputs):
            raise InputError(f"{path} is an input too; write to another name")
        check_target(path, overwrite)

    if path is not None:
        team.on_root(check)


def print_json(document: Any) -> None:
    print(json.dumps(_plain(document), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    """JSON has no NaN, so an unknown number becomes null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
