import os
import shlex
import shutil
import subprocess
import tempfile
import time
from importlib.metadata import distributions
from pathlib import Path

import numpy as np
import pytest
from support import ENVIRONMENT, ROOT, TIMEOUT, lines, require, script

import mpimlski

pytestmark = pytest.mark.slurm
ON_MPICH = any(True for _ in distributions(name="mpich"))
FEW = ["--nodes=1", "--ntasks=2", "--ntasks-per-node=2"]


class Slurm:
    def __init__(self, configuration):
        self.environment = ENVIRONMENT | {"SLURM_CONF": configuration, "SLURM_MPI_TYPE": "pmi2" if ON_MPICH else "pmix"}

    def __call__(self, *command, check=True):
        result = subprocess.run(
            list(map(str, command)), env=self.environment, capture_output=True, text=True, timeout=TIMEOUT
        )
        assert not check or result.returncode == 0, result.stdout + result.stderr
        return result

    def submit(self, options, name, *arguments):
        return self("sbatch", "--parsable", *options, ROOT / "jobs" / name, *arguments).stdout.strip()

    def until(self, condition):
        deadline = time.monotonic() + 2 * TIMEOUT
        while not condition():
            assert time.monotonic() < deadline, self("squeue").stdout + "".join(
                map(Path.read_text, Path().glob("*.out"))
            )
            time.sleep(0.2)

    def log(self, job, state="COMPLETED"):
        self.until(lambda: not self("squeue", "--noheader").stdout)
        text = "".join(map(Path.read_text, Path().glob(f"slurm-{job}*.out")))
        assert f"JobState={state}" in self("scontrol", "show", "job", job).stdout, text
        return text


@pytest.fixture(scope="module")
def slurm():
    require(shutil.which("sbatch") and os.geteuid() == 0, "Slurm and root")
    with tempfile.TemporaryDirectory() as folder:  # socket paths must be short
        tool = ROOT / "tools" / "slurm.sh"
        started = subprocess.run(
            [tool, "start", folder], stdout=subprocess.PIPE, text=True, check=True, timeout=TIMEOUT
        )
        try:
            yield Slurm(shlex.split(started.stdout)[1].partition("=")[2])
        finally:
            subprocess.run([tool, "stop", folder], check=True, timeout=TIMEOUT)


def test_every_script_is_tried():
    assert all(f'"{path.name}"' in Path(__file__).read_text() for path in (ROOT / "jobs").iterdir())


def test_fit(slurm):
    job = slurm.submit(FEW, "fit.sbatch", "--function", "franke2d", "--level", 8, "--test-points", 25600)
    assert "2 ranks" in slurm.log(job)
    assert mpimlski.load("model.h5").levels[-1].rms_error == pytest.approx(2.5391e-6, rel=1e-3)


def test_slurms_own_warning_stops_the_run_and_it_requeues_until_done(slurm):
    script("solver", """
        #!/bin/sh
        echo "$1 $2" >> "$MPIMLSKI_LAUNCH_DIR/calls"
        # The first allocation cannot finish in time.
        [ -z "$SLURM_RESTART_COUNT" ] && [ "$(wc -l < "$MPIMLSKI_LAUNCH_DIR/calls")" -gt 20 ] && sleep 600
        echo "$2"
    """)  # fmt: skip
    arguments = ["--command", "./solver {x1} {x2}", "--bounds", "0:1,0:1", "--level", 3]
    log = slurm.log(slurm.submit(["--ntasks=2", "--time=2", "--signal=USR1@75"], "requeue.sbatch", *arguments))
    assert (
        log.index("stopped by SIGUSR1")
        < log.index("requeueing")
        < log.index("resuming with")
        < log.index("wrote model.h5")
    )
    model = mpimlski.load("model.h5")
    assert np.array_equal(model.samples, model.nodes[:, 1])
    assert len(model.samples) == 49
    assert 49 < len(lines("calls")) <= 49 + 2  # at most the run in progress on each rank is repeated


def test_array_and_its_dependent_fit(slurm):
    solver = ROOT / "examples" / "solver.py"
    script("flaky", f'#!/bin/sh\n[ "$1 $2" = "0.9 3000.0" ] && exit 1; exec {shlex.quote(str(solver))} "$@"')
    slurm("mpimlski", "nodes", "--bounds", "mach=0.4:0.9,alt=0:12000", "--level", 2, "-o", "nodes.csv")
    for program, table, state in ((Path("flaky").resolve(), "nodes.csv", "FAILED"), (solver, "nodes.csv", "COMPLETED")):
        array = slurm.submit(["--array=1-3"], "array.sbatch", table, "drag,lift", program)
        log = slurm.log(slurm.submit([f"--dependency=afterany:{array}"], "array-fit.sbatch", "--level", 2), state)
        assert ("1 node(s) have no result" in log) == (state == "FAILED")
    assert len(list(Path("results/runs").iterdir())) == 21 + 1
    model = mpimlski.load("model.h5")
    expected = np.array(slurm(solver, 0.9, 3000).stdout.split()[1:], dtype=float)
    assert model.outputs == ("drag", "lift")
    assert model([0.9, 3000]) == pytest.approx(expected)


def test_scaling(slurm):
    job = slurm.submit(["--ntasks=4"], "scaling.sbatch", "--function", "franke3d", "--level", 6)
    slurm.log(job)
    assert np.loadtxt(f"scaling-{job}/times.csv", delimiter=",", skiprows=1)[:, 0].tolist() == [1, 2, 4]
    models = [mpimlski.load(f"scaling-{job}/ranks-{ranks}.h5") for ranks in (1, 2, 4)]
    assert [len(model.record.ranks) for model in models] == [1, 2, 4]
    assert np.ptp([model([0.1, 0.2, 0.3]) for model in models]) < 1e-12


def test_doctor_and_a_plain_srun(slurm):
    assert "all 2 process(es)" in slurm("srun", "-n", 2, "mpimlski", "doctor").stdout
    plain = slurm("srun", "--mpi=none", "-n", 2, "mpimlski", "fit", "--function", "franke2d", "--level", 2, check=False)
    assert plain.returncode == 2, plain.stderr
    assert plain.stderr.count("give srun --mpi=pmix") == 1
    assert not Path("model.h5").exists()
