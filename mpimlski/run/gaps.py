"""Ending a run that lacks samples, and writing out which."""

from mpimlski.arrays import Floats
from mpimlski.errors import InputError, MpimlskiError, Stopped
from mpimlski.inputs.box import Box
from mpimlski.parallel.team import Team
from mpimlski.run.output import Output
from mpimlski.sources.sampler import Sampler
from mpimlski.sources.source import Source
from mpimlski.tables.write import write_table

LISTED_FAILURES = 10


def failure_error(sampler: Sampler, source: Source, output: Output | None, kept: str, can_fill: bool) -> MpimlskiError:
    """The error that ends a run with failed samples. Writes them all beside the journal."""
    lines = sampler.failures
    more = f"  and {sampler.failed - LISTED_FAILURES:,} more" if sampler.failed > LISTED_FAILURES else ""
    if output:
        output.list_failures(lines, add=False)
        more += f", listed in {output.folder.failures}" * bool(more)
    mend = "mend the cause and add --resume to retry just these" if output else "mend the cause"
    listing = "\n".join([*(f"  {line}" for line in lines[:LISTED_FAILURES]), *filter(None, [more])])
    kind = MpimlskiError if source.origin.kind == "command" else InputError
    return kind(f"{sampler.failed:,} sample(s) failed:\n{listing}\n{kept}{mend}" + ", or use --fill-failed" * can_fill)


def missing_error(points: Floats, box: Box, output: Output | None, team: Team, kept: str) -> MpimlskiError:
    """The error that ends a run whose tables lack nodes. Writes them out for the user to run."""
    where = f"the first is {box.describe(points[0])}"
    if output:
        path = output.path.with_name(f"{output.path.stem}.missing.csv")
        write_table(path, box.all_names, len(points), box.with_fixed(points).__getitem__, team)
        where += f", and all are in {path}"
    if kept:
        return Stopped(
            f"{kept}the next round needs {len(points):,} node(s): {where}; "
            "run them, add their table to --data, and --resume"
        )
    return InputError(
        f"{len(points):,} node(s) have no result: {where}; run them and add their table to --data, or use "
        "--fill-failed, or a lower --level; for data that lies elsewhere use --method learned, or --resample"
    )
