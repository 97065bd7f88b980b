"""Small campaigns and models. Run under a release in an empty folder, this writes that release's fixtures."""

import json
import shutil
import signal
import tempfile
import textwrap
from contextlib import chdir
from pathlib import Path

import h5py
import numpy as np
from support import cube, lines, run, scatter, write

import mpimlski

BUDGET = 20
STUDY = f"""
    budget = {BUDGET}

    [inputs]
    a = [0, 1]
    b = "normal(1,0.2)"
    k = 2

    [optimize]
    minimize = "drag"
    subject-to = ["lift>=1.5"]
    bounds = "a=0:1,b=0:2,k=2"

    [risk]
    fails-if = ["lift>1.2"]

    [calibrate]
    measured = "rig.csv"
    noise = 0.02
"""
FLAGS = {
    "fit": "--bounds a=0:1,b=0:2,k=2",
    "optimize": "--bounds a=0:1,b=0:2,k=2 --minimize drag --subject-to lift>=1.5",
    "risk": "--bounds a=0:1,b=normal(1,0.2),k=2 --fails-if lift>1.2",
    "calibrate": "--bounds a=0:1,b=normal(1,0.2),k=2 --measured rig.csv --noise 0.02",
}
# Each solver notes its calls, and ends the job that it belongs to once there have been STOP_AT.
FUNCTION = """
    import os
    import signal
    import time


    def f(a, b, k):
        with open("calls", "a+") as log:
            log.seek(0)
            if os.environ.get("STOP_AT") == str(len(log.readlines())):
                os.kill(os.getpid(), signal.SIGKILL)
            print(a, b, file=log)
        time.sleep(0.001)
        return {"drag": k * a * a + b * b, "lift": b - a}
"""
COMMAND = """
    #!/bin/sh
    calls=$MPIMLSKI_LAUNCH_DIR/calls
    if [ -n "$STOP_AT" ] && [ "$(cat "$calls" | wc -l)" = "$STOP_AT" ]; then kill $PPID; sleep 60; fi
    echo "$1 $2" >> "$calls"
    awk "BEGIN { printf \\"%.17g %.17g\\\\n\\", $3 * $1 * $1 + $2 * $2, $2 - $1 }"
"""
SOURCES = {
    "fit": ["--function", "sim.py:f"],
    "optimize": ["--outputs", "drag,lift", "--clean", "--command", "./solver {a} {b} {k}"],
    "risk": ["--function", "sim.py:f"],
    "calibrate": ["--function", "sim.py:f"],
}
SOURCE_KEYS = {
    "optimize": 'command = "./solver {a} {b} {k}"\noutputs = "drag,lift"',
    "risk": 'function = "sim.py:f"',
    "calibrate": 'function = "sim.py:f"',
}
# A quick function is called in batches, and a kill loses the batch in progress. Each of these counts ends one.
STOPS = {"fit": 11, "optimize": 16, "risk": 15, "calibrate": 16}
POINTS = [[0.3, 1.1], [0.5, 1.0], [0.9, 1.4]]


def outputs(a, b, k=2):
    return np.stack([k * a * a + b * b, b - a], axis=-1)


def set_up(question):
    if "--command" in SOURCES[question]:
        write("solver", COMMAND).chmod(0o755)
    else:
        write("sim.py", FUNCTION)
    if question == "calibrate":
        write("rig.csv", "drag,lift\n1.93,0.5\n")  # at a = 0.6, b = 1.1


def ask(question, flags="", **options):
    return run(f"{question} {FLAGS[question]} --budget {BUDGET} {flags}", *SOURCES[question], **options)


def answer_from_python(question):
    """By a study file, from the runs of `ask`."""
    write("study.toml", SOURCE_KEYS[question] + textwrap.dedent(STUDY))
    return getattr(mpimlski, question)(**mpimlski.read_study("study.toml", question), resume=True)


def attributes(result):
    """The type of each, and the shape of an array."""
    found = {name: getattr(result, name) for name in dir(result) if name[0] != "_"}
    kinds = (bool, float, tuple, list, dict, mpimlski.Model)
    return {
        name: list(value.shape[-1:])
        if isinstance(value, np.ndarray)
        else next((kind.__name__ for kind in kinds if isinstance(value, kind)), "object")
        for name, value in found.items()
        if not callable(value) or name == "model"
    }


def layout(path):
    """The names of a model file's groups, datasets and attributes, but for those that vary with the fitted kernel."""
    with h5py.File(path) as file:
        names = ["/"]
        file.visit(names.append)
        names = [name for name in names if not name.startswith("learned/groups/")]
        return sorted([*names, *(f"{name}@{attribute}" for name in names for attribute in file[name].attrs)])


def reports(path):
    """All that a saved model gives."""
    model = mpimlski.load(path)
    run("runs -o runs.csv --overwrite", path)
    return {
        "columns": lines("runs.csv")[0].split(","),
        "info": run("info", path).stdout,
        "info --json": json.loads(run("info --json", path).stdout),
        "runs --json": json.loads(run("runs --json", path).stdout),
        "values": model(POINTS).tolist(),
        "gradients": model.gradient(POINTS).tolist(),
    }


def _write_stopped_campaign(question, target):
    set_up(question)
    status = 75 if "--command" in SOURCES[question] else -signal.SIGKILL
    ask(question, status=status, env={"STOP_AT": str(STOPS[question])})
    # The claim and a run's command line name this machine and its folders.
    shutil.copytree(".", target, ignore=shutil.ignore_patterns(".*.claim", "command.txt", "__pycache__"))


def _write_answer(question, target):
    printed = json.loads(ask(question, "--resume --json").stdout)
    shutil.copy("model.h5", target)
    result = answer_from_python(question)
    study = mpimlski.read_study("study.toml", question)
    return {"json": printed, "type": type(result).__name__, "attributes": attributes(result), "study": study}


def _write_flawed_model(target):
    """A learned model of a table in which one run crashed and one is an outlier."""
    points = scatter(40, cube(2)) * [1, 2]
    values = np.sin(3 * points[:, 0]) + points[:, 1]
    values[3], values[7] = np.nan, 30
    mpimlski.fit(data=points, results=values, bounds=[(0, 1), (0, 2)], method="learned").save(target)


if __name__ == "__main__":
    target, held = Path.cwd(), {"grid": {}, "flawed": {}}
    models = target / "models"
    models.mkdir()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        run("fit --function franke2d --bounds a=0:1,b=0:2 --budget 60 --test-points 10 -o grid.h5")
        shutil.copy("grid.h5", models)
        _write_flawed_model(models / "flawed.h5")
    for question in FLAGS:
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            _write_stopped_campaign(question, target / "stopped" / question)
            if question != "fit":
                held[question] = _write_answer(question, models / f"{question}.h5")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for name in held:
            held[name] |= reports(models / f"{name}.h5")
    (target / "answers.json").write_text(json.dumps(held) + "\n")
