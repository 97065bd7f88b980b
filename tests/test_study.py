"""Study files."""

from pathlib import Path

import numpy as np
import pytest
from support import refused, run, script, write

import mpimlski

STUDY = r"""
    command = "./solver {a} deck.txt"
    template = "deck.txt"
    method = "learned"
    budget = 7
    max-time = "10m"

    [inputs]
    a = [0, 1]
    b = "1:10:log"
    k = 2

    [outputs]
    drag = 'CD = (\S+)'
    lift = { extract = 'CL = (\S+)', file = "lift.txt" }
"""


@pytest.fixture
def study():
    Path("case").mkdir()
    script("case/solver", '#!/bin/sh\nread b k < $2\necho "CD = $1"\necho "CL = $b" > lift.txt')
    write("case/deck.txt", "{b} {k}\n")
    return write("case/study.toml", STUDY)


@pytest.mark.long
def test_paths_are_relative_to_the_file_and_flags_override_it(study):
    run("fit case/study.toml")
    run("fit study.toml --budget 9 --bounds a=0:2 --resume", cwd="case")
    model = mpimlski.load("case/model.h5")
    assert (model.outputs, model.bounds, model.fixed) == (("drag", "lift"), ((0, 2), (1, 10)), {"k": 2})
    assert np.array_equal(model.samples, model.nodes)
    assert len(model.samples) == len(list(Path("case/model.h5.work/runs").glob("*/*"))) == 9
    assert len(mpimlski.fit(**mpimlski.read_study(study) | {"resume": True, "bounds": "a=0:2,b=1:10,k=2"}).samples) == 9
    assert "never run from a model file" in refused("fit case/model.h5 --resume")


@pytest.mark.long
def test_the_other_commands_take_it(study):
    shown = run("fit case/study.toml --trial --at b=20,a=0.25 -o trial.h5").stdout
    assert all(text in shown for text in ("| 20.0 2", "drag = 0.25", "lift = 20.0", "in trial.h5.work"))
    assert "no input that varies" in refused("fit case/study.toml --trial --at c=1")
    assert "at most 7 samples" in run("plan case/study.toml").stdout
    assert len(run("nodes case/study.toml").stdout.splitlines()) == 8


def test_a_function_tables_and_sections(study):
    write("case/sim.py", "def f(a): return 2 * a")
    write("case/old-1.csv", "a,y\n0.1,0.2\n")
    write("case/old-2.csv", "a,y\n0.7,1.4\n")
    study.write_text(
        'function = "sim.py:f"\ndata = "old-*.csv"\nbounds = "a=0:1"\nbudget = 9\n[fit]\nbudget = 6', "utf-16"
    )
    model = mpimlski.fit(**mpimlski.read_study(study))
    assert (len(model.samples), 0.1 in model.nodes, 0.7 in model.nodes) == (6, True, True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("budgt = 5", "unknown key 'budgt'; the nearest is 'budget'"),
        ("[input]\na = 1", "the nearest is 'inputs'"),
        ("[fit]\nCoresPerRun = 2", "the nearest is 'cores-per-run'"),
        ("[outputs]\ny = { extrat = 'a' }", "for the output y; the nearest is 'extract'"),
        ("[inputs]\na = [0, 1]\nbudget = 50", "stands among the inputs"),
        ("[outputs]\ny = {}\nbudget = 50", "stands among the outputs"),
        ("[outputs]\ny = {}\nz = 'z=(.*)'", "give each one, or none"),
        ("bounds = 'a=0:1'\n[inputs]\na = [0, 1]", "in two ways"),
        ("resume = 'no'", "true or false"),
        ("command = 5", "write text"),
        ("output = ['a.h5', 'b.h5']", "give one"),
        ("command = ./solver", "is not TOML: .*line 1"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(mpimlski.InputError, match=message):
        mpimlski.read_study(write("study.toml", text))
