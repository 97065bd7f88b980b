"""mpimlski calibrate"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context

from mpimlski.cli import common, question
from mpimlski.options import QUESTION
from mpimlski.options.calibrate import CalibrateOptions

if TYPE_CHECKING:
    from mpimlski.goals.answer import Answer
    from mpimlski.methods.record import Record

SampleTable = Annotated[
    Path | None,
    common.option("Write the posterior's samples: .csv, .npy or .h5.", "FILE", "--samples", group=QUESTION.title),
]


@common.with_options(*CalibrateOptions.flags(), declared=CalibrateOptions)
def calibrate(
    context: Context,
    output: common.ModelOutput = Path("model.h5"),
    samples: SampleTable = None,
    picture: question.Picture = None,
    as_json: common.AsJson = False,
    quiet: common.Quiet = False,
    trial: common.Trial = False,
    **given: Any,
) -> None:
    """Find the inputs that explain measurements, and how well those determine them."""
    team = common.start()
    from mpimlski.report.pictures.calibration import draw_calibration
    from mpimlski.run.calibration import prepare
    from mpimlski.tables.read import as_list
    from mpimlski.tables.write import write_table

    options, goal_for = prepare(common.options_from(context, given | {"output": output}, CalibrateOptions), team)
    tables = [table for table in (*as_list(options.measured), *as_list(options.data)) if isinstance(table, str)]
    common.check_output(samples, options.overwrite or options.resume, team, options.output, *tables)

    def write_samples(record: "Record", answer: "Answer") -> None:
        if samples is not None and not answer.failure:
            rows = answer.arrays["samples"]
            write_table(samples, record.box.names, len(rows), rows.__getitem__, team, levels=record.box.levels)
            if team.is_root and not (quiet or as_json):
                print(f"wrote {samples}")

    question.ask(
        options,
        team,
        goal_for,
        draw_calibration,
        picture=picture,
        as_json=as_json,
        quiet=quiet,
        trial=trial,
        also=write_samples,
    )
