"""Release 0.1 stays usable. Everything under fixtures/format-1 was written by it."""

import json
import shutil
from pathlib import Path

import interface
import numpy as np
import pytest
from support import ROOT, cube, lines, refused, run, script, smooth

import mpimlski

FIXTURES = ROOT / "tests" / "fixtures" / "format-1"
RELEASED = json.loads((FIXTURES / "interface.json").read_text())


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_parameters_keep_their_names_places_and_defaults(name):
    old, new = RELEASED["signatures"][name], interface.signatures()[name]
    positional = [parameter for parameter in old if parameter[1] != "KEYWORD_ONLY"]
    assert new[: len(positional)] == positional
    assert [parameter for parameter in old if parameter not in new] == []
    assert all("empty" not in parameter[2] for parameter in new if parameter not in old)


def test_public_names_stay():
    assert set(RELEASED["names"]) <= set(interface.names())


@pytest.mark.parametrize("command", interface.COMMANDS)
def test_flags_stay(command):
    assert set(RELEASED["flags"][command]) <= set(interface.flags(command))


def test_json_keys_stay():
    for report, keys in interface.json_keys(".").items():
        assert set(RELEASED["json"][report]) <= set(keys), report


@pytest.mark.parametrize("name", interface.FITS)
def test_results_stay(name):
    assert interface.results(name) == pytest.approx(RELEASED["results"][name], rel=1e-8, abs=1e-9)


def test_exit_statuses_stay():
    script("slow", "#!/bin/sh\nsleep 60")
    assert "wrote" in run("fit --function franke2d --level 1 -o 0.h5", status=0).stdout
    assert "failed" in refused("fit --bounds 0:1 --level 1 -o 1.h5 --command", "false {x1}", status=1)
    assert "swapped" in refused("fit --bounds 1:0 --level 1 -o 2.h5 --command", "false {x1}", status=2)
    assert "--resume" in run("fit --bounds 0:1 --level 1 --max-time 1s --command", "./slow {x1}", status=75).stderr
    assert [e.exit_status for e in (mpimlski.MpimlskiError, mpimlski.InputError, mpimlski.Stopped)] == [1, 2, 75]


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
