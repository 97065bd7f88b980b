"""Models and work folders of format 2 stay usable."""

import json
import shutil

import numpy as np
import pytest
from support import ROOT, lines, run

import mpimlski

FIXTURES = ROOT / "tests" / "fixtures" / "format-2"
SAVED = json.loads((FIXTURES / "values.json").read_text())


@pytest.mark.parametrize("name", ["grid", "learned"])
def test_a_model_gives_the_answers_that_it_gave(name):
    model = mpimlski.load(FIXTURES / f"{name}.h5")
    assert (model.inputs, model.fixed) == (("re", "E"), {"k": 2})
    np.testing.assert_allclose(model(SAVED["points"]), SAVED[name]["values"], rtol=1e-7)
    np.testing.assert_allclose(model.gradient(SAVED["points"]), SAVED[name]["gradients"], rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(model.mean(), SAVED[name]["mean"], rtol=1e-4)


def test_a_learned_model_keeps_its_error_bars_and_failures():
    model = mpimlski.load(FIXTURES / "learned.h5")
    np.testing.assert_allclose(model.std(SAVED["points"]), SAVED["std"], rtol=0.05)
    assert np.isnan(model.checks[1]).sum() == SAVED["failed"]


def test_an_interrupted_learned_fit_goes_on_without_a_repeat():
    shutil.copytree(FIXTURES / "command", ".", dirs_exist_ok=True)
    run("fit --bounds a=0:1,b=1:100:log --method learned --budget 20 --resume --command", "./solver {a} {b}")
    model = mpimlski.load("model.h5")
    assert len(lines("calls")) == len(set(lines("calls"))) == len(model.samples) == 20
    np.testing.assert_allclose(model.samples, model.nodes[:, 0] ** 2 + model.nodes[:, 1], rtol=1e-13)
