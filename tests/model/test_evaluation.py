import tracemalloc

import numpy as np
import pandas as pd
import pytest
from reference import KERNELS
from support import cube, scatter, smooth, two_outputs

import mpimlski

BOX = [(-3.0, -1.0), (100.0, 900.0), (0.01, 0.02)]
LOW, HIGH = np.array(BOX).T


def on_box(points):
    return two_outputs((points - LOW) / (HIGH - LOW))


@pytest.mark.parametrize(
    "options",
    [{"kernel": kernel, "level": 4} for kernel in KERNELS]
    + [
        {"grid": grid, "spacing": spacing, "level": 7}
        for grid in ("paper", "centre")
        for spacing in ("uniform", "chebyshev")
    ]
    + [{"method": "ski", "level": 6}, {"budget": 500}, {"kernel": "imq", "grid": "centre", "level": 4}],
)
def test_gradients_against_finite_differences_at_the_edges_too(options):
    model = mpimlski.fit(on_box, BOX, **options)
    near = np.array([0, 1e-15, 1e-12, 1e-9, 1e-6, 1e-3, 0.5])[:, None] * [1, 1, 1]
    points = LOW + (HIGH - LOW) * np.concatenate([scatter(30, cube(3)), near, 1 - near, [[0, 1, 0.3]]])
    points = np.clip(points, LOW, HIGH)
    for axis, width in enumerate(HIGH - LOW):
        step = np.where(points[:, axis] < (LOW + HIGH)[axis] / 2, 2e-5, -2e-5)[:, None] * width
        f0, f1, f2 = (model(points + k * step * np.eye(3)[axis]) for k in range(3))
        error = (model.gradient(points)[..., axis] - (4 * f1 - 3 * f0 - f2) / (2 * step)) * width
        assert (np.abs(error) < 3e-5 * np.array([1, 50])).all()


@pytest.fixture(params=["uniform", "chebyshev"])
def model(request):
    return mpimlski.fit(
        lambda x: x[:, 0] * x[:, 1], {"mach": (0.2, 0.9), "alt": (0, 2)}, level=6, spacing=request.param
    )


def test_outside_is_an_error_that_names_the_input(model):
    with pytest.raises(mpimlski.InputError, match=r"mach=0\.5, alt=2\.1 is outside.*alt runs from 0\.0 to 2\.0"):
        model([[0.5, 1], [0.5, 2.1]])
    with pytest.raises(mpimlski.InputError, match="not finite"):
        model([np.nan, 1], outside="clip")


def test_the_other_ways_to_treat_outside(model):
    points = [[0.5, 1], [0.5, 2.001]]
    assert model(points, outside="clip") == pytest.approx([0.5, 1], abs=1e-5)
    assert model(points, outside="extrapolate") == pytest.approx([0.5, 1.0005], abs=1e-4)
    assert np.isnan(model([*points, [np.inf, np.nan]], outside="nan")).tolist() == [False, True, True]
    assert model.gradient(points, outside="clip")[1] == pytest.approx([2, 0], abs=1e-3)
    assert np.isfinite(model([1e300, -1e300], outside="extrapolate"))


def test_rounding_at_the_edge_is_inside(model):
    assert model([np.nextafter(0.9, 1), -1e-12]) == pytest.approx(0, abs=1e-9)
    assert model(np.array([[0.2, 2]], dtype=np.float32)) == pytest.approx([0.4])


def test_shapes():
    scalar, several = mpimlski.fit(smooth, cube(3), level=2), mpimlski.fit(two_outputs, cube(3), level=2)
    column, line = mpimlski.fit(lambda x: x[:, :1], cube(3), level=1), mpimlski.fit(smooth, cube(1), level=2)
    points = scatter(5, cube(3))
    assert [m(points).shape for m in (scalar, several, column)] == [(5,), (5, 2), (5, 1)]
    assert [m.gradient(points).shape for m in (scalar, several)] == [(5, 3), (5, 2, 3)]
    assert isinstance(scalar(points[0]), float)
    assert several(points[:0]).shape == (0, 2)
    assert line(points[:, 0]).shape == line(points[:, :1]).shape == (5,)
    with pytest.raises(mpimlski.InputError, match=r"give \(n, 3\)"):
        scalar(points[:, :2])


def test_working_memory_does_not_grow_with_the_points():
    model, overheads = mpimlski.fit("franke2d", level=7), []
    for count in (300_000, 1_500_000):
        points = scatter(count, cube(2))
        tracemalloc.start()
        overheads.append(-model(points).nbytes + tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert overheads[1] < 1.1 * overheads[0]


def test_names_win_over_positions():
    model = mpimlski.fit(lambda a, b: a + 10 * b, "a=0:1,b=0:1", budget=20)
    frame = pd.DataFrame({"note": ["x"], "b": [0.1], "a": [0.9]})
    for points in (frame, frame[["b", "a"]].iloc[0], {"b": 0.1, "a": [0.9]}, frame[["b", "a"]].to_records(index=False)):
        assert np.ravel(model(points)) == pytest.approx([1.9])
    assert model(pd.DataFrame([[0.9, 0.1]])) == pytest.approx([1.9])
    with pytest.raises(mpimlski.InputError, match="use the same names"):
        model(pd.DataFrame({"b": [0.1], "c": [0.9]}))
    with pytest.raises(mpimlski.InputError, match="not finite"):
        model(np.ma.masked_equal([[0.5, 0.25]], 0.25))


def test_an_edge_in_single_precision_is_inside():
    model = mpimlski.fit(lambda x: x[:, 0], [(293.15, 303.15)], budget=9)
    assert model(np.float32([[293.15], [303.15]])) == pytest.approx([293.15, 303.15])


@pytest.mark.parametrize("options", [{"level": 8}, {"budget": 300}, {"budget": 30, "method": "learned"}])
@pytest.mark.long
def test_workers_give_the_same_values(options):
    model, points = mpimlski.fit(two_outputs, cube(2), **options), scatter(70_000, cube(2))
    assert np.array_equal(model(points, workers=3), model(points))
    assert np.array_equal(model.gradient(points, workers=-1), model.gradient(points))
    assert np.array_equal(mpimlski.Model(model.record).quantile(0.3, workers=2), model.quantile(0.3))
    assert np.array_equal(mpimlski.Model(model.record).sobol(workers=9).total, model.sobol().total)


@pytest.mark.parametrize(
    "options", [{"budget": 300}, {"level": 9, "spacing": "chebyshev"}, {"level": 7}, {"level": 3, "kernel": "mq"}]
)
def test_one_point_gives_what_a_batch_does(options):
    model = mpimlski.fit(lambda x: two_outputs(np.log10(x)), [(1, 10, "log"), (1, 5)], **options)
    points = np.concatenate([scatter(20, model.bounds), [[1, 5], [10, 1]]])
    for form in (np.asarray, np.ndarray.tolist, tuple, lambda point: point[None]):
        assert np.allclose(
            np.reshape([model(form(point)) for point in points], (-1, 2)), model(points), rtol=0, atol=1e-9
        )
    assert (model(points[0]).shape, model(points[:1]).shape, model([1, 5]).shape) == ((2,), (1, 2), (2,))


@pytest.mark.parametrize("noise", [0, 1e-9])
def test_many_outputs_are_compressed_without_loss(noise):
    nodes, times = mpimlski.nodes(cube(3), level=4), np.linspace(0, 1, 200)
    samples = np.cos(nodes @ [[1], [2], [0.5]] * times) * np.logspace(-30, 30, 200)
    samples *= 1 + noise * np.random.default_rng(0).normal(size=samples.shape)
    model, points = mpimlski.fit(samples, cube(3), level=4), scatter(50, cube(3))
    assert (model.record.surrogate().mixing is None) == bool(noise)
    for column in (1, 77, 199):
        alone = mpimlski.fit(samples[:, column], cube(3), level=4)
        assert np.allclose(model(points)[:, column], alone(points), rtol=0, atol=1e-11 * samples[0, column])
        assert np.allclose(
            model.gradient(points)[:, column], alone.gradient(points), rtol=0, atol=1e-9 * samples[0, column]
        )
