"""mpimlski risk"""

from functools import partial
from pathlib import Path
from typing import Any

from typer import Context

from mpimlski.cli import common, question
from mpimlski.options.risk import RiskOptions


@common.with_options(*RiskOptions.flags(), declared=RiskOptions)
def risk(
    context: Context,
    output: common.ModelOutput = Path("model.h5"),
    picture: question.Picture = None,
    as_json: common.AsJson = False,
    quiet: common.Quiet = False,
    trial: common.Trial = False,
    **given: Any,
) -> None:
    """Find the probability of failure under the inputs' distributions."""
    team = common.start()
    from mpimlski.goals.risk.goal import FailureProbability
    from mpimlski.report.pictures.risk import draw_risk

    options = common.options_from(context, given | {"output": output}, RiskOptions)
    goal_for = partial(FailureProbability, fails_if=options.fails_if or ())
    question.ask(options, team, goal_for, draw_risk, picture=picture, as_json=as_json, quiet=quiet, trial=trial)
