"""mpimlski optimize"""

from functools import partial
from pathlib import Path
from typing import Any

from typer import Context

from mpimlski.cli import common, question
from mpimlski.options.optimize import OptimizeOptions


@common.with_options(*OptimizeOptions.flags("tol"), declared=OptimizeOptions)
def optimize(
    context: Context,
    output: common.ModelOutput = Path("model.h5"),
    picture: question.Picture = None,
    as_json: common.AsJson = False,
    quiet: common.Quiet = False,
    trial: common.Trial = False,
    **given: Any,
) -> None:
    """Find the best design in the fewest runs."""
    team = common.start()
    from mpimlski.goals.optimum.aim import Aim
    from mpimlski.goals.optimum.goal import BestDesign
    from mpimlski.report.pictures.optimum import draw_optimum

    options = common.options_from(context, given | {"output": output}, OptimizeOptions)
    question.ask(
        options,
        team,
        partial(BestDesign, options=options),
        lambda record, answer: draw_optimum(Aim.parse(options, record.box, record.output_names), record, answer),
        picture=picture,
        as_json=as_json,
        quiet=quiet,
        trial=trial,
    )
