import json
import os
import signal
import threading
import time
from pathlib import Path

import pytest
from support import (
    MPIMLSKI,
    contents,
    finish,
    forked_mpimlski,
    kill,
    lines,
    refused,
    run,
    script,
    start,
    wait_until,
    write,
)

import mpimlski
from mpimlski.campaign import claim

FIT = ["fit --bounds 0:1 --level 3 --command", "./solver {x1}"]
ELSEWHERE = {"host": "elsewhere", "system": "another", "pid": 1, "job": "77", "restart": None}


@pytest.fixture
def running():
    script("solver", """
        #!/bin/sh
        cd "$MPIMLSKI_LAUNCH_DIR"; echo $1 >> calls
        [ $1 = 0.75 ] && [ ! -e go ] && exit 1
        until [ $1 != 0.375 ] || [ -e go ]; do sleep 0.05; done; echo $1
    """)  # fmt: skip
    process = start([*MPIMLSKI, *FIT[0].split(), FIT[1]])
    wait_until(lambda: "0.375" in lines("calls"))
    yield process
    kill(process)


def test_a_second_job_is_refused_and_a_dead_one_blocks_nothing(running):
    for option in ("--resume", "--overwrite"):
        assert "is held by a running fit" in refused(*FIT, option)
    kill(running)
    write("go", "")
    assert "resuming with 5" in run(*FIT, "--resume").stdout
    assert not list(Path().glob(".*"))


def test_info_shows_a_running_and_a_stopped_fit(running):
    progress = json.loads(run("info model.h5 --json").stdout)["progress"]
    assert [progress[key] for key in ("state", "done", "failed", "in_progress", "planned")] == ["running", 5, 1, 1, 9]
    assert "time left" in run("info model.h5").stdout
    running.terminate()
    finish(running, 75)
    assert "stopped; go on with --resume\nruns          5 done, 1 crashed, 0 in progress" in run("info model.h5").stdout


@pytest.mark.parametrize("option", ["--resume", "--overwrite"])
@pytest.mark.long
def test_a_job_that_wakes_without_its_claim_changes_nothing(running, option):
    running.send_signal(signal.SIGSTOP)
    Path(".model.h5.claim").unlink()
    os.utime(write(".model.h5.claim", json.dumps(ELSEWHERE)), (1, 1))  # as another host sees it, long after
    write("go", "")
    run(*FIT, option)
    time.sleep(claim.TRUST_SECONDS)
    before = contents("model.h5", "model.h5.work")
    running.send_signal(signal.SIGCONT)
    assert finish(running, 1).stderr.count("error: another job took model.h5 over") == 1
    assert contents("model.h5", "model.h5.work") == before


@pytest.mark.long
@pytest.mark.mpi
@pytest.mark.parametrize("method", ["--level 4", "--method learned --budget 30 --asynchronous"])
def test_no_rank_saves_a_sample_once_the_claim_is_lost(method):
    write("sim.py", f"""
        import os, time
        def f(a):
            open(f"waiting-{{os.getpid()}}", "w").close()
            while not os.path.exists("go"):
                time.sleep(0.05)
            time.sleep({claim.TRUST_SECONDS})
            return a
    """)  # fmt: skip
    process = start([*forked_mpimlski(), "fit", "--function=sim.py:f", "--bounds=0:1", *method.split()], ranks=3)
    wait_until(lambda: len(list(Path().glob("waiting-*"))) >= 2)
    write(".model.h5.claim", json.dumps(ELSEWHERE))
    time.sleep(claim.TRUST_SECONDS)
    before = contents("model.h5", "model.h5.work", ".model.h5.claim")
    write("go", "")
    assert finish(process, 1).stderr.count("error: another job took model.h5 over") == 1
    assert contents("model.h5", "model.h5.work", ".model.h5.claim") == before


def test_a_claim_from_another_host_holds_only_while_it_is_touched(monkeypatch, capsys):
    monkeypatch.setattr(claim, "USUAL_SECONDS", 0.5)
    monkeypatch.setattr(claim, "SILENCE_SECONDS", 1.5)
    path, ended = write(".model.h5.claim", json.dumps(ELSEWHERE)), threading.Event()

    def beat():
        while not ended.wait(0.05):
            os.utime(path)

    (thread := threading.Thread(target=beat)).start()
    try:
        with pytest.raises(mpimlski.InputError, match="on elsewhere, Slurm job 77"):
            mpimlski.fit("franke2d", level=1, output="model.h5")
    finally:
        ended.set()
        thread.join()
    assert len(mpimlski.fit("franke2d", level=1, output="model.h5").samples) == 9
    assert "to see whether the fit that holds model.h5 still runs (process 1 on elsewhere" in capsys.readouterr().err


def test_a_requeued_job_does_not_wait(monkeypatch):
    monkeypatch.setattr(claim.time, "sleep", lambda _: pytest.fail("waited"))
    monkeypatch.setenv("SLURM_JOB_ID", "77")
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    write(".model.h5.claim", json.dumps(ELSEWHERE))
    assert len(mpimlski.fit("franke2d", level=1, output="model.h5").samples) == 9


def test_a_read_error_is_no_loss_of_the_claim(monkeypatch):
    own, read_text = claim.Claim(Path("model.h5")), Path.read_text
    own.take()
    errors = [OSError(5, "Input/output error")] * 8

    def flaky(path, **keywords):
        if errors:
            raise errors.pop()
        return read_text(path, **keywords)

    try:
        monkeypatch.setattr(Path, "read_text", flaky)
        own.confirm()
        assert not errors
    finally:
        own.release()
