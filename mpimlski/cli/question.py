"""What the commands that ask a question share."""

import signal
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from mpimlski.cli import common
from mpimlski.errors import MpimlskiError
from mpimlski.options import QUESTION
from mpimlski.options.question import QuestionOptions

if TYPE_CHECKING:
    from mpimlski.goals.answer import Answer
    from mpimlski.goals.goal import GoalFactory
    from mpimlski.methods.learned.record import LearnedRecord
    from mpimlski.parallel.team import Team

Picture = Annotated[
    Path | None, common.option("Draw the answer in a .png, .pdf or .svg file.", "FILE", "--plot", group=QUESTION.title)
]


def ask(
    options: QuestionOptions,
    team: "Team",
    goal_for: "GoalFactory",
    draw: Callable[["LearnedRecord", "Answer"], Any],
    *,
    picture: Path | None,
    as_json: bool,
    quiet: bool,
    trial: bool,
    also: Callable[["LearnedRecord", "Answer"], None] | None = None,
) -> None:
    """Run, and give the answer in every form that is asked for. `draw` returns a figure; `also` runs on every rank."""
    from mpimlski.report.pictures import canvas
    from mpimlski.report.report import Report
    from mpimlski.run.question import run_question
    from mpimlski.run.trial import run_trial

    if trial:
        return team.on_root(lambda: run_trial(options))
    if picture is not None:
        canvas.check_format(picture)
        common.check_output(picture, options.overwrite or options.resume, team, options.output)
    # Slurm's warning may come just after the model is saved, and must not turn success into a failure.
    signal.signal(signal.SIGUSR1, lambda *_: None)
    report = Report(team.is_root, verbose=not (quiet or as_json))
    record, answer = run_question(options, team, report, goal_for)
    if as_json and team.is_root:
        common.print_json(answer.document())
    if picture is not None:
        team.on_root(lambda: canvas.save(draw(record, answer), picture))
        report.say(f"wrote {picture}")
    if also:
        also(record, answer)
    if answer.failure:
        raise MpimlskiError(answer.failure)
