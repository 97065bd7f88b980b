"""Sampling an external program: one run per node, each in a folder of its own."""

import hashlib
import os
import re
import shlex
import shutil
import signal
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from itertools import count
from pathlib import Path

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.errors import InputError
from mpimlski.files.atomic import writing
from mpimlski.inputs.box import Box
from mpimlski.options import Options
from mpimlski.parallel.launch import environment_without_mpi
from mpimlski.parallel.stopping import Interrupted, StopFlag
from mpimlski.sources.command_line import CommandLine
from mpimlski.sources.source import Outcome, Source
from mpimlski.store.work_folder import WorkFolder
from mpimlski.tables.cells import parse_number

RESULT_BYTES = 2**20
"""Results are looked for in so much of the end of the output."""
NOT_A_NUMBER = re.compile(
    r"(?<=\d )\*{3,}|(?<!\S)\*{3,}(?= +[-\d.])|^ *\*{3,25} *$|nan\(\w*\)|1\.#(INF|IND|QNAN)\w*", re.M
)
"""Fortran's stars for an overflow, but not a banner of them; and other libraries' spellings."""
COMPLAINT = re.compile(r"(?i)^\W*(fatal|error)\W+[a-z]|diverged")
"""Numbers before such a line are a log, not results."""


class CommandSource(Source):
    runs_in_python = False

    def __init__(self, options: Options, box: Box, stop: StopFlag) -> None:
        assert options.command is not None
        assert options.output is not None
        self.result_file, self.timeout, self.retries = options.result_file, options.timeout, options.retries
        if self.result_file and (Path(self.result_file).is_absolute() or ".." in Path(self.result_file).parts):
            raise InputError("--result-file is read in each run's own folder; give a name within it")
        self.template = CommandLine(options.command, box.names, self.result_file)
        self.runs, self.stop = WorkFolder(Path(options.output)).runs, stop
        super().__init__(self.template.origin, None, options.outputs)
        self._environment = environment_without_mpi() | {"MPIMLSKI_LAUNCH_DIR": os.getcwd()}

    def __call__(self, points: Floats) -> Outcome:
        (point,) = points
        for _ in range(self.retries + 1):
            with writing(self.runs, "earlier samples are safe: free some space, then --resume"):
                folder = self._new_folder(point)
                result = self._run(self.template.arguments(point), folder) or self._read(folder)
            if not isinstance(result, str):
                return Outcome(np.array([result]), scalar=len(result) == 1)
        return Outcome(None, problems={0: f"{result}; logs in {folder}"})

    def _new_folder(self, point: Floats) -> Path:
        """Named by the point. Every attempt gets a new one, so no stale result is read and no log is lost."""
        name = hashlib.sha256(point.tobytes()).hexdigest()[:12]
        folders = (self.runs / name[:2] / f"{name}-{attempt}" for attempt in count(1))
        while True:
            with suppress(FileExistsError):
                (folder := next(folders)).mkdir(parents=True)
                return folder

    def _run(self, arguments: list[str], folder: Path) -> str:
        """What went wrong; empty on success."""
        (folder / "command.txt").write_bytes(os.fsencode(shlex.join(arguments) + "\n"))
        deadline = time.monotonic() + (self.timeout or np.inf)
        with (folder / "stdout.log").open("wb") as stdout, (folder / "stderr.log").open("wb") as stderr:
            try:
                process = subprocess.Popen(
                    [*_dies_with_us(), *arguments],
                    cwd=folder,
                    env=self._environment,
                    stdin=subprocess.DEVNULL,
                    stdout=stdout,
                    stderr=stderr,
                    start_new_session=True,  # a time-out can then kill all that it started
                )
            except OSError as error:
                return f"could not start ({error.strerror})"
        started = time.monotonic()
        try:
            while process.poll() is None:
                if self.stop.reason:
                    raise Interrupted
                if time.monotonic() > deadline:
                    return f"timed out after {self.timeout:g} s"
                time.sleep(min(0.05, max(5e-4, (time.monotonic() - started) / 50)))
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        if process.returncode < 0:
            return f"was killed by signal {-process.returncode} ({signal.strsignal(-process.returncode)})"
        return f"ended with exit status {process.returncode}" if process.returncode else ""

    def _read(self, folder: Path) -> list[float] | str:
        path = folder / (self.result_file or "stdout.log")
        if not path.is_file():
            return f"wrote no file {self.result_file}"
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - RESULT_BYTES))
            text = file.read().decode("utf-8-sig", errors="replace")
        values = parse_results(text, self.output_names)
        if not values:
            return f"did not end with a line of numbers in {self.result_file or 'its standard output'}"
        if self.output_names and len(values) != len(self.output_names):
            return f"gave {len(values)} number(s) for the {len(self.output_names)} names in --outputs"
        return values if np.isfinite(values).all() else "gave NaN or infinity"


def parse_results(text: str, names: Sequence[str] | None) -> list[float]:
    """The last `name = value` of every name; else the last line of numbers, or as many lines as the names need."""
    text = NOT_A_NUMBER.sub("nan", text)
    if names:
        found = [re.findall(rf"(?i)(?<!\w){re.escape(name)}[ \t]*[=:][ \t]*([^\s,;]+)", text) for name in names]
        named = [parse_number(matches[-1]) if matches else None for matches in found]
        if None not in named:
            return [value for value in named if value is not None]
    values: list[float] = []
    for line in reversed(text.splitlines()):
        numbers = [parse_number(word) for word in re.split(r"[\s,;]+", line.strip(" \t[](),;")) if word]
        if numbers and None not in numbers:
            values[:0] = [number for number in numbers if number is not None]
            if len(values) >= len(names or ()):
                break
        elif values or COMPLAINT.search(line):
            break
    return values


@cache
def _dies_with_us() -> list[str]:
    """A prefix that has Linux kill the program if this rank is killed, where util-linux provides one."""
    if setpriv := shutil.which("setpriv"):
        prefix = [setpriv, "--pdeathsig", "KILL", "--"]
        if subprocess.run([*prefix, "true"], capture_output=True, check=False).returncode == 0:
            return prefix
    return []
