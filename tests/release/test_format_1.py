"""Release 0.1's work stays usable. Everything under fixtures/format-1 was written by it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, cube, lines, run, smooth

import mpimlski

FIXTURES = ROOT / "tests" / "fixtures" / "format-1"


def test_an_interrupted_command_goes_on_without_a_repeat():
    shutil.copytree(FIXTURES / "command", ".", dirs_exist_ok=True)
    fit = "fit --bounds a=0.1:0.7,b=-1:2 --outputs drag,lift --level 3 --spacing chebyshev --test-points 4 --resume"
    assert "levels up to 2 are taken from" in run(fit, "--command", "./solver {a} {b}").stdout
    model = mpimlski.load("model.h5")
    a, b = model.nodes.T
    assert len(lines("calls")) == len(set(lines("calls"))) == 49 + 4
    assert np.allclose(model.samples, np.column_stack([np.exp(a * b), a + np.sin(b)]), rtol=1e-14)


def test_an_interrupted_fit_on_perturbed_sites_goes_on_without_a_repeat():
    shutil.copytree(FIXTURES / "perturbed", ".", dirs_exist_ok=True)
    model = mpimlski.fit("sim.py:f", cube(2), level=2, sites=lambda x: 0.99 * x, output="model.h5", resume=True)
    assert len(lines("calls")) == len(set(lines("calls"))) == 21
    assert np.array_equal(model.samples, model.nodes[:, 0] ** 2 + model.nodes[:, 1])


@pytest.mark.long
def test_a_campaign_in_rounds_ends_within_its_budget():
    shutil.copytree(FIXTURES / "campaign", ".", dirs_exist_ok=True)
    done, status = mpimlski.load("model.h5").nodes, 75
    while status == 75:
        points = np.loadtxt("model.missing.csv", delimiter=",", skiprows=1, ndmin=2)
        Path("model.missing.csv").unlink()
        np.savetxt("new.csv", np.column_stack([points, smooth(points)]), "%.17g", ",", header="a,b,c,y", comments="")
        done = np.concatenate([done, points])
        status = run("fit --bounds a=0:1,b=0:1,c=0:2 --budget 150 --data new.csv --resume", status=None).returncode
    model = mpimlski.load("model.h5")
    assert status == 0
    assert 140 <= len(np.unique(done.round(9), axis=0)) == len(done) <= 150
    assert np.allclose(model(done[:89]), smooth(done[:89]), atol=1e-9)
