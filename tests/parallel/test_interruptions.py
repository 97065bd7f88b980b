import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from support import MPIMLSKI, TIMEOUT, descendants, finish, kill, lines, run, script, start, write

import mpimlski
from mpimlski.campaign.journal import journal_files, read_journal

SOURCES = {"function": ["--function", "sim.py:f"], "command": ["--command", "./solver {x1} {x2}"]}


def prepare(seconds, slow_after=10**6):
    """Each run takes so many seconds. After `slow_after` calls it takes half a second more, until `go` exists."""
    write("sim.py", f"""
        import os, time
        def f(x):
            with open("calls", "a") as log:
                log.write("".join(f"{{a}} {{b}}\\n" for a, b in x.tolist()))
            if not os.path.exists("go") and len(open("calls").readlines()) > {slow_after}:
                time.sleep(0.5)
            time.sleep({seconds} * len(x))
            return x[:, 0] * x[:, 1]
    """)  # fmt: skip
    script("solver", f"""
        #!/bin/sh
        cd "$MPIMLSKI_LAUNCH_DIR"
        echo "$1 $2" >> calls
        [ ! -e go ] && [ "$(wc -l < calls)" -gt {slow_after} ] && sleep 0.5
        sleep {seconds}
        awk "BEGIN {{ printf \\"%.17g\\", $1 * $2 }}"
    """)  # fmt: skip


def journalled():
    frames = [frame for path in journal_files(Path("model.h5.work")) for frame in read_journal(path)]
    return {tuple(key) for frame in frames for key in frame.keys}


def repeats():
    return len(lines("calls")) - len(set(lines("calls")))


def wait_for_calls(process, count):
    deadline = time.monotonic() + TIMEOUT
    while len(lines("calls")) < count and process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.005)


@pytest.mark.parametrize(("source", "depth"), [("function", "--level 5"), ("command", "--budget 200")])
@pytest.mark.long
@pytest.mark.mpi
def test_ten_kills_lose_at_most_one_sample_per_rank(source, depth):
    prepare(0.01)
    fit = ["fit", *SOURCES[source], "--bounds", "0:1,0:1", *depth.split(), "--resume"]
    random = np.random.default_rng(4)
    lost = at_risk = 0
    for number, ranks in enumerate([2, 1, 3, 1, 2, 3, 1, 2, 1, 2], start=1):
        process = start([*MPIMLSKI, *fit], ranks)
        if number % 5:
            wait_for_calls(process, len(lines("calls")) + random.integers(1, 20))
            time.sleep(random.uniform(0, 0.02))
        else:  # while it starts and reads its journal
            time.sleep(random.uniform(0.3, 1.2))
        kill(process)
        assert repeats() <= at_risk
        begun = set(lines("calls"))
        assert len(begun) - len(journalled()) <= lost + ranks
        lost, at_risk = len(begun) - len(journalled()), at_risk + ranks
    run(*fit, ranks=2)
    assert repeats() <= at_risk
    run(*fit, "-o", "undisturbed.h5", ranks=2)
    model, undisturbed = mpimlski.load("model.h5"), mpimlski.load("undisturbed.h5")
    assert np.array_equal(model.nodes, undisturbed.nodes)
    assert np.array_equal(model([[0.3, 0.8], [0.9, 0.1]]), undisturbed([[0.3, 0.8], [0.9, 0.1]]))


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(
    ("number", "ranks", "to"),
    [
        pytest.param(signal.SIGUSR1, 2, "launcher", marks=pytest.mark.mpi),
        pytest.param(signal.SIGTERM, 3, "one rank", marks=pytest.mark.mpi),
        (signal.SIGINT, None, "launcher"),
        (signal.SIGTERM, None, "launcher"),
    ],
)
@pytest.mark.long
def test_a_signal_saves_and_exits_with_75(number, ranks, to, source):
    prepare(0.005, slow_after=129)  # level 4 is complete by then, and the signal has 128 slow runs in which to come
    fit = ["fit", *SOURCES[source], "--bounds", "0:1,0:1", "--level", "5"]
    process = start([*MPIMLSKI, *fit], ranks)
    wait_for_calls(process, 130)
    target = process.pid
    if to == "one rank":
        alike = {pid for pid in descendants(process.pid) if is_rank(pid)}
        # A solver that has been forked and not yet started looks like its rank.
        target = max(alike - {child for pid in alike for child in descendants(pid)})
    os.kill(target, number)
    assert f"stopped by {number.name}" in finish(process, 75).stderr
    assert mpimlski.load("model.h5").record.status == "stopped"
    write("go", "")
    assert "are taken from model.h5" in run(*fit, "--resume", ranks=2 if ranks else None).stdout
    assert 257 <= len(lines("calls")) <= 257 + (ranks or 1)


def is_rank(pid):
    try:
        return "\0-m\0mpimlski" in lines(f"/proc/{pid}/cmdline")[0] and any(
            "mpi" in m for m in lines(f"/proc/{pid}/maps") if "MPI." in m
        )
    except (OSError, IndexError):
        return False


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.mpi
@pytest.mark.long
def test_a_signal_does_not_wait_for_a_long_sample(source):
    prepare(10 * TIMEOUT)
    process = start([*MPIMLSKI, "fit", *SOURCES[source], "--bounds", "0:1,0:1", "--level", "2"], 2)
    wait_for_calls(process, 2)
    process.send_signal(signal.SIGUSR1)
    assert "crashed" not in finish(process, 75).stderr
