"""A campaign of format 3, with choices and a curve, that was stopped after its bounds had changed."""

import shutil

import numpy as np
from support import ROOT, lines

import mpimlski

FIXTURES = ROOT / "tests" / "fixtures" / "format-3"


def test_the_model_gives_the_values_that_it_gave():
    model = mpimlski.load(FIXTURES / "model.h5")
    np.testing.assert_allclose(model([1.0, 2, "alu"]), [5.389139413, 1.999999996, 2.500722254, 3.002631909], rtol=1e-7)


def test_every_run_serves_in_a_wider_box_and_at_other_abscissae():
    shutil.copytree(FIXTURES, ".", dirs_exist_ok=True)
    bounds, options = "a=0:2,plies=1:3:int,metal=alu|steel", {"curve": "v", "abscissae": "v=0.25:1:2"}
    model = mpimlski.fit("sim.py:f", bounds, budget=13, output="model.h5", resume=True, **options)
    a, plies, metal = model.nodes.T
    expected = np.column_stack([a * plies * np.where(metal, 7.8, 2.7), a / 4 + plies, a + plies])
    assert len(lines("calls")) == len(a) == 13
    np.testing.assert_allclose(model.samples, expected, rtol=1e-12)
