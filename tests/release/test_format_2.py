"""Models and work folders of format 2 stay usable."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, lines, run, smooth

import mpimlski

FIXTURES = ROOT / "tests" / "fixtures" / "format-2"
SAVED = json.loads((FIXTURES / "values.json").read_text())


@pytest.mark.parametrize("name", ["grid", "learned"])
def test_a_model_gives_the_answers_that_it_gave(name):
    model = mpimlski.load(FIXTURES / f"{name}.h5")
    assert (model.inputs, model.fixed) == (("re", "E"), {"k": 2})
    np.testing.assert_allclose(model(SAVED["points"]), SAVED[name]["values"], rtol=1e-7)
    np.testing.assert_allclose(model.gradient(SAVED["points"]), SAVED[name]["gradients"], rtol=1e-6, atol=1e-12)
    # The release averaged over the part where runs crash, too.
    whole_box = mpimlski.Model(replace(model.record, crashed=model.record.crashed[:0]))
    np.testing.assert_allclose(whole_box.mean(), SAVED[name]["mean"], rtol=1e-4)


def test_a_learned_model_keeps_its_error_bars_and_failures():
    model = mpimlski.load(FIXTURES / "learned.h5")
    np.testing.assert_allclose(model.std(SAVED["points"]), SAVED["std"], rtol=0.05)
    assert np.isnan(model.checks[1]).sum() == SAVED["failed"]


@pytest.mark.long
def test_an_interrupted_learned_fit_goes_on_without_a_repeat():
    shutil.copytree(FIXTURES / "command", ".", dirs_exist_ok=True)
    run("fit --bounds a=0:1,b=1:100:log --method learned --budget 20 --resume --command", "./solver {a} {b}")
    model = mpimlski.load("model.h5")
    assert len(lines("calls")) == len(set(lines("calls"))) == len(model.samples) == 20
    np.testing.assert_allclose(model.samples, model.nodes[:, 0] ** 2 + model.nodes[:, 1], rtol=1e-13)


@pytest.mark.long
def test_a_stopped_function_keeps_its_failures_names_and_fixed_input():
    shutil.copytree(FIXTURES / "function", ".", dirs_exist_ok=True)
    assert "stopped; go on with --resume" in run("info model.h5").stdout
    run("fit --function sim.py:f --bounds a=0:1,b=0:2,k=3 --method learned --budget 50 --resume")
    model, calls = mpimlski.load("model.h5"), np.loadtxt("calls")
    a, b = model.nodes.T
    assert len(calls) == len(np.unique(calls, axis=0)) == 50
    assert (model.outputs, len(model.record.crashed)) == (("drag", "lift"), (calls[:, 0] > 0.9).sum())
    np.testing.assert_allclose(model.samples, np.column_stack([np.sin(3 * a) + 3 * b, a * b]), rtol=1e-14)


@pytest.mark.parametrize(
    ("folder", "options", "runs"),
    [("grid-command", "--budget 40 --clean", range(30, 41)), ("finished-command", "--budget 9 --method learned", [9])],
)
@pytest.mark.long
def test_a_command_goes_on_without_a_repeat(folder, options, runs):
    shutil.copytree(FIXTURES / folder, ".", dirs_exist_ok=True)
    run(f"fit --bounds a=0.1:0.7,b=1:2 --outputs drag,lift {options} --resume --command", "./solver {a} {b}")
    model = mpimlski.load("model.h5")
    a, b = model.nodes.T
    assert len(lines("calls")) == len(set(lines("calls"))) == len(a) + len(model.checks[0])
    assert len(lines("calls")) in runs
    np.testing.assert_allclose(model.samples, np.column_stack([np.exp(a * b), a + np.sin(b)]), rtol=1e-14)


def test_a_learned_campaign_through_tables_takes_the_round_that_it_asked_for():
    shutil.copytree(FIXTURES / "tables", ".", dirs_exist_ok=True)
    points = np.loadtxt("model.missing.csv", delimiter=",", skiprows=1)
    Path("model.missing.csv").unlink()
    np.savetxt("new.csv", np.column_stack([points, smooth(points)]), "%.17g", ",", header="a,b,c,y", comments="")
    run("fit --method learned --data new.csv --resume")
    model = mpimlski.load("model.h5")
    assert (len(model.samples), model.bounds, model.record.status) == (50, ((0, 1), (0, 1), (0, 2)), "complete")
