"""How busy an allocation of three hosts stays with runs of an MPI solver side by side. Needs root."""

import tempfile
from pathlib import Path

from harness import ENVIRONMENT, ROOT, launch, table

SECONDS, CORES, ALLOCATED = 10, 2, 6
TOOL = ROOT / "tools" / "slurm.sh"

if __name__ == "__main__":
    ENVIRONMENT["SLURM_MPI_TYPE"] = "pmi2"
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        launch(["mpicc.openmpi", ROOT / "examples" / "mpi_solver.c", "-lm", "-o", "solver"], cwd=folder)
        fit = ["--command", f"./solver {{a}} {{b}} {SECONDS}", "--bounds", "a=0:1,b=0:3", "--level", 2]
        fit += ["--launcher", "srun --mpi=pmix --exact --nodes=1-{cores} --ntasks={cores}"]
        launch([TOOL, "start", f"{folder}/slurm"])
        try:
            submit = [
                "sbatch",
                "--wait",
                f"--ntasks={ALLOCATED}",
                ROOT / "jobs" / "parallel-solver.sbatch",
                CORES,
                *fit,
            ]
            launch([TOOL, "run", f"{folder}/slurm", *submit], cwd=folder)
            job = launch([TOOL, "run", f"{folder}/slurm", "scontrol", "show", "job"])
        finally:
            launch([TOOL, "stop", f"{folder}/slurm"])
        ranks = [
            line.split()
            for log in Path(folder).glob("*.work/runs/*/*/stdout.log")
            for line in log.read_text().splitlines()[:-1]
        ]
    minutes, seconds = map(int, job.partition("RunTime=")[2].split()[0].split(":")[1:])
    busy = sum(float(words[-1]) - float(words[-2]) for words in ranks) / (ALLOCATED * (60 * minutes + seconds))
    header = ["runs", "cores a run", "seconds a run", "seconds of the job", "core time inside the solver"]
    table(
        "Six cores on three hosts",
        header,
        [[len(ranks) // CORES, CORES, SECONDS, 60 * minutes + seconds, f"{busy:.1%}"]],
    )
