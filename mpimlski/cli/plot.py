"""mpimlski plot"""

from pathlib import Path
from typing import Annotated

from mpimlski.cli import common
from mpimlski.cli.common import option


def plot(
    model: common.ModelFile,
    output: Annotated[
        Path | None, option("A .png, .pdf or .svg file. Default: beside the model.", "FILE", "-o", "--output")
    ] = None,
    inputs: Annotated[str | None, option("The two inputs to draw. Default: the most important.", "A,B")] = None,
    show: Annotated[str | None, option("The output to draw. Default: the first.", "NAME")] = None,
    overwrite: common.Overwrite = False,
) -> None:
    """Draw a model's convergence, nodes, slices and load per rank."""
    team = common.start()
    from mpimlski.model.model import load
    from mpimlski.model.pictures import canvas
    from mpimlski.model.pictures.overview import draw_overview

    path = output or model.parent / f"{model.stem}.png"
    common.check_output(path, overwrite, team, model)

    def draw() -> None:
        canvas.check_format(path)
        canvas.save(draw_overview(load(model), inputs, show), path)
        print(f"wrote {path}")

    team.on_root(draw)
