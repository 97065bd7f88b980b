"""From a question's options to the saved model and its answer."""

from mpimlski.goals.answer import Answer
from mpimlski.goals.goal import GoalFactory
from mpimlski.methods.learned.record import LearnedRecord
from mpimlski.options.question import QuestionOptions
from mpimlski.parallel.team import Team
from mpimlski.report.report import Report
from mpimlski.run.fit import run_fit


def run_question(
    options: QuestionOptions, team: Team, report: Report, goal_for: GoalFactory
) -> tuple[LearnedRecord, Answer]:
    """Every rank gets both whole. The answer's `failure` is left to the caller."""
    record = run_fit(options, team, report, goal_for)
    answer = Answer.of(record)
    assert isinstance(record, LearnedRecord)
    assert answer is not None
    report.say("\n" + answer.text())
    for text in answer.warnings:
        report.warn(text)
    return record, answer
