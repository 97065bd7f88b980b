from types import SimpleNamespace

import numpy as np
import pytest
from support import cube, lines, refused, run, scatter, write

import mpimlski


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x[0] ** 2 + x[1],
        lambda x: float(np.sum(x ** [2, 1])),
        lambda a, b: a**2 + b,
        lambda x: np.squeeze(x[:, :1] ** 2 + x[:, 1:]),
        lambda x: (x[:, 0] ** 2 + x[:, 1]).tolist(),
    ],
)
def test_ways_to_write_a_function(function):
    model = mpimlski.fit(function, cube(2), level=4)
    assert np.allclose(model.samples, model.nodes[:, 0] ** 2 + model.nodes[:, 1])


@pytest.mark.parametrize("pointwise", [None, True])
def test_one_point_at_a_time_with_several_outputs(pointwise):
    model = mpimlski.fit(lambda x: (x[0], x[1], 3), cube(2), level=3, pointwise=pointwise, grid="centre")
    assert np.array_equal(model.samples, np.column_stack([model.nodes, np.full(len(model.nodes), 3)]))


def test_a_function_that_changes_its_argument_does_no_harm():
    def function(x):
        x *= 2
        return x[:, 0]

    model = mpimlski.fit(function, cube(2), level=4)
    assert np.array_equal(model.samples, 2 * model.nodes[:, 0])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: np.zeros(len(x) + 1), r"wrong shape, \(2,\).*x1=0\.0, x2=0\.0"),
        (lambda x: np.zeros((len(x), 2, 2)), "wrong shape"),
        (lambda x: np.zeros((len(x), 1 + (len(x) > 1))), "wrong shape"),
        (lambda x: None, "return real numbers"),
        (lambda x: x[:, 0] + 1j, "return real numbers"),
        (lambda x: 1 / 0, "9 sample.*\n.*x1=0.0, x2=0.0: raised ZeroDivisionError"),
        (lambda x: np.where((x == [0.25, 1]).all(axis=1), np.inf, 0), r"1 sample.*\n.*x1=0\.25, x2=1\.0: gave NaN"),
    ],
)
def test_bad_functions_are_named_with_the_point(function, message):
    with pytest.raises(mpimlski.InputError, match=message):
        mpimlski.fit(function, cube(2), level=5)


def test_one_bad_point_in_a_batch_costs_only_itself():
    def function(x):
        if (x == [0.5, 0.375]).all(axis=1).any():
            raise RuntimeError("diverged")
        return np.sin(x[:, 0] + x[:, 1])

    with pytest.warns(mpimlski.MpimlskiWarning, match="1 node"):
        model = mpimlski.fit(function, cube(2), level=6, fill_failed=True)
    assert model.nodes[model.record.filled].tolist() == [[0.5, 0.375]]
    coarser = mpimlski.fit(function, cube(2), level=2)
    assert model.samples[model.record.filled] == pytest.approx(coarser([[0.5, 0.375]]))


def test_a_function_that_is_slow_per_call_gets_large_batches(monkeypatch):
    calls = []
    monkeypatch.setattr("mpimlski.sources.sampler.time", SimpleNamespace(perf_counter=lambda: 0.02 * len(calls)))
    mpimlski.fit(lambda x: calls.append(len(x)) or x[:, 0], cube(2), level=9)
    assert len(calls) < 200


def test_functions_by_file_and_by_module():
    write("helper.py", "SCALE = 3")
    write("sim.py", "from helper import SCALE\ndef drag(x): return SCALE * x[:, 0] * x[:, 1]")
    points = scatter(5, [(0.2, 0.9), (0, 12000)])
    for name in ("sim.py:drag", "sim:drag"):
        run("fit --bounds mach=0.2:0.9,alt=0:12000 --level 7 --overwrite --outputs drag --function", name)
        model = mpimlski.load("model.h5")
        assert (model.inputs, model.outputs) == (("mach", "alt"), ("drag",))
        assert model(points) == pytest.approx(3 * points.prod(axis=1), abs=0.1)
    assert "it has: drag" in refused("fit --bounds 0:1 --level 2 -o other.h5 --function sim.py:lift")


def test_a_module_that_cannot_be_imported():
    write("sim.py", "import numpy\nundefined_name")
    assert "NameError" in (message := refused("fit --bounds 0:1 --level 2 --function sim.py:f"))
    assert "sim.py, line 2" in message
    assert not lines("model.h5")


@pytest.mark.parametrize("options", [{"budget": 50}, {"level": 3, "grid": "centre"}])
def test_a_failed_centre_is_filled_from_the_next_level(options):
    with pytest.warns(mpimlski.MpimlskiWarning, match="1 node"):
        model = mpimlski.fit(
            lambda x: np.where((x == 0.5).all(axis=1), np.nan, x[:, 0]), cube(2), fill_failed=True, **options
        )
    assert model([0.5, 0.5]) == pytest.approx(0.5)


def test_one_point_at_a_time_in_one_dimension():
    assert mpimlski.fit(lambda x: np.sin(x[0]), cube(1), budget=40)(0.3) == pytest.approx(np.sin(0.3))


def test_a_one_point_function_that_passes_for_vectorised_is_suspected():
    with pytest.warns(mpimlski.MpimlskiWarning, match="--pointwise"):
        mpimlski.fit(lambda x: x @ [1, 2] + np.sum(x**2), cube(2), budget=100)
