"""Whether saved samples belong to the problem at hand."""

from pathlib import Path

from mpimlski.errors import InputError
from mpimlski.options import Options
from mpimlski.record import Record
from mpimlski.report.report import Report
from mpimlski.store.work_folder import Manifest, WorkFolder

START_AGAIN = "choose another --output, or start again with --overwrite"


def check_provenance(
    folder: WorkFolder, wanted: Manifest, model: Record | None, options: Options, report: Report
) -> None:
    manifest = folder.read_manifest() if folder.holds_work() else None
    claims = {folder.path: manifest} if manifest else {}
    if model:
        own = Manifest(model.origin, model.box, model.settings.lattice_spacing)
        _check_box(folder.model, own, wanted)
        # The folder answers for a model that its own run wrote or took over.
        if not (manifest and (model.origin == manifest.origin or model.identifier == manifest.accepted_model)):
            claims[folder.model] = own
    for place, claim in claims.items():
        _check_box(place, claim, wanted)
        if not options.same_function:
            _check_origin(place, claim, wanted, folder.failures.exists(), report)


def _check_box(place: Path, saved: Manifest, wanted: Manifest) -> None:
    if saved.box.bounds != wanted.box.bounds:
        raise InputError(f"the samples in {place} are for the bounds {saved.box}, not {wanted.box}; {START_AGAIN}")
    if saved.spacing and wanted.spacing not in (saved.spacing, ""):
        raise InputError(
            f"the samples in {place} have {saved.spacing} spacing, not {wanted.spacing}; "
            f"give --spacing {saved.spacing}, or {START_AGAIN}"
        )


def _check_origin(place: Path, claim: Manifest, wanted: Manifest, had_failures: bool, report: Report) -> None:
    """Changed code passes, with a warning, only after failures: mending them is the reason to resume."""
    saved, new, old_names, names = claim.origin, wanted.origin, claim.box.names, wanted.box.names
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
        report.warn(f"{changed}; taking that for a mend of the failures, and keeping the samples")
