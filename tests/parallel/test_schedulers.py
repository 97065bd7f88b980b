"""What runs do under schedulers that are only imitated here: other versions of Slurm, LSF and Grid Engine."""

import os
import signal
import socket
import time
from pathlib import Path

import pytest
from support import MPIMLSKI, finish, forked_mpimlski, lines, script, start, wait_until, write

import mpimlski
from mpimlski.sources.command import clock

ONE_RUN = {"bounds": "a=0:1", "level": 0, "grid": "centre", "output": "model.h5"}


@pytest.fixture
def in_a_step(monkeypatch):
    """Slurm's commands as scripts. srun notes its options, finds no room for BUSY tasks, and waits DELAY seconds."""
    Path("bin").mkdir()
    script("bin/srun", f"""
        #!/bin/sh
        [ "$1" = --version ] && echo "slurm ${{VERSION:-24.11.3}}" && exit
        echo "$@" >> {Path("lines").resolve()}
        while true; do
            case $1 in
            --ntasks=$BUSY) echo "srun: error: Unable to create step for job 5: Requested nodes are busy" >&2; exit 1;;
            --prolog=*) sleep "${{DELAY:-0}}"; "${{1#*=}}";;
            -*) ;;
            *) exec "$@";;
            esac
            shift
        done
    """)  # fmt: skip
    script("bin/scontrol", '#!/bin/sh\necho "SrunProlog              = ${SITE_PROLOG:-(null)}"')
    script("bin/squeue", "#!/bin/sh\nprintf '%s\\n' 5.0 5.batch 5.extern $OTHER_STEP")
    monkeypatch.setenv("PATH", f"{Path('bin').resolve()}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("SLURM_JOB_ID", "5")
    monkeypatch.setenv("SLURM_STEP_ID", "0")
    return monkeypatch


def test_an_old_slurm_is_refused(in_a_step):
    in_a_step.setenv("VERSION", "21.08.8-2")
    with pytest.raises(mpimlski.InputError, match=r"this is Slurm 21\.08, .* only from Slurm 22\.05; add --launcher"):
        mpimlski.fit(command="echo {a}", cores_per_run=2, **ONE_RUN)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"launcher": "srun -N1"}, "--mem=0 --kill-on-bad-exit=1 -N1"),
        ({"launcher": "srun --mem-per-cpu=9"}, "--kill-on-bad-exit=1 --mem-per-cpu=9"),
        (
            {"launcher": "srun --mem-bind=none", "accept_status": "1"},
            "--mem=0 --kill-on-bad-exit=0 --wait=30 --mem-bind=none",
        ),
        ({"command": "srun -n2 echo {a}"}, "--mem=0 --kill-on-bad-exit=1 -n2"),
    ],
)
def test_a_users_own_srun_line_shares_memory_and_ends_on_a_crash(in_a_step, options, expected):
    mpimlski.fit(**({"command": "echo {a}"} | options), **ONE_RUN)
    assert lines("lines")[-1].split()[1:-2] == expected.split()  # between the prolog and the command


def test_an_srun_outside_a_job_does_not_ask_for_all_of_a_hosts_memory(in_a_step):
    in_a_step.delenv("SLURM_JOB_ID")
    in_a_step.delenv("SLURM_STEP_ID")
    mpimlski.fit(command="echo {a}", launcher="srun", **ONE_RUN)
    assert "--mem" not in lines("lines")[0]


def test_a_run_times_out_though_srun_drops_the_prolog(in_a_step):
    script("bin/srun", "#!/bin/sh\ncase $* in *echo*) echo started; sleep 600;; esac")
    with pytest.raises(mpimlski.MpimlskiError, match="timed out"):
        mpimlski.fit(command="echo {a}", launcher="srun", timeout=0.2, **ONE_RUN)


def test_the_sites_prolog_still_runs(in_a_step):
    script("prolog", '#!/bin/sh\ntouch "$MPIMLSKI_LAUNCH_DIR/has_run"')
    in_a_step.setenv("SITE_PROLOG", str(Path("prolog").resolve()))
    mpimlski.fit(command="echo {a}", cores_per_run=1, **ONE_RUN)
    assert Path("has_run").exists()


def test_cores_that_another_step_holds_are_waited_for(in_a_step):
    in_a_step.setenv("BUSY", "2")
    with pytest.raises(mpimlski.InputError, match="own Slurm step holds the job's cores"):
        mpimlski.fit(command="echo {a}", cores_per_run=2, **ONE_RUN)
    in_a_step.setenv("OTHER_STEP", "5.1")
    with pytest.raises(mpimlski.MpimlskiError, match="exit status 1"):  # so the run itself was tried
        mpimlski.fit(command="echo {a}", cores_per_run=2, **ONE_RUN)


def test_the_timeout_begins_with_the_step(in_a_step, capsys):
    in_a_step.setenv("DELAY", "1")
    in_a_step.setattr(clock, "PATIENCE_SECONDS", 0.3)
    script("solver", '#!/bin/sh\ntouch "$MPIMLSKI_LAUNCH_DIR/started"; sleep 600')
    with pytest.raises(mpimlski.MpimlskiError, match=r"timed out after 0\.8 s"):
        mpimlski.fit(command="./solver {a}", cores_per_run=1, timeout=0.8, **ONE_RUN)
    assert Path("started").exists()
    assert "waiting for Slurm to start the run in model.h5.work" in capsys.readouterr().err


@pytest.mark.mpi
def test_runs_that_cannot_all_be_side_by_side_are_warned_of(in_a_step):
    fit = ["fit", "--command", "echo {a}", "--bounds=a=0:1", "--level=1", "--cores-per-run=2"]
    step = ["env", "SLURM_JOB_ID=5", "SLURM_STEP_ID=0", "BUSY=4", f"PATH={os.environ['PATH']}"]
    assert finish(start([*step, *forked_mpimlski(), *fit], ranks=2)).stderr.count("not all runs fit side by side") == 1


def test_a_long_run_and_a_solvers_own_srun_are_spoken_of(monkeypatch, capsys):
    monkeypatch.setattr(clock, "PATIENCE_SECONDS", 0.1)
    monkeypatch.setattr(clock, "LONG_RUN_SECONDS", 0.3)
    complaint = "srun: Job 5 step creation temporarily disabled, retrying (Requested nodes are busy)"
    script("solver", f'#!/bin/sh\necho "{complaint}" >&2; sleep 1; echo $1')
    mpimlski.fit(command="./solver {a}", **ONE_RUN)
    said = capsys.readouterr().err
    assert f"which says {complaint!r}; start mpimlski with `srun --overlap`" in said
    assert "so far; --timeout ends a run that hangs" in said


@pytest.mark.long
def test_a_suspension_does_not_count_against_the_timeout():
    script("solver", """
        #!/bin/sh
        cd "$MPIMLSKI_LAUNCH_DIR"; touch started
        until [ -e go ]; do sleep 0.05; done; sleep 0.3; echo $1
    """)  # fmt: skip
    fit = ["fit", "--command", "./solver {a}", "--bounds=a=0:1", "--level=0", "--grid=centre", "--timeout=5"]
    process = start([*MPIMLSKI, *fit])
    wait_until(Path("started").exists)
    time.sleep(0.2)
    process.send_signal(signal.SIGSTOP)
    time.sleep(clock.SUSPENSION_SECONDS + 1)
    process.send_signal(signal.SIGCONT)
    write("go", "")
    finish(process)
    assert mpimlski.load("model.h5").samples.tolist() == [0.5]


def test_each_schedulers_list_of_hosts_is_cut_down_to_this_one(monkeypatch):
    whole_job = str(write("hosts", "first\nsecond\n").resolve())
    for name in ("PBS_NODEFILE", "PE_HOSTFILE", "LSB_DJOB_HOSTFILE"):
        monkeypatch.setenv(name, whole_job)
    monkeypatch.setenv("LSB_MCPU_HOSTS", "first 1 second 1")
    script("solver", """
        #!/bin/sh
        (cat "$PBS_NODEFILE" "$PE_HOSTFILE" "$LSB_DJOB_HOSTFILE"; echo $LSB_MCPU_HOSTS) > "$MPIMLSKI_LAUNCH_DIR/seen"
        echo $1
    """)  # fmt: skip
    host = socket.gethostname()
    mpimlski.fit(command="./solver {a}", launcher="env", cores_per_run=1, **ONE_RUN)
    assert lines("seen") == [host, f"{host} 1 queue UNDEFINED", host, f"{host} 1"]
    mpimlski.fit(command="./solver {a}", overwrite=True, **ONE_RUN)  # alone in its job, a run may take all of it
    assert lines("seen")[-1] == "first 1 second 1"
