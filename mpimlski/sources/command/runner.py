"""Running one program at a time, on the cores that it is given, and leaving nothing of it behind."""

import os
import shlex
import signal
import socket
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path

from mpimlski.errors import InputError
from mpimlski.options import Options
from mpimlski.parallel.environment import solver_environment
from mpimlski.parallel.stopping import Interrupted, StopFlag
from mpimlski.parallel.team import Team
from mpimlski.sources.command import processes
from mpimlski.sources.command.line import find_program, split_words

# Without a range of nodes, srun insists on as many hosts as it can, and a run waits while cores elsewhere are free.
SLURM_LAUNCHER = "srun --exact --nodes=1-{cores} --ntasks={cores} --cpus-per-task=1"
LOCAL_LAUNCHER = "mpirun -n {cores}"
SIGNAL_LAG = (0.005, 0.03, 1.0)
"""A result counts only if no signal follows at once: within this least time, share of the run, and most time."""


class Runner:
    def __init__(self, options: Options, stop: StopFlag) -> None:
        self._stop, self._timeout, self._count = stop, options.timeout, options.cores_per_run
        self._token, self._cores = uuid.uuid4().hex, set[int]()
        self._environment = solver_environment() | {"MPIMLSKI_LAUNCH_DIR": os.getcwd(), processes.MARK: self._token}
        # A Fortran program that crashes would lose the end of its log, so that an earlier iteration seemed its result.
        self._environment.setdefault("GFORTRAN_UNBUFFERED_PRECONNECTED", "y")
        self._guard: subprocess.Popen[bytes] | None = None
        default = SLURM_LAUNCHER if "SLURM_JOB_ID" in os.environ else LOCAL_LAUNCHER
        launcher = options.launcher or (default if self._count else None)
        self._launcher = split_words(launcher, "launcher") if launcher else []
        if launcher:
            if "{cores}" in " ".join(self._launcher) and not self._count:
                raise InputError("--launcher has {cores}; say how many with --cores-per-run")
            program, *rest = self._launcher
            self._launcher = [
                find_program(program, "launcher"),
                *(w.replace("{cores}", str(self._count)) for w in rest),
            ]

    def share_cores(self, team: Team) -> None:
        """Collective. Slurm keeps its steps apart; for any other launcher, each rank takes its own cores."""
        if not self._count:
            return
        if Path(self._launcher[0]).name == "srun":
            allocated = _allocated_cores()
            if allocated and team.size * self._count > allocated:
                raise self._too_few(team.size, allocated, "this allocation")
            return
        host, inherited = socket.gethostname(), os.sched_getaffinity(0)
        with suppress(OSError):  # a launcher that bound this rank to one core did not mean its runs
            if len(inherited) < self._count * team.size and os.sched_getaffinity(os.getppid()) > inherited:
                inherited = os.sched_getaffinity(os.getppid())
        ranks = [(rank, cores) for name, rank, cores in team.allgather((host, team.rank, inherited)) if name == host]
        cores, place = sorted(set().union(*(cores for _, cores in ranks))), [rank for rank, _ in ranks].index(team.rank)
        with team.together():
            if len(ranks) * self._count > len(cores):
                raise self._too_few(len(ranks), len(cores), host)
        self._cores = set(cores[place * self._count : (place + 1) * self._count])
        # Open MPI would bind every run to the host's first cores.
        self._environment |= {
            "OMPI_MCA_hwloc_base_binding_policy": "none",
            "PRTE_MCA_hwloc_default_binding_policy": "none",
        }

    def _too_few(self, ranks: int, cores: int, where: str) -> InputError:
        return InputError(
            f"{ranks} rank(s) with --cores-per-run {self._count} need {ranks * (self._count or 1)} cores, but {where} "
            f"has {cores}; start one rank for each run that fits side by side"
        )

    def run(self, arguments: list[str], folder: Path, stdin: Path | None) -> int | str:
        """The exit status, negative for a signal; or what else went wrong."""
        arguments = [*self._launcher, *arguments]
        (folder / "command.txt").write_bytes(os.fsencode(shlex.join(arguments) + "\n"))
        self._tell_guard("0")
        try:
            process = self._start(arguments, folder, stdin)
            if isinstance(process, str):
                return process
            self._tell_guard(str(process.pid))
            try:
                return self._wait(process)
            finally:
                if process.returncode != 0 or self._stop.signal:
                    processes.end_processes(self._token, {process.pid})
                    process.wait()
        finally:
            self._tell_guard("")

    def _start(self, arguments: list[str], folder: Path, stdin: Path | None) -> subprocess.Popen[bytes] | str:
        with ExitStack() as stack:
            stdout, stderr = (stack.enter_context((folder / f"{name}.log").open("wb")) for name in ("stdout", "stderr"))
            if self._cores:
                stack.callback(os.sched_setaffinity, 0, os.sched_getaffinity(0))
                os.sched_setaffinity(0, self._cores)
            source = stack.enter_context(stdin.open("rb")) if stdin else subprocess.DEVNULL
            try:
                return subprocess.Popen(
                    arguments,
                    cwd=folder,
                    env=self._environment,
                    stdin=source,
                    stdout=stdout,
                    stderr=stderr,
                    start_new_session=True,
                )
            except OSError as error:
                return f"could not start ({error.strerror})"

    def _wait(self, process: subprocess.Popen[bytes]) -> int | str:
        started = time.monotonic()
        while process.poll() is None:
            if self._stop.reason:
                raise Interrupted
            if self._timeout and time.monotonic() - started > self._timeout:
                return f"timed out after {self._timeout:g} s"
            time.sleep(min(0.05, max(5e-4, (time.monotonic() - started) / 50)))
        # Slurm may signal the solver before us, and a solver that winds up on a signal prints an unfinished result.
        least, share, most = SIGNAL_LAG
        time.sleep(min(most, max(least, share * (time.monotonic() - started))))
        if self._stop.signal:
            raise Interrupted
        return process.returncode

    def _tell_guard(self, line: str) -> None:
        self._guard = self._guard or subprocess.Popen(
            [sys.executable, "-I", "-S", processes.__file__, self._token],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )
        assert self._guard.stdin is not None
        with suppress(BrokenPipeError):
            self._guard.stdin.write(f"{line}\n".encode())

    def close(self) -> None:
        if self._guard:
            self._guard.communicate()
            self._guard = None


def describe_status(status: int) -> str:
    if status < 0:
        return f"was killed by signal {-status} ({signal.strsignal(-status)})"
    return f"ended with exit status {status}"


def accepted_statuses(given: tuple[str, ...] | None) -> set[int]:
    """A shell reports a signal as 128 plus its number, and both forms stand for each other."""
    accepted = {0}
    for word in given or ():
        if not (word.isdigit() or word.upper() in signal.Signals.__members__):
            raise InputError(f"--accept-status has {word!r}; give exit statuses or signals, as in 1,SIGFPE")
        status = int(word) if word.isdigit() else 128 + signal.Signals[word.upper()]
        accepted |= {status, 128 - status} if status > 128 else {status}
    return accepted


def _allocated_cores() -> int:
    """From Slurm's form `32(x2),16`; 0 if that is not known."""
    parts = [part.rstrip(")").split("(x") for part in os.environ.get("SLURM_JOB_CPUS_PER_NODE", "").split(",")]
    return sum(int(part[0]) * int(part[1] if len(part) > 1 else 1) for part in parts if part[0].isdigit())
