"""`Study`: ask and tell, for `fit` and every question."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy import stats
from support import cube, finish, run, scatter, smooth, start, write

import mpimlski
from mpimlski import InputError, Study

BOUNDS = {"a": (0, 1), "b": (0, 1)}


def bowl(x):
    return ((x - [0.3, 0.6]) ** 2).sum(axis=1)


def optimising(**keywords):
    return Study("optimize", BOUNDS, **{"outputs": ["u"], "minimize": "u", "budget": 20} | keywords)


def driven(study, solver, count=4):
    while len(x := study.ask(count)):
        study.tell(x, solver(x))
    return study.result()


def test_it_makes_the_runs_of_the_loop_and_saves_the_same_answer():
    study = optimising(output="m.h5")
    x = study.ask(10)
    study.tell(x, bowl(x))
    best = driven(study, bowl, count=1)
    looped = mpimlski.optimize(bowl, BOUNDS, outputs=["u"], minimize="u", budget=20)
    assert np.array_equal(best.model.nodes, looped.model.nodes)
    assert best.x == pytest.approx([0.3, 0.6], abs=2e-3)
    assert json.loads(run("info m.h5 --json").stdout)["answer"] == best.facts == looped.facts
    assert study.ask(3).shape == (0, 2)
    study.close()
    assert [path.name for path in Path().iterdir()] == ["m.h5"]


def test_a_fit_takes_results_in_any_order_crashes_and_points_never_asked():
    study, own = Study("fit", cube(2), budget=44), scatter(4, cube(2))
    study.tell(own, smooth(own))
    late = study.ask(6)
    study.tell(late[0], None)
    study.tell(late[1], np.nan)
    while len(x := study.ask(7)):
        study.tell(x[::-1], smooth(x[::-1]))
    assert study.result().record.status == "stopped"
    study.tell(late[2:].round(6), smooth(late[2:].round(6)))
    model, fresh = study.result(), scatter(200, cube(2), seed=1)
    assert (len(model.nodes), len(model.record.crashed), model.record.status) == (42, 2, "complete")
    assert np.abs(model.record.learned.values(fresh)[:, 0] - smooth(fresh)).max() < 0.01


@pytest.mark.long
def test_risk_stops_at_its_tolerance():
    study = Study("risk", ["normal(0,1)"] * 2, fails_if="y>4", tol=0.2, budget=60)
    risk = driven(study, lambda x: x.sum(axis=1))
    assert risk.probability == pytest.approx(stats.norm.sf(4 / np.sqrt(2)), rel=0.05)
    assert risk.facts["runs"] < 40


@pytest.mark.long
def test_a_curve_is_calibrated_across_two_studies():
    times = np.linspace(0, 2, 40)
    keywords = {"curve": "v", "measured": {"v": ([0.5, 1.5], np.exp([-0.35, -1.05]))}, "noise": 0.01, "budget": 18}

    def solver(x):
        return [{"v": (times, np.exp(-k * times))} for (k,) in x]

    first = Study("calibrate", {"k": (0.1, 2)}, output="m.h5", **keywords)
    x = first.ask(5)
    first.tell(x, solver(x))
    tuned = driven(Study("calibrate", {"k": (0.1, 2)}, output="m.h5", resume=True, **keywords), solver)
    assert set(x[:, 0]) < set(tuned.model.nodes[:, 0])
    assert tuned.samples.mean() == pytest.approx(0.7, abs=0.003)
    assert tuned.samples.std() == pytest.approx(0.01 / np.hypot(0.5 * np.exp(-0.35), 1.5 * np.exp(-1.05)), rel=0.1)


@pytest.mark.long
def test_a_killed_process_loses_no_told_run_and_the_command_line_can_go_on():
    write(
        "drive.py",
        """
        import os, numpy as np, mpimlski
        study = mpimlski.Study("optimize", "a=0:1,b=0:1", outputs=["u"], minimize="u", budget=20, output="m.h5")
        x = study.ask(9)
        np.save("x.npy", x)
        study.tell(x[:7], [None, *((x[1:7] - [0.3, 0.6]) ** 2).sum(axis=1)])
        os.kill(os.getpid(), 9)
        """,
    )
    finish(start([sys.executable, "drive.py"]), status=-9)
    with pytest.raises(InputError, match="--resume"):
        optimising(output="m.h5")
    x, asked = np.load("x.npy"), []
    study = optimising(output="m.h5", resume=True)
    study.tell(x[7:], bowl(x[7:]))
    best = driven(study, lambda x: asked.extend(x) or bowl(x))
    assert (len(asked), best.facts["runs"], best.facts["failed_runs"]) == (11, 20, 1)
    assert set(map(bytes, x[1:])) < set(map(bytes, best.model.nodes))
    write("sim.py", "def f(a, b):\n    return (a - 0.3) ** 2 + (b - 0.6) ** 2")
    more = "optimize --function sim.py:f --bounds a=0:1,b=0:1 --minimize u --budget 21 -o m.h5 --resume --same-function"
    assert json.loads(run(more, "--json").stdout)["runs"] == 21


def test_runs_told_after_a_result_are_kept_too():
    study = Study("fit", cube(1), budget=8, output="m.h5")
    assert len(driven(study, lambda x: x[:, 0] ** 2).nodes) == 8
    study.tell([0.123], 0.123**2)
    del study
    assert len(Study("fit", cube(1), output="m.h5", budget=8, resume=True).result().nodes) == 9


@pytest.mark.parametrize(
    ("change", "values", "message"),
    [
        (None, [1.0, 2.0], "got 2 result.s. for 3 points"),
        (None, 1.0, "got one result for 3 points"),
        (None, np.ones((3, 2)), "1 name.s., but the samples have 2"),
        (None, [1.0, 2.0, [3.0, 4.0]], "wrong shape"),
        (None, {"w": [1.0, 2.0, 3.0]}, "named w, but the outputs u"),
        (None, [1.0, 2.0, "three"], "real numbers"),
        (lambda x: np.hstack([x, x]), np.ones(3), "give .n, 2."),
        (lambda x: x + [[0, 0], [0, 0], [0, 2]], np.ones(3), "is no site of"),  # noqa: RUF005
        (lambda x: x * np.nan, np.ones(3), "is no site of"),
        (lambda x: {"p": x[:, 0], "q": x[:, 1]}, np.ones(3), "the inputs are a, b"),
    ],
)
def test_a_mistake_takes_nothing_and_the_call_can_be_repeated(change, values, message):
    study = optimising(output="m.h5", budget=6)
    x = study.ask(3)
    with pytest.raises(InputError, match=message):
        study.tell(change(x) if change else x, values)
    assert not list(Path().glob("*/*.journal"))
    study.tell(x, bowl(x))
    model = driven(study, bowl).model
    assert np.array_equal(model.samples.ravel(), bowl(model.nodes))
    assert len(model.nodes) == 6


def test_names_that_do_not_suit_the_question_are_refused_before_they_are_kept():
    study = Study("optimize", BOUNDS, minimize="drag", budget=6)
    x = study.ask(6)
    with pytest.raises(InputError, match="nothing is named 'drag'"):
        study.tell(x, {"cd": bowl(x)})
    study.tell(pandas.DataFrame({"b": x[:, 1], "a": x[:, 0]}), pandas.DataFrame({"lift": x[:, 0], "drag": bowl(x)}))
    assert study.result().facts["value"] == bowl(x).min()


def test_fixed_and_discrete_inputs_and_a_space_that_ends():
    study = Study("optimize", {"n": (1, 3, "int"), "vcc": 12, "metal": ["steel", "alu"]}, minimize="y", budget=20)
    assert study.inputs == ("n", "vcc", "metal")
    study.tell({"n": 2, "metal": "alu"}, 11.0)
    with pytest.raises(InputError, match="is no site of"):
        study.tell([1.5, 12, 0], 1.0)
    best = driven(study, lambda x: (x[:, 0] - 2) ** 2 + x[:, 1] - x[:, 2])
    assert (best.facts["inputs"], best.facts["runs"]) == ({"n": 2, "vcc": 12, "metal": "alu"}, 6)


@pytest.mark.parametrize(
    ("question", "keywords", "message"),
    [
        ("optimise", {}, "choose one of fit, optimize"),
        ("fit", {"budgett": 9}, "the nearest is 'budget'"),
        ("fit", {"level": 3}, "uses the learned method"),
        ("fit", {"budget": 9, "command": "true"}, "takes no command"),
        ("fit", {}, "give --budget or --tol"),
        ("optimize", {"budget": 9, "outputs": ["u"], "minimize": "w"}, "nothing is named 'w'"),
    ],
)
def test_bad_studies_are_refused(question, keywords, message):
    with pytest.raises(InputError, match=message):
        Study(question, BOUNDS, output="m.h5", **keywords)
    assert not list(Path().iterdir())


def test_no_result_comes_from_too_few_runs():
    study = optimising()
    study.tell(study.ask(2), [1.0, None])
    with pytest.raises(InputError, match="at least 6"):
        study.result()
