"""Keeping a run's work: finding what earlier runs saved, checkpointing, and writing the model."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpimlski.errors import InputError
from mpimlski.grids.halton import halton
from mpimlski.grids.nodes import NodeSet
from mpimlski.log import Log
from mpimlski.parallel.team import Team
from mpimlski.record import Record
from mpimlski.storage.atomic import check_target, remove_leftovers, writing
from mpimlski.storage.journal import NODE, Frame, Journal, journal_files, read_journal
from mpimlski.storage.reader import model_identifier, read_record
from mpimlski.storage.work_folder import Manifest, WorkFolder
from mpimlski.storage.writer import choose_writer, write_record
from mpimlski.workflow.problem import Problem
from mpimlski.workflow.provenance import check_box, check_origin
from mpimlski.workflow.request import Request

CHECKPOINT_SECONDS = 5.0
"""A level is checkpointed if more than this has passed since the last checkpoint."""


class Keeper:
    def __init__(self, request: Request, team: Team, log: Log) -> None:
        """Finds out at once whether the output can be written."""
        assert request.output is not None
        self.path, self.writer = Path(request.output), choose_writer(request.writer, team)
        self._request, self._team, self._log = request, team, log
        team.on_root(self._check_output)
        self.folder = WorkFolder(self.path)
        self.saved: tuple[Path, Record] | None = None
        """The earlier model with the most levels, without its terms."""
        self._output_nodes = 0
        self._keeps_samples = False
        self._last_checkpoint = time.monotonic()

    def _check_output(self) -> None:
        replaces = self._request.overwrite or self._request.resume
        check_target(self.path, replaces, "add --resume to build on its samples, or --overwrite to replace it")
        if not replaces and (folder := WorkFolder(self.path)).holds_work():
            raise InputError(f"{folder.path} holds the work of an earlier run; add --resume to use it, or --overwrite")

    def open(self, problem: Problem) -> Journal:
        """Put earlier samples in the problem's bank, and make ready to keep new ones."""
        team, folder = self._team, self.folder
        manifest, present = Manifest(problem.origin, problem.box), team.on_root(lambda: model_identifier(self.path))
        if self._request.resume:
            earlier = team.on_root(folder.read_manifest)
            self._recover(problem, earlier)
            if earlier and earlier.replaced_model == present:
                manifest = replace(manifest, replaced_model=present)
            else:
                manifest = replace(manifest, accepted_model=present)
            if earlier and self._keeps_samples:  # the journal is another source's, and stays so
                manifest = earlier
        elif self._request.overwrite:
            team.on_root(self._start_again)
            manifest = replace(manifest, replaced_model=present)
        team.on_root(lambda: folder.open(manifest))
        return Journal(folder.path)

    def _start_again(self) -> None:
        if self.folder.holds_work() or self.folder.runs.exists():
            self._log.say(f"the earlier run's work is moved to {self.folder.set_aside()}")

    def _recover(self, problem: Problem, manifest: Manifest | None) -> None:
        team, folder, bank = self._team, self.folder, problem.bank
        files = team.on_root(lambda: journal_files(folder.path))
        paths = team.on_root(lambda: [path for path in (folder.checkpoint, self.path) if path.exists()])
        with team.together():
            models = {path: read_record(path, terms=False) for path in paths}
        if manifest and self.path in models and models[self.path].identifier == manifest.replaced_model:
            del models[self.path]
        if problem.source:
            team.on_root(lambda: self._check_provenance(problem, manifest if folder.holds_work() else None, models))
        if problem.source and problem.origin.kind != "resample":
            with team.together(), writing(folder.path):
                frames = [frame for path in files[team.rank :: team.size] for frame in read_journal(path)]
            bank.add_frames(team.concatenate(frames))
            for record in models.values():
                bank.add_record(record)
            if count := bank.count():
                self._log.say(f"resuming with {count:,} saved samples")
        else:
            self._keeps_samples = bool(files)
        self._output_nodes = len(models[self.path].nodes) if self.path in models else 0
        usable = [(path, record) for path, record in models.items() if _same_method(record, problem)]
        self.saved = max(usable, key=lambda pair: len(pair[1].levels), default=None)

    def _check_provenance(self, problem: Problem, manifest: Manifest | None, models: dict[Path, Record]) -> None:
        claims = {self.folder.path: (manifest.origin, manifest.box)} if manifest else {}
        if record := models.get(self.path):
            # The folder answers for a model that its own run wrote or took over.
            is_covered = manifest and (record.origin == manifest.origin or record.identifier == manifest.accepted_model)
            claims |= {} if is_covered else {self.path: (record.origin, record.box)}
            check_box(self.path, record.box, problem.box)
        for place, (origin, box) in claims.items():
            check_box(place, box, problem.box)
            if not self._request.same_function:
                check_origin(place, origin, box, problem, self.folder.failures.exists(), self._log)

    @property
    def checkpoint_is_due(self) -> bool:
        return self._team.broadcast(time.monotonic() - self._last_checkpoint > CHECKPOINT_SECONDS)

    def checkpoint(self, record: Record) -> None:
        write_record(self.folder.checkpoint, replace(record, status="stopped"), self._team, self.writer)
        self._last_checkpoint = time.monotonic()

    def save_unfinished(self, record: Record, problem: Problem) -> Path:
        """Write a model of the complete levels, but never over one with more nodes, or one not yet given up."""
        is_lesser = len(record.nodes) < self._output_nodes
        if is_lesser or (self._request.overwrite and self._team.on_root(self.path.exists)):
            self.checkpoint(record)
            return self.folder.checkpoint
        self.save(record, problem)
        return self.path

    def save(self, record: Record, problem: Problem) -> None:
        if not problem.source and len(record.nodes) < self._output_nodes:
            raise InputError(f"{self.path} holds more samples than this fit uses; choose another --output")
        if problem.source and not problem.source.is_cheap:
            self._team.on_root(lambda: self._journal_unused(record, problem))
            self._keeps_samples |= self._team.broadcast(self._keeps_samples)
        write_record(self.path, record, self._team, self.writer)

    def _journal_unused(self, record: Record, problem: Problem) -> None:
        """Samples that this model does not hold, as after lowering --level, must outlive the file they came from."""
        bank = problem.bank
        unused = NodeSet([index for index in bank.blocks if index not in record.samples], bank.base)
        tests = np.array([number for number in bank.tests if number >= record.settings.test_points], dtype=np.int64)
        self._keeps_samples = bool(unused.indices or len(tests))
        journal = Journal(self.folder.path)
        if unused.indices and self._output_nodes:
            keys = np.column_stack([np.full(len(unused), NODE), unused.lattice()])
            journal.append(Frame(keys, unused.join(bank.blocks), bank.scalar))
        if len(tests) and self._output_nodes:
            keys = np.column_stack([tests, halton(tests, problem.box.dimension)])
            journal.append(Frame(keys, np.array([bank.tests[number] for number in tests.tolist()]), bank.scalar))

    def tidy(self, finished: bool) -> None:
        """Leave no folder behind unless it holds something of use."""

        def work() -> None:
            remove_leftovers(self.path)
            if finished or not (self.folder.holds_work() or self.folder.failures.exists()):
                with writing(self.folder.path):
                    self.folder.tidy(keep_samples=self._keeps_samples)

        self._team.on_root(work)


def _same_method(record: Record, problem: Problem) -> bool:
    """Whether a saved model's levels may be those of this run. Their shapes and samples are compared later."""
    old, new = record.settings, problem.settings
    relaxed = replace(old, level=new.level, tol=new.tol, budget=new.budget, shape=new.shape, shape_k=new.shape_k)
    is_within = new.level is None or record.levels[-1].level <= new.level
    return relaxed == new and is_within and (record.sites is None) == (problem.sites is None)
