"""The layout to which all runs of a campaign are held.

It lives in the work folder, since ranks share nothing else between runs, and since it must survive a stop:

    reading/OPTIONS/1/settled.json    the first good run's layout; 2/ replaces it, and so on
    reading/OPTIONS/1/run-*.json      the layouts of the early runs, in case the first was itself cut short
"""

import hashlib
import json
import shutil
import uuid
import warnings
from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

from mpimlski.campaign.work_folder import WorkFolder
from mpimlski.errors import InputError, MpimlskiError, MpimlskiWarning
from mpimlski.files.atomic import replacing, sync
from mpimlski.sources.command.reading.layout import Layout
from mpimlski.sources.command.reading.problems import Ambiguous, TooFewNumbers, TooManyNumbers, Unreadable

SETTLED = "settled.json"
TRUSTING_RUNS, FINAL_RUNS = 8, 64
"""With so many runs that agree, the layout is unlikely to change, and then cannot. Bad runs often finish first."""


class Witness(NamedTuple):
    run: str
    """The name of its folder."""
    layout: Layout

    @property
    def point(self) -> str:
        """Repeated attempts at a point count once."""
        return self.run.rpartition("-")[0]


class Settled:
    def __init__(self, folder: WorkFolder, reading: str) -> None:
        """Nothing is read before the first run, since --overwrite may yet move the folder."""
        self._work = folder
        self._path = folder.path / "reading" / hashlib.sha256(reading.encode()).hexdigest()[:12]
        self._first: Witness | None = None
        self._revision = 0
        self._witnesses: dict[str, Witness] = {}
        self._support = 0

    @property
    def layout(self) -> Layout | None:
        if self._first is None and self._path.is_dir():
            revisions = [int(path.name) for path in self._path.iterdir() if path.name.isdigit()]
            if revisions:
                self._revision = max(revisions)
                self._first = self._load(self._folder / SETTLED)
        return self._first.layout if self._first else None

    @property
    def is_trusted(self) -> bool:
        return self._support >= TRUSTING_RUNS

    @property
    def is_replaced(self) -> bool:
        """By any rank, since this one first saw it."""
        return self._first is not None and (self._path / str(self._revision + 1)).exists()

    @property
    def _folder(self) -> Path:
        return self._path / str(self._revision)

    def adopt(self, earlier: list[Witness]) -> None:
        """Settle on the commonest layout of runs that were made before there was a settled one."""
        if earlier:
            self._settle(max(earlier, key=lambda witness: len(_agreeing(earlier, witness.layout))))
            for witness in earlier:
                self._record(witness)

    def hold(self, witness: Witness) -> None:
        """Raises Unreadable if the run does not fit, and ends the fit if the runs show that the layout is wrong."""
        if self.layout is None:
            self._settle(witness)
        assert self._first is not None
        own, settled = witness.layout, self._first.layout
        if self._support < FINAL_RUNS:
            self._record(witness)
            self._weigh(witness, self._first)
        reason = own.misfit(settled)
        if own.differs_in_length(settled):
            self._warn(
                f"the results differ in length from run to run: the first gave {settled.description}; "
                "a run that gives more or fewer counts as crashed"
            )
        elif own.goes_beyond(settled):
            self._warn(
                f"some runs print more at their end than the first did, in {self._logs(self._first)}; "
                "if that one was cut short, pin the results with --extract, and --resume"
            )
            if own.is_marked() and not settled.is_marked() and any(place.has_rivals for place in settled.places):
                reason = reason or "printed further numbers after those with which the first run ended"
        if reason:
            raise Unreadable(f"{reason}, whereas the results are {settled.description}")

    def ask_about(self, problem: Unreadable, run: Path) -> None:
        """While no run has been read, some problems are more likely the options' than the run's."""
        if self.layout is not None:
            return
        if isinstance(problem, Ambiguous):
            raise InputError(
                f"the command {problem}; logs in {run}. Say which are the results: a named value with --extract, "
                "or a line of numbers with --columns, as in 1,2; --resume then reads this run again"
            )
        if isinstance(problem, TooManyNumbers | TooFewNumbers) and not self._work.holds_work():
            # A run that was cut short gives a wrong count too, so no point asks twice, and one low count does not ask.
            is_new = self._mark(self._path / f"count-{run.name.rpartition('-')[0]}")
            if is_new and (isinstance(problem, TooManyNumbers) or len(list(self._path.glob("count-*"))) > 1):
                raise InputError(
                    f"the command {problem}; logs in {run}. Name each number, with _ for one to skip, or pick them "
                    "with --columns or --extract; --resume then reads this run again"
                )

    def _weigh(self, witness: Witness, first: Witness) -> None:
        for path in self._folder.glob("run-*.json"):
            if path.name not in self._witnesses:
                self._witnesses[path.name] = self._load(path)
        witnesses = list(self._witnesses.values())
        self._support = len(_agreeing(witnesses, first.layout))
        if self._support >= FINAL_RUNS:
            return
        enough = max(2, self._support)
        if witness.layout.goes_beyond(first.layout) and len(_agreeing(witnesses, witness.layout)) >= enough:
            self._replace(witness, first)
        if witness.layout.differs_in_length(first.layout):
            unlike = [other for other in witnesses if other.layout.differs_in_length(first.layout)]
            if len(unlike) >= enough and self._mark(self._folder / "lengths"):
                raise InputError(
                    f"the results differ in length from run to run: {self._logs(first)} has "
                    f"{first.layout.description}, but {self._logs(witness)} has {witness.layout.description}. Every "
                    "run must give the same outputs: print them at fixed stations, or pick some with --extract. "
                    "If the other runs were only cut short, --resume counts them as crashes and goes on"
                )

    def _replace(self, witness: Witness, first: Witness) -> None:
        """The first run's sample is saved and in use, so the fit must end, and --resume read every run again."""
        if manifest := self._work.read_manifest():
            self._work.open(replace(manifest, origin=replace(manifest.origin, reading="unsettled")))
        self._publish(witness, self._revision + 1)
        difference = first.layout.misfit(witness.layout)
        if witness.layout.differs_in_length(first.layout):
            difference = f"gave {first.layout.description}, so the results differ in length from run to run"
        raise MpimlskiError(
            f"the first run seems to have been cut short: it {difference}; compare {self._logs(first)} with "
            f"{self._logs(witness)}. If so, add --resume: it reads all finished runs again as "
            f"{witness.layout.description}, and rejects those that do not fit. If not, pin the results with --extract"
        )

    def _settle(self, witness: Witness) -> None:
        self._publish(witness, 1)
        if self.layout is None:
            raise MpimlskiError(f"cannot read back {self._path}; choose an --output on another file system")

    def _publish(self, witness: Witness, revision: int) -> None:
        """Of ranks that try at once, one wins: no file system renames a folder onto one that holds a file."""
        draft = self._path / f"draft-{uuid.uuid4().hex}"
        draft.mkdir(parents=True)
        _save(draft / SETTLED, witness)
        try:
            draft.rename(self._path / str(revision))
        except OSError:
            shutil.rmtree(draft)
            if not (self._path / str(revision)).is_dir():
                raise
        sync(self._path)

    def _record(self, witness: Witness) -> None:
        name = f"run-{witness.point}.json"
        _save(self._folder / name, witness)
        self._witnesses[name] = witness

    def _load(self, path: Path) -> Witness:
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            return Witness(stored["run"], Layout.from_plain(stored["layout"]))
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"cannot use {path} ({error}); remove {self._path.parent}, and --resume") from None

    def _mark(self, path: Path) -> bool:
        """Whether this is the first time, on any rank."""
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            return False
        return True

    def _warn(self, text: str) -> None:
        """At once, by the rank that sees it first."""
        if self._mark(self._folder / f"said-{hashlib.sha256(text.encode()).hexdigest()[:12]}"):
            warnings.warn(text, MpimlskiWarning, stacklevel=2)

    def _logs(self, witness: Witness) -> Path:
        return self._work.runs / witness.run[:2] / witness.run


def _agreeing(witnesses: Iterable[Witness], layout: Layout) -> list[Witness]:
    return [witness for witness in witnesses if witness.layout.agrees_with(layout)]


def _save(path: Path, witness: Witness) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps({"run": witness.run, "layout": asdict(witness.layout)}), encoding="utf-8")
