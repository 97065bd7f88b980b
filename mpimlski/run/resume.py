"""Taking over what earlier runs left in an output: their samples, their failures and their models."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.campaign.journal import Journal, journal_files, journalled_samples, read_journal
from mpimlski.campaign.provenance import MEND, START_AGAIN, check_provenance, claims_on
from mpimlski.campaign.store import SampleStore, has_failed
from mpimlski.campaign.work_folder import Manifest, WorkFolder
from mpimlski.errors import InputError
from mpimlski.files.atomic import writing
from mpimlski.methods.grid.layout.nodes import group_by_block
from mpimlski.methods.grid.layout.spacing import Spacing
from mpimlski.methods.method import Problem
from mpimlski.model.reader import model_identifier, read_record
from mpimlski.options import Options
from mpimlski.parallel.team import Team
from mpimlski.report.report import Report
from mpimlski.run.stores import new_store
from mpimlski.samples import Samples, Sites
from mpimlski.sources.source import Source
from mpimlski.tables.table import default_outputs


class Resumption:
    """Every method is collective."""

    def __init__(
        self, folder: WorkFolder, problem: Problem, source: Source, options: Options, team: Team, report: Report
    ) -> None:
        self._folder, self._problem, self._source = folder, problem, source
        self._options, self._team, self._report = options, team, report
        self._present = team.on_root(lambda: model_identifier(folder.model))
        self._earlier, self._journals = team.on_root(lambda: (folder.read_manifest(), journal_files(folder.path)))
        self._is_given_up = bool(self._earlier and self._earlier.replaced_model == self._present)
        paths = team.on_root(
            lambda: [p for p in (folder.checkpoint, folder.model)[: 2 - self._is_given_up] if p.exists()]
        )
        with team.together():
            self.models = {path: read_record(path, coefficients=False) for path in paths}
        self.journal_is_foreign = False
        """It holds another source's samples, and stays as it is."""

    def new_store(self) -> SampleStore:
        return new_store(self._problem, self._source, Journal(self._folder.path), self._options.missing)

    def recover(self, wanted: Manifest) -> SampleStore:
        """The store with the earlier samples in it. The folder then belongs to `wanted`."""
        team, folder, source, model = self._team, self._folder, self._source, self.models.get(self._folder.model)
        store, earlier = self.new_store(), self._earlier
        if source.can_run:
            team.on_root(lambda: check_provenance(folder, wanted, model, self._options.same_function, self._report))
        given_up = self._present * self._is_given_up
        manifest = replace(wanted, replaced_model=given_up, accepted_model="" if given_up else self._present)
        if not source.can_run or source.origin.kind == "resample":
            self.journal_is_foreign = bool(earlier and self._journals)
            team.on_root(lambda: folder.open(earlier if earlier and self._journals else manifest))
            return store
        manifest = replace(manifest, spacing=earlier.spacing) if earlier and self._journals else manifest
        origins = [claim.origin for claim in team.on_root(lambda: claims_on(folder, model)).values()]
        saved = self._saved_samples(manifest.spacing)
        is_mended = any(
            (origin.name, origin.digest) != (source.origin.name, source.origin.digest) for origin in origins
        )
        other = next((origin for origin in origins if origin.reading != source.origin.reading), None)
        if (
            other
            and source.origin.kind == "command"
            and (again := self._read_again(saved, manifest, bool(other.reading)))
        ):
            return again
        names = [record.output_names for record in self.models.values()]
        names += filter(None, [team.on_root(folder.read_output_names)])
        self._fill(store, saved, [own for own in names if own != default_outputs(len(own))], is_mended)
        if other and store.outputs and not self._options.same_function:
            points, values = store.everything(Sites.at(np.zeros((0, wanted.box.dimension))))
            known = ~has_failed(values)
            if known.any() and (doubt := team.on_root(lambda: source.doubts(other, points[known], values[known]))):
                raise InputError(f"the saved samples of {source.origin.name!r} were taken another way: {doubt}; {MEND}")
        team.on_root(lambda: folder.open(manifest))
        if count := store.count():
            self._report.say(f"resuming with {count:,} saved samples")
        return store

    def _saved_samples(self, spacing: str) -> list[Samples]:
        team, problem = self._team, self._problem
        with team.together(), writing(self._folder.path):
            frames = [frame for path in self._journals[team.rank :: team.size] for frame in read_journal(path)]
        saved = [samples for record in self.models.values() for samples in record.results()]
        if any(record.box.logarithmic != problem.box.logarithmic for record in self.models.values()):
            saved = [replace(own, sites=replace(own.sites, design="")) for own in saved]  # its numbering is another
        return saved + list(
            journalled_samples(team.concatenate(frames), problem.box, lambda t: _place(problem, spacing, t))
        )

    def _fill(self, store: SampleStore, saved: list[Samples], names: list[tuple[str, ...]], is_mended: bool) -> None:
        """Failures count only for the source that had them."""
        if names and self._source.output_names not in (None, names[-1]) and not self._options.same_function:
            raise InputError(
                f"the saved samples are of the outputs {', '.join(names[-1])}, not "
                f"{', '.join(self._source.output_names or ())}; "
                f"add --same-function if only their names have changed, or {START_AGAIN}"
            )
        if names and saved and not self._source.output_names:
            store.note_outputs(len(names[-1]), saved[0].scalar, "in the saved samples", names[-1])
        for samples in saved:
            if not (is_mended and np.isnan(samples.values).all()):
                store.add(samples, "in the saved samples")
        failed = self._team.on_root(lambda: self._failed_points(forget=is_mended or not store.outputs))
        if len(failed):
            store.add(Samples(Sites.at(failed), np.full((len(failed), store.outputs), np.nan), store.scalar), "")

    def _failed_points(self, forget: bool = False) -> Floats:
        dimension = self._problem.box.dimension
        with writing(self._folder.path):
            for path in journal_files(self._folder.path, "failed") * forget:
                path.unlink()
            frames = [frame for path in journal_files(self._folder.path, "failed") for frame in read_journal(path)]
        return np.concatenate([np.zeros((0, dimension)), *(f.keys for f in frames if f.keys.shape[1] == dimension)])

    def _read_again(self, saved: list[Samples], manifest: Manifest, is_other: bool) -> SampleStore | None:
        """A command's finished runs, from their folders. None if the saved samples may stand as they are.

        Without `is_other` the samples are of format 1, which did not say how they were read.
        """
        team, folder, source = self._team, self._folder, self._source
        had_result = dict.fromkeys(map(bytes, team.on_root(self._failed_points)), False)
        for samples in saved:
            for point, failed in zip(samples.sites.all_points(), has_failed(samples.values), strict=True):
                had_result[bytes(point)] = had_result.get(bytes(point), False) or not failed
        points = np.frombuffer(b"".join(had_result)).reshape(len(had_result), self._problem.box.dimension)
        with team.together(), writing(folder.runs):
            own = [
                (point, source.read_again(point, had_result[bytes(point)])) for point in points[team.rank :: team.size]
            ]
        outcomes = team.concatenate(own)
        if lost := sum(outcome is None for _, outcome in outcomes):
            if is_other and not self._options.same_function:
                raise InputError(
                    f"the saved samples were read another way, and the folders of {lost:,} of their runs are gone; "
                    f"read them as before, or {MEND}"
                )
            return None
        store, good = self.new_store(), []
        for point, outcome in outcomes:
            if outcome and outcome.values is not None:
                good.append((point, store.align(outcome.values, outcome.scalar, outcome.names, "in a saved run")))

        def replace_samples() -> None:
            # At each step, a kill leaves a folder whose reading differs, and the points to read again.
            store.keep_failures(points)
            folder.open(
                replace(manifest, origin=replace(manifest.origin, reading="unfinished"), replaced_model=self._present)
            )
            folder.set_samples_aside()
            if good:
                store.keep(
                    np.array([point for point, _ in good]), np.concatenate([row for _, row in good]), store.scalar
                )
            folder.open(replace(manifest, replaced_model=self._present, accepted_model=""))

        team.on_root(replace_samples)
        self.models = {}
        if good:
            values = np.concatenate([*(row for _, row in good), np.full((len(points), store.outputs), np.nan)])
            store.add(
                Samples(Sites.at(np.concatenate([[point for point, _ in good], points])), values, store.scalar), ""
            )
        self._report.say(f"{len(good):,} of {len(points):,} earlier runs were read again from their folders")
        return store


def _place(problem: Problem, spacing: str, lattice: Floats) -> Floats:
    """The points at which nodes were sampled, from the lattice coordinates that format 1 journalled."""
    points = replace(problem.box, logarithmic=()).place_all(Spacing(spacing or "uniform").to_unit(lattice))
    if problem.perturbed:
        for index, rows, places in group_by_block(lattice, min(map(min, problem.perturbed))):
            with suppress(KeyError):
                points[rows] = problem.box.from_unit(problem.perturbed[index][places])
    return points
