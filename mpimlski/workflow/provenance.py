"""Whether saved samples belong to the problem at hand."""

from pathlib import Path

from mpimlski.errors import InputError
from mpimlski.grids.box import Box
from mpimlski.log import Log
from mpimlski.record import Origin
from mpimlski.workflow.problem import Problem

START_AGAIN = "choose another --output, or start again with --overwrite"


def check_box(place: Path, saved: Box, box: Box) -> None:
    if saved.bounds != box.bounds:
        raise InputError(f"the samples in {place} are for the bounds {saved}, not {box}; {START_AGAIN}")
    if saved.spacing != box.spacing:
        raise InputError(
            f"the samples in {place} have {saved.spacing} spacing, not {box.spacing}; "
            f"give --spacing {saved.spacing}, or {START_AGAIN}"
        )


def check_origin(place: Path, saved: Origin, saved_box: Box, problem: Problem, had_failures: bool, log: Log) -> None:
    """Changed code passes, with a warning, only after failures: mending them is the reason to resume."""
    new, old_names, names = problem.origin, saved_box.names, problem.box.names
    mend = f"add --same-function if it gives the same results, or {START_AGAIN}"
    if (saved.kind, saved.name) != (new.kind, new.name):
        difference = f"from the {saved.kind} {saved.name!r}, not the {new.kind} {new.name!r}"
        raise InputError(f"the samples in {place} are {difference}; {mend}")
    if old_names != names and set(old_names) == set(names):
        difference = f"for the inputs {', '.join(old_names)}, not {', '.join(names)}"
        raise InputError(f"the samples in {place} are {difference}; {mend}")
    if saved.digest != new.digest:
        changed = f"the code of {new.name!r} has changed since the samples in {place} were taken"
        if not had_failures:
            raise InputError(f"{changed}; {mend}")
        log.warn(f"{changed}; taking that for a mend of the failures, and keeping the samples")
