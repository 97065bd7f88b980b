"""Keeping a run's work: finding what earlier runs saved, checkpointing, and writing the model."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpimlski.errors import InputError
from mpimlski.grids.box import Box
from mpimlski.grids.halton import halton
from mpimlski.grids.nodes import NodeSet
from mpimlski.log import Log
from mpimlski.parallel.team import Team
from mpimlski.record import Origin, Record
from mpimlski.storage.atomic import check_target, writing
from mpimlski.storage.journal import NODE, Frame, Journal, journal_files, read_journal
from mpimlski.storage.reader import model_identifier, read_record
from mpimlski.storage.work_folder import Manifest, WorkFolder
from mpimlski.storage.writer import choose_writer, write_record
from mpimlski.workflow.problem import Problem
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
        team, folder, request = self._team, self.folder, self._request
        manifest = team.on_root(folder.read_manifest) if request.resume else None
        replaced = manifest.replaced_model if manifest else ""
        if request.resume:
            self._recover(problem, manifest if team.on_root(folder.holds_work) else None, replaced)
        elif request.overwrite:
            replaced = team.on_root(self._start_again)
        team.on_root(lambda: folder.open(Manifest(problem.origin, problem.box, replaced)))
        return Journal(folder.path)

    def _start_again(self) -> str:
        if self.folder.holds_work() or self.folder.runs.exists():
            self._log.say(f"the earlier run's work is moved to {self.folder.set_aside()}")
        return model_identifier(self.path)

    def _recover(self, problem: Problem, manifest: Manifest | None, replaced: str) -> None:
        team, folder, bank = self._team, self.folder, problem.bank
        files = team.on_root(lambda: journal_files(folder.path))
        paths = team.on_root(lambda: [path for path in (folder.checkpoint, self.path) if path.exists()])
        had_failures = team.on_root(folder.failures.exists)
        with team.together():
            if manifest and problem.source:
                self._compare(folder.path, manifest.origin, manifest.box, problem, had_failures)
            models = [
                (path, read_record(path, terms=False))
                for path in paths
                if not replaced or model_identifier(path) != replaced
            ]
            for path, record in models:
                if problem.source:
                    # The manifest is newer than the model, and has already answered for a changed function.
                    self._compare(
                        path,
                        manifest.origin if manifest else record.origin,
                        record.box,
                        problem,
                        had_failures and not manifest,
                        known=bool(manifest),
                    )
            with writing(folder.path):
                frames = [frame for path in files[team.rank :: team.size] for frame in read_journal(path)]
        if problem.source and problem.origin.kind != "resample":
            bank.add_frames([frame for owner in range(team.size) for frame in team.broadcast(frames, owner)])
            for _, record in models:
                bank.add_record(record)
            if count := bank.count():
                self._log.say(f"resuming with {count:,} saved samples")
        else:
            self._keeps_samples = bool(files)
        self._output_nodes = sum(len(record.nodes) for path, record in models if path == self.path)
        usable = [(path, record) for path, record in models if _same_method(record, problem)]
        self.saved = max(usable, key=lambda pair: len(pair[1].levels), default=None)

    def _compare(
        self, place: Path, origin: Origin, box: Box, problem: Problem, had_failures: bool, known: bool = False
    ) -> None:
        mend = "choose another --output, or start again with --overwrite"
        if box.bounds != problem.box.bounds:
            raise InputError(f"the samples in {place} are for the bounds {box}, not {problem.box}; {mend}")
        if box.spacing != problem.box.spacing:
            raise InputError(
                f"the samples in {place} have {box.spacing} spacing, not {problem.box.spacing}; give --spacing {box.spacing}, or {mend}"
            )
        new = problem.origin
        if known or self._request.same_function:
            return
        mend = f"add --same-function if it gives the same results, or {mend}"
        if (origin.kind, origin.name) != (new.kind, new.name):
            raise InputError(
                f"the samples in {place} are from the {origin.kind} {origin.name!r}, not the {new.kind} {new.name!r}; {mend}"
            )
        if box.names != problem.box.names and (new.kind == "command" or set(box.names) == set(problem.box.names)):
            raise InputError(
                f"the samples in {place} are for the inputs {', '.join(box.names)}, not {', '.join(problem.box.names)}; {mend}"
            )
        if origin.digest != new.digest:
            changed = f"the code of {new.name!r} has changed since the samples in {place} were taken"
            if not had_failures:
                raise InputError(f"{changed}; {mend}")
            self._log.warn(f"{changed}; taking that for a mend of the failures, and keeping the samples")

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
