import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from support import MPIMLSKI, ROOT, finish, launcher, lines, mpi_solver, refused, require, run, script, start, write

import mpimlski

USERS = {"OPAL_PREFIX": "/usr", "OMPI_MCA_btl_base_verbose": "0", "MPIR_CVAR_NOLOCAL": "0", "SLURM_JOB_ID": "5"}
USERS |= {"SLURM_PMIX_FENCE": "ring"}
JOBS = {"PALS_APID": "1", "PALS_RANKID": "0", "SLURM_STEP_ID": "0", "SLURM_CPU_BIND": "mask", "PMI_JOBID": "1"}


def seen_by_a_solver(ranks, env):
    script("solver", '#!/bin/sh\nenv > "$MPIMLSKI_LAUNCH_DIR/seen"; echo $1')
    run("fit --bounds 0:1 --level 0 --grid centre --command", "./solver {x1}", ranks=ranks, env=env)
    return dict(line.partition("=")[::2] for line in lines("seen"))


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=pytest.mark.mpi)])
def test_a_solver_keeps_the_users_settings(ranks):
    assert USERS.items() <= seen_by_a_solver(ranks, USERS).items()


def test_a_solver_loses_the_jobs_identity():
    seen = seen_by_a_solver(None, JOBS | USERS | {"MPIMLSKI_MPI": "0"})
    assert not JOBS.keys() & seen.keys()
    assert USERS.items() <= seen.items()


@pytest.mark.mpi
def test_a_launcher_that_gives_only_a_port():
    mpirun = ROOT / ".venv" / "bin" / "mpirun"
    require(mpirun.exists(), "MPICH's mpirun")
    result = finish(
        start([mpirun, "-pmi-port", "-n", 2, *MPIMLSKI, *["fit", "--function", "franke2d", "--level", "2"]]), None
    )
    if Path(launcher(2)[0]).resolve() == mpirun.resolve():
        assert (result.stdout.count("wrote"), len(mpimlski.load("model.h5").record.ranks)) == (1, 2)
    else:
        assert result.stderr.count("the launcher is from another MPI") == 1


@pytest.mark.mpi
def test_threads_never_exceed_the_cores():
    environment = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    unset = [f"-u{name}" for name in os.environ.keys() - environment.keys()]
    command = ["env", *unset, "SLURM_CPUS_PER_TASK=4096", *MPIMLSKI, "doctor", "--json"]
    threads = next(found for found in json.loads(finish(start(command, 2), None).stdout) if found["topic"] == "threads")
    assert threads["verdict"] != "problem"


@pytest.mark.mpi
@pytest.mark.long
def test_a_function_may_call_mpi():
    write("sim.py", """
        from mpi4py import MPI
        def f(a, b):
            assert MPI.Query_thread() == MPI.THREAD_MULTIPLE
            return sum(MPI.COMM_SELF.allreduce(a) for _ in range(200)) / 200
    """)  # fmt: skip
    run("fit --function sim.py:f --bounds 0:1,0:1 --level 5", ranks=3)
    assert np.allclose(mpimlski.load("model.h5").samples, mpimlski.load("model.h5").nodes[:, 0])


@pytest.mark.mpi
@pytest.mark.long
def test_runs_on_one_host_get_cores_of_their_own():
    require(len(os.sched_getaffinity(0)) >= 2 and shutil.which("mpirun.openmpi"), "two cores and Open MPI")
    fit = [
        "fit --bounds a=0:1,b=0:1 --level 1 --launcher",
        "mpirun.openmpi -n {cores}",
        "--command",
        f"{mpi_solver()} {{a}} {{b}} 0.2",
    ]
    run(*fit, "--cores-per-run", "1", ranks=2)
    logs = [lines(path)[0].split() for path in Path("model.h5.work/runs").glob("*/*/stdout.log")]
    assert ({words[7] for words in logs}, len({words[9] for words in logs})) == ({"1"}, 2)
    assert mpimlski.load("model.h5")([1, 0]) == pytest.approx(np.e - 1)
    assert "start one rank for each run" in refused(*fit, "--cores-per-run", "4096", "--overwrite", ranks=2)


def test_a_quota_while_the_model_is_written():
    """Every write to the model's temporary file fails past a small size, as it does at a quota."""
    write("quota.c", r"""
        #define _GNU_SOURCE
        #include <dlfcn.h>
        #include <errno.h>
        #include <stdio.h>
        #include <string.h>
        #include <unistd.h>
        static long used;
        static int is_over(int file, size_t size) {
            char link[64], path[4096] = "";
            snprintf(link, sizeof link, "/proc/self/fd/%d", file);
            return readlink(link, path, sizeof path - 1) > 0 && strstr(path, "/.model.h5.") && strstr(path, ".tmp") &&
                   (used += size) > 3000 && (errno = EDQUOT);
        }
        ssize_t write(int file, const void *data, size_t size) {
            if (is_over(file, size)) return -1;
            return ((ssize_t (*)(int, const void *, size_t))dlsym(RTLD_NEXT, "write"))(file, data, size);
        }
    """)  # fmt: skip
    finish(start(["cc", "-shared", "-fPIC", "quota.c", "-o", "quota.so", "-ldl"]))
    write("sim.py", "import time\ndef f(a, b): return time.sleep(0.001) or a")
    fit = "fit --function sim.py:f --bounds 0:1,0:1 --level 4 --resume"
    assert "Disk quota exceeded" in refused(fit, status=1, env={"LD_PRELOAD": str(Path("quota.so").resolve())})
    assert "resuming with 113" in run(fit).stdout


def test_an_abort_waits_until_the_traceback_has_been_read():
    write("rank.py", """
        import os, time
        from mpimlski.parallel import launch

        class World:
            def Get_size(self): return 2
            def Abort(self, status): os._exit(status if os.path.exists("reading") else 9)

        def sleep(seconds):
            print(flush=True)

        time.sleep = sleep
        try:
            raise TypeError("the cause")
        except TypeError:
            launch.abort(World())
    """)  # fmt: skip
    process = start([sys.executable, "rank.py"])
    assert [process.stdout.readline() for _ in range(100)] == ["\n"] * 100  # it keeps waiting
    write("reading", "")
    assert finish(process, 1).stderr.endswith("TypeError: the cause\n")


def test_a_test_without_the_mpi_mark_cannot_launch_ranks():
    with pytest.raises(AssertionError, match=r"needs @pytest\.mark\.mpi"):
        run("doctor", ranks=2)
