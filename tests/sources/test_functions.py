from collections import namedtuple
from types import SimpleNamespace

import numpy as np
import pandas as pd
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
    monkeypatch.setattr(
        "mpimlski.sources.caller.time", SimpleNamespace(time=lambda: 0, perf_counter=lambda: 0.02 * len(calls))
    )
    mpimlski.fit(lambda x: calls.append(len(x)) or x[:, 0], cube(2), level=9)
    assert len(calls) < 200


@pytest.mark.long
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


@pytest.mark.parametrize("options", [{"budget": 200}, {"level": 6}, {"level": 3, "batch": 50}])
@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.dot(x, [1, 2, 3]) * np.mean(x),
        lambda x: x @ [1, 2, 3] + np.sum(x**2),
        lambda x: np.sum(x, axis=-1) / (1 + np.linalg.norm(x)),
        lambda x: x[..., 0] * x[..., 2],
    ],
)
def test_a_one_point_function_is_never_taken_for_vectorised(function, options):
    model = mpimlski.fit(function, cube(3), **options)
    assert np.allclose(model.samples, [function(node) for node in model.nodes], rtol=1e-14)


def test_a_function_that_could_mean_either_must_be_declared():
    def mean(x):
        return (x + 1) @ [1, 2] / len(x)

    with pytest.raises(mpimlski.InputError, match="--pointwise or --vectorised"):
        mpimlski.fit(mean, cube(2), level=2)
    assert mpimlski.fit(mean, cube(2), level=2, pointwise=True)([1, 1]) == pytest.approx(3)


@pytest.mark.long
def test_samples_that_were_called_wrongly_are_not_resumed():
    write("sim.py", "import numpy as np\ndef f(x): return np.dot(x, [1, 2, 3]) * np.mean(x)")
    fit = "fit --function sim.py:f --bounds 0:1,0:1,0:1 --resume "
    run(fit + "--level 2 --vectorised")
    assert "were taken another way" in refused(fit + "--level 3 --pointwise")
    run(fit + "--level 2 -o right.h5")
    assert "resuming with 81" in run(fit + "--level 3 --pointwise -o right.h5").stdout


@pytest.mark.parametrize(
    "function",
    [lambda b, a: a + 2 * b, lambda B, A: A + 2 * B, lambda *, b, a: a + 2 * b, lambda b, k=2, a=0: a + k * b,
     lambda b, a, /: a + 2 * b, lambda **inputs: inputs["a"] + 2 * inputs["b"], lambda p, q: p + 2 * q],
)  # fmt: skip
def test_arguments_are_matched_by_name(function):
    assert mpimlski.fit(function, "a=0:1,b=0:1", level=1)([1, 0]) == pytest.approx(1)


def test_names_that_half_match_are_refused():
    with pytest.raises(mpimlski.InputError, match="use the same names"):
        mpimlski.fit(lambda b, c: b, "a=0:1,b=0:1", level=1)


@pytest.mark.parametrize("kind", [dict, pd.Series, lambda own: namedtuple("Result", own)(**own)])
def test_results_are_matched_by_name(kind):
    def function(a, b):
        return kind({"lift": b, "drag": a} if a + b < 1.2 else {"drag": a, "lift": b})

    for outputs, expected in ((None, [0, 1]), ("drag,lift", [1, 0]), ("drag", [1])):
        model = mpimlski.fit(function, "a=0:1,b=0:1", level=2, outputs=outputs)
        assert model.outputs == tuple((outputs or "lift,drag").split(","))
        assert model([1, 0]) == pytest.approx(expected, abs=1e-9)


def test_the_names_of_results_outlive_a_stop():
    def function(x):
        return pd.DataFrame({"lift": x[:, 1], "drag": x[:, 0]})[order]

    for level, order in ((1, ["lift", "drag"]), (3, ["drag", "lift"])):  # noqa: B007
        model = mpimlski.fit(function, cube(2), level=level, output="model.h5", resume=True)
    assert np.array_equal(model.samples, model.nodes[:, ::-1])


@pytest.mark.parametrize("failure", [None, np.nan, [np.nan], (1.0, None)])
def test_one_nan_or_none_fails_a_node_of_several_outputs(failure):
    with pytest.warns(mpimlski.MpimlskiWarning, match="2 node"):
        model = mpimlski.fit(
            lambda a, b: failure if a == b != 0.5 and a in (0, 1) else (a, b), cube(2), level=2, fill_failed=True
        )
    assert model.samples.shape == (21, 2)


def test_arrays_get_the_same_checks():
    values = np.arange(9.0)
    values[4] = -9999
    with pytest.raises(mpimlski.InputError, match="1 node"):
        mpimlski.fit(np.ma.masked_equal(values, -9999), cube(2), level=1)
    with pytest.raises(mpimlski.InputError, match="--missing=-9999"):
        mpimlski.fit(values, cube(2), level=1)
    for call in (
        lambda: mpimlski.fit(values + 1j, cube(2), level=1),
        lambda: mpimlski.anisotropic_rbf(scatter(9, cube(2)), values + 1j),
    ):
        with pytest.raises(mpimlski.InputError, match="real numbers"):
            call()


def test_a_closure_with_other_constants_is_another_function():
    def scaled(factor):
        return lambda a, b: factor * a + b

    mpimlski.fit(scaled(1.0), cube(2), level=1, output="model.h5")
    mpimlski.fit(scaled(1.0), cube(2), level=2, output="model.h5", resume=True)
    with pytest.raises(mpimlski.InputError, match="has changed"):
        mpimlski.fit(scaled(2.0), cube(2), level=3, output="model.h5", resume=True)
