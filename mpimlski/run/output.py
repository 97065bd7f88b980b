"""A run's output: the model file and its work folder, with what earlier runs left in them."""

import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.errors import InputError
from mpimlski.files.atomic import check_target, remove_leftovers, replacing, writing
from mpimlski.grids.nodes import group_by_block
from mpimlski.inputs.spacing import Spacing
from mpimlski.methods.method import Problem
from mpimlski.model.reader import model_identifier, read_record
from mpimlski.model.writer import choose_writer, write_record
from mpimlski.options import Options
from mpimlski.parallel.team import Team
from mpimlski.record import Record
from mpimlski.report.report import Report
from mpimlski.samples import Samples, Sites
from mpimlski.sources.source import Source
from mpimlski.store.journal import Journal, journal_files, journalled_samples, read_journal
from mpimlski.store.provenance import check_provenance
from mpimlski.store.store import SampleStore
from mpimlski.store.work_folder import Manifest, WorkFolder

CHECKPOINT_SECONDS = 5.0
"""A model is checkpointed if more than this has passed since the last checkpoint."""


class Output:
    """Every method is collective."""

    def __init__(self, options: Options, team: Team, report: Report) -> None:
        """Finds out at once whether the output can be written."""
        assert options.output is not None
        self.path, self.writer = Path(options.output), choose_writer(options.writer, team)
        self._options, self._team, self._report = options, team, report
        team.on_root(self._check)
        self.folder = WorkFolder(self.path)
        self._saved_nodes = 0
        self._journal_is_foreign = self._model_lacks_samples = False
        self._last_checkpoint = time.monotonic()

    def _check(self) -> None:
        replaces = self._options.overwrite or self._options.resume
        check_target(self.path, replaces, "add --resume to build on its samples, or --overwrite to replace it")
        if not replaces and (folder := WorkFolder(self.path)).holds_work():
            raise InputError(f"{folder.path} holds the work of an earlier run; add --resume to use it, or --overwrite")

    def open(self, problem: Problem, source: Source) -> tuple[SampleStore, dict[Path, Record]]:
        """The store, with the earlier samples in it, and the earlier models."""
        team, folder, options = self._team, self.folder, self._options
        store = SampleStore(problem.box, source.output_names, Journal(folder.path))
        manifest = Manifest(source.origin, problem.box, problem.settings.lattice_spacing)
        present, models = team.on_root(lambda: model_identifier(self.path)), {}
        if options.resume:
            earlier, files = team.on_root(lambda: (folder.read_manifest(), journal_files(folder.path)))
            is_given_up = earlier and earlier.replaced_model == present
            paths = team.on_root(
                lambda: [p for p in (folder.checkpoint, self.path)[: 2 - bool(is_given_up)] if p.exists()]
            )
            with team.together():
                models = {path: read_record(path, coefficients=False) for path in paths}
            self._saved_nodes = models[self.path].count if self.path in models else 0
            if source.can_run:
                team.on_root(lambda: check_provenance(folder, manifest, models.get(self.path), options, self._report))
            manifest = replace(manifest, **{"replaced_model" if is_given_up else "accepted_model": present})  # type: ignore[arg-type]
            if source.can_run and source.origin.kind != "resample":
                manifest = replace(manifest, spacing=earlier.spacing) if earlier and files else manifest
                origins = [claim.origin for claim in (earlier, *models.values()) if claim]
                self._recover(store, problem, files, manifest.spacing, models, is_mended=origins[:1] != [source.origin])
            elif earlier and files:
                manifest, self._journal_is_foreign = earlier, True
        elif options.overwrite:
            team.on_root(self._start_again)
            manifest = replace(manifest, replaced_model=present)
        team.on_root(lambda: folder.open(manifest))
        return store, models

    def _start_again(self) -> None:
        if self.folder.holds_work() or self.folder.runs.exists():
            self._report.say(f"the earlier run's work is moved to {self.folder.set_aside()}")

    def _recover(
        self,
        store: SampleStore,
        problem: Problem,
        files: list[Path],
        spacing: str,
        models: dict[Path, Record],
        is_mended: bool,
    ) -> None:
        """Failures count only for the source that had them."""
        team = self._team
        with team.together(), writing(self.folder.path):
            frames = [frame for path in files[team.rank :: team.size] for frame in read_journal(path)]
        for record in models.values():
            for samples in record.results():
                if not (is_mended and np.isnan(samples.values).all()):
                    store.add(samples, "in the saved model")
        for samples in journalled_samples(team.concatenate(frames), problem.box, lambda t: _place(problem, spacing, t)):
            store.add(samples, "in the journal")
        failed = team.on_root(lambda: self._journalled_failures(forget=is_mended or not store.outputs))
        if failed:
            points = np.concatenate(failed)
            store.add(Samples(Sites.at(points), np.full((len(points), store.outputs), np.nan), store.scalar), "")
        if count := store.count():
            self._report.say(f"resuming with {count:,} saved samples")

    def _journalled_failures(self, forget: bool) -> list[Floats]:
        with writing(self.folder.path):
            for path in journal_files(self.folder.path, "failed") * forget:
                path.unlink()
            return [frame.keys for path in journal_files(self.folder.path, "failed") for frame in read_journal(path)]

    def list_failures(self, lines: list[str], add: bool) -> None:
        """Write why runs failed beside the journal; with `add`, after those of earlier runs."""

        def write() -> None:
            path = self.folder.failures
            with writing(path):
                text = (path.read_text("utf-8") if add and path.exists() else "") + "".join(
                    f"{line}\n" for line in lines
                )
                path.unlink(missing_ok=True)
            if text:
                with replacing(path) as temporary:
                    temporary.write_text(text, encoding="utf-8", errors="replace")

        self._team.on_root(write)

    @property
    def checkpoint_is_due(self) -> bool:
        return self._team.broadcast(time.monotonic() - self._last_checkpoint > CHECKPOINT_SECONDS)

    def checkpoint(self, record: Record) -> None:
        write_record(self.folder.checkpoint, replace(record, status="stopped"), self._team, self.writer)
        self._last_checkpoint = time.monotonic()

    def save_unfinished(self, record: Record, source: Source, store: SampleStore) -> Path:
        """Write the model so far, but never over one with more samples, or one not yet given up."""
        if record.count < self._saved_nodes or (self._options.overwrite and self._team.on_root(self.path.exists)):
            self.checkpoint(record)
            return self.folder.checkpoint
        self.save(record, source, store)
        return self.path

    def save(self, record: Record, source: Source, store: SampleStore) -> None:
        if not source.can_run and record.count < self._saved_nodes:
            raise InputError(f"{self.path} holds more samples than this fit uses; choose another --output")
        if source.can_run and not source.is_cheap and self._options.resume:
            self._model_lacks_samples = self._team.on_root(lambda: self._journal_unused(record, store))
        write_record(self.path, record, self._team, self.writer)

    def _journal_unused(self, record: Record, store: SampleStore) -> bool:
        """Samples that this model does not hold, as after lowering --level, must outlive the file they came from."""
        unused = store.beyond(record.results())
        for points, values in unused if self._saved_nodes else ():
            store.keep(points, values, store.scalar)
        return bool(unused)

    def tidy(self, finished: bool) -> None:
        """Leave no folder behind unless it holds something of use."""

        def work() -> None:
            remove_leftovers(self.path)
            if finished or not (self.folder.holds_work() or self.folder.failures.exists()):
                with writing(self.folder.path):
                    self.folder.tidy(keep_samples=self._journal_is_foreign or self._model_lacks_samples)

        self._team.on_root(work)


def _place(problem: Problem, spacing: str, lattice: Floats) -> Floats:
    """The points at which nodes were sampled, from the lattice coordinates that format 1 journalled."""
    points = problem.box.place_all(Spacing(spacing).to_unit(lattice))
    if problem.perturbed:
        for index, rows, places in group_by_block(lattice, min(map(min, problem.perturbed))):
            with suppress(KeyError):
                points[rows] = problem.box.from_unit(problem.perturbed[index][places])
    return points
