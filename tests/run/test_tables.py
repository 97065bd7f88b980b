import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import cube, finish, forked_mpimlski, launcher, refused, run, scatter, smooth, start

import mpimlski

BOX = {"mach": (0.2, 0.9), "alt": (0, 12000), "angle": (-np.pi, np.pi)}


def drag(points):
    return smooth(points / [1, 12000, 6])


def save(name, points, digits="%.17g", header="mach,alt,angle,drag", function=drag):
    formats = [digits] * points.shape[1] + ["%.17g"]
    np.savetxt(name, np.column_stack([points, function(points)]), formats, ",", header=header, comments="")
    return name


def shuffled(**options):
    return np.random.default_rng(0).permutation(mpimlski.nodes(BOX, **options))


@pytest.mark.parametrize("digits", ["%.17g", "%.6g", "%.4g", "%.3f"])
@pytest.mark.parametrize(
    ("grid", "spacing"), [("paper", "uniform"), ("centre", "uniform"), ("paper", "chebyshev"), ("centre", "chebyshev")]
)
def test_rounded_shuffled_rows_give_the_same_model_and_settle_the_grid(grid, spacing, digits):
    options = {"level": 4, "grid": grid, "spacing": spacing}
    expected, table = mpimlski.fit(drag, BOX, **options), save("results.csv", shuffled(**options), digits)
    told, inferred = mpimlski.fit(data=table, bounds=BOX, **options), mpimlski.fit(data=table)
    assert np.allclose(told.samples, expected.samples, rtol=0, atol=1e-14)
    assert np.array_equal(inferred.samples, told.samples)
    assert inferred.record.settings == expected.record.settings
    assert (inferred.inputs, inferred.outputs) == (tuple(BOX), ("drag",))
    assert np.allclose(inferred.bounds, list(BOX.values()), rtol=1e-3)


def test_several_files_in_several_formats_with_extra_columns():
    points = shuffled(level=3)
    rows = [f"{n},ok,{drag(p[None])[0]!s},{p[2]!s},{p[1]!s},{p[0]!s}" for n, p in enumerate(points[:100])]
    Path("a.csv").write_text("\n".join(["id,status,Drag [N],angle,ALT,mach", *rows]))
    np.save("b.npy", np.column_stack([points[90:], drag(points[90:])]).astype(np.float64))
    output = run(
        "fit --bounds mach=0.2:0.9,alt=0:12000,angle=-3.141592653589793:3.141592653589793 --data a.csv b.npy"
    ).stdout
    assert "ignored columns: 'id', 'status'" in output
    model = mpimlski.load("model.h5")
    assert np.allclose(model.samples, drag(model.nodes), rtol=0, atol=1e-14)
    assert len(model.samples) == len(points)


@pytest.mark.parametrize("dimension", [1, 2, 4])
def test_inputs_are_told_from_outputs_without_a_header(dimension):
    points = mpimlski.nodes(cube(dimension), level=3)
    np.savetxt("results.txt", np.column_stack([points, points.sum(axis=1), smooth(points)]))
    model = mpimlski.fit(data="results.txt")
    assert (len(model.inputs), len(model.outputs)) == (dimension, 2)


def test_missing_nodes_are_written_out():
    points = shuffled(level=3)
    save("first.csv", points[5:], "%.8g")
    with Path("first.csv").open("a") as file:
        file.write(",".join(map(str, points[0])) + ",failed\n")
    assert "5 node(s) have no result" in refused("fit --data first.csv")
    missing = np.loadtxt("model.missing.csv", delimiter=",", skiprows=1)
    assert np.allclose(sorted(missing.tolist()), sorted(points[:5].tolist()))
    assert run("nodes --level 3 --missing-from first.csv").stdout == Path("model.missing.csv").read_text()
    run("fit --data first.csv --data", save("second.csv", missing))
    assert len(mpimlski.load("model.h5").samples) == len(points)


def test_a_hole_does_not_turn_a_paper_grid_into_a_smaller_centre_grid():
    points = mpimlski.nodes(cube(2), level=2)
    with pytest.raises(mpimlski.InputError, match="1 node"):
        mpimlski.fit(data=save("results.csv", points[:-1], header="a,b,y", function=smooth), level=2)


def test_a_model_stands_for_its_samples():
    mpimlski.fit(drag, BOX, level=2, grid="centre", output="model.h5", outputs="drag")
    run("nodes --level 3 --missing-from model.h5 -o new.npy")
    assert len(np.load("new.npy")) == 69 - 25
    run("fit --resume --data", save("new.csv", np.load("new.npy")))
    assert np.allclose(mpimlski.load("model.h5").samples, mpimlski.fit(drag, BOX, level=3, grid="centre").samples)


def test_conflicts_are_named_or_the_later_wins():
    points = mpimlski.nodes(BOX, level=1)
    tables = [save("old.csv", points), save("new.csv", points[3:4], function=lambda x: [42.0])]
    with pytest.raises(mpimlski.InputError, match=r"old\.csv, line 5 and \[42\.0\] in new\.csv, line 2.*--later-wins"):
        mpimlski.fit(data=tables)
    assert mpimlski.fit(data=tables, later_wins=True).samples[3] == 42


def test_finer_rows_are_not_mistaken_for_coarser_nodes():
    model = mpimlski.fit(data=save("results.csv", shuffled(level=6), "%.4g"), level=2)
    assert np.allclose(model.samples, mpimlski.fit(drag, BOX, level=2).samples, rtol=0, atol=1e-14)


def test_adaptive_rounds_give_the_model_of_a_direct_fit():
    tables = []
    while len(points := mpimlski.nodes(BOX, budget=200, data=tables or None)):
        if tables:
            with pytest.raises(mpimlski.Stopped, match=f"next round needs {len(points)} node"):
                mpimlski.fit(data=tables, bounds=BOX, budget=200, output="model.h5", resume=True)
        tables.append(save(f"round{len(tables)}.csv", points, "%.7g"))
    model = mpimlski.fit(data=tables[-1], bounds=BOX, budget=200, output="model.h5", resume=True)
    assert len(tables) > 3
    assert np.array_equal(model.nodes, mpimlski.fit(drag, BOX, budget=200).nodes)


def uneven_grid():
    axes = [
        [0.2, 0.3, 0.45, 0.6, 0.7, 0.8, 0.85, 0.9],
        [0, 1000, 2500, 5000, 7000, 9500, 11000, 12000],
        [-3, -2, -0.7, 0.4, 1, 2.2, 3],
    ]
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)


@pytest.mark.parametrize("points", [uneven_grid(), scatter(400, list(BOX.values()))], ids=["uneven", "scattered"])
def test_other_data_is_never_resampled_unasked(points):
    for options in ({}, {"inputs": "mach,alt,angle"}, {"bounds": BOX, "level": 2}):
        with pytest.raises(mpimlski.InputError, match="--resample"):
            mpimlski.fit(data=save("results.csv", points), method="mlski", **options)


@pytest.mark.parametrize(
    ("points", "warns"),
    [(uneven_grid(), False), (scatter(2500, list(BOX.values())), True)],
    ids=["uneven", "scattered"],
)
def test_resampling_reports_an_honest_error(points, warns):
    result = run("fit --resample --level 6 --inputs mach,alt,angle --data", save("results.csv", points))
    assert ("lie outside the data" in result.stderr) == warns
    assert "held-out error of drag" in result.stdout
    model = mpimlski.load("model.h5")
    inside = scatter(1000, model.bounds, seed=1)
    error = np.sqrt(np.mean((model(inside) - drag(inside)) ** 2)) / drag(inside).std()
    assert error < 0.01
    assert error / 5 < model.record.facts["held_out_error"][0] < 5 * error


def test_a_level_that_failed_whole_is_asked_for_again():
    def first_batch(points):
        return np.where(np.arange(len(points)) < 27, drag(points), np.nan)

    with pytest.raises(mpimlski.InputError, match="54 node"):
        mpimlski.fit(data=save("results.csv", mpimlski.nodes(BOX, level=2), function=first_batch))


def test_tables_of_different_outputs_are_not_merged():
    points = mpimlski.nodes(BOX, level=2)
    tables = [save("a.csv", points[:27], header="mach,alt,angle,y"), save("b.csv", points[27:])]
    with pytest.raises(mpimlski.InputError, match=r"b\.csv does not have the outputs of a\.csv"):
        mpimlski.fit(data=tables)


def test_a_column_that_counts_the_rows_is_no_output():
    def with_counter(points):
        return np.column_stack([np.arange(len(points)) + 1, drag(points)])

    points = mpimlski.nodes(BOX, level=2)
    np.savetxt("r.txt", np.column_stack([points, with_counter(points)]), header="mach alt angle design drag")
    assert mpimlski.fit(data="r.txt").outputs == ("drag",)


def frame(points=None):
    points = mpimlski.nodes(BOX, level=2) if points is None else points
    return pd.DataFrame(points, columns=list(BOX)).assign(drag=drag(points))


@pytest.mark.parametrize("name", ["runs.xlsx", "runs.ods", "runs.csv.gz", "frame", "array", "mapping"])
def test_workbooks_gzip_frames_and_arrays(name):
    table = frame().assign(status="ok, done")
    if name.startswith("runs"):
        table.to_csv(name, index=False) if "csv" in name else table.to_excel(name, startrow=2, startcol=1, index=False)
    data = {"frame": table, "array": frame().to_numpy(), "mapping": table.to_dict("list")}.get(name, name)
    model = mpimlski.fit(data=data)
    assert np.allclose(model.samples, frame()["drag"], rtol=1e-14)
    assert model.outputs == ("y" if name == "array" else "drag",)


def test_a_workbook_of_several_sheets_must_be_asked_for_one():
    with pd.ExcelWriter("runs.xlsx") as book:
        frame().to_excel(book, sheet_name="old")
        frame().assign(drag=2.5).to_excel(book, sheet_name="new runs")
    assert "'old', 'new runs'" in refused("fit --data runs.xlsx")
    assert mpimlski.fit(data="runs.xlsx:new runs").samples[0] == 2.5


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=pytest.mark.mpi)])
def test_standard_input(ranks):
    frame().to_csv("runs.csv", index=False)
    command = shlex.join([*launcher(ranks), *forked_mpimlski()])
    finish(start(["sh", "-ec", f"{command} fit --data - <runs.csv; {command} eval model.h5 - -o values.npy <runs.csv"]))
    assert np.allclose(np.load("values.npy"), frame()["drag"])


def test_inputs_and_results_in_separate_files():
    table = frame()
    np.savetxt("x.dat", table[list(BOX)])
    np.savetxt("y.dat", np.c_[table["drag"], 2 * table["drag"]])
    run("fit --data x.dat --results y.dat --outputs drag,twice")
    assert mpimlski.load("model.h5").outputs == ("drag", "twice")
    assert np.allclose(mpimlski.fit(data=table[list(BOX)], results=table["drag"]).samples, table["drag"])
    with pytest.raises(mpimlski.InputError, match=r"81 rows, but .* 80"):
        mpimlski.fit(data="x.dat", results=table["drag"][1:])
    with pytest.raises(mpimlski.InputError, match="sort both alike"):
        mpimlski.fit(data=table[list(BOX)].assign(id=range(81)), results=table[["drag"]].assign(id=range(81, 0, -1)))


@pytest.mark.parametrize("mark", [-999, 9.97e36, 9.969209968386869e36, -1e30])
def test_a_mark_for_a_missing_result_is_named_and_can_be_declared(mark):
    table = frame()
    table.loc[40, "drag"] = mark
    table.to_csv("runs.csv", index=False)
    with pytest.raises(mpimlski.InputError, match=r"line 42: drag is .*--missing"):
        mpimlski.fit(data="runs.csv")
    with pytest.raises(mpimlski.InputError, match="1 node"):
        mpimlski.fit(data="runs.csv", missing=f"{mark:.3g}")
    with warnings.catch_warnings(action="ignore"):
        assert mpimlski.fit(data="runs.csv", missing="none").samples.tolist().count(mark) == 1


@pytest.mark.parametrize("form", ["-{:.1f}%", "({:.2f})", "{:.2f}-", "{:.1f} kg"])
def test_a_column_of_dressed_numbers_is_not_dropped_in_silence(form):
    frame().assign(loss=[form.format(k / 7) for k in range(81)]).to_csv("runs.csv", index=False)
    assert "column 'loss' is not used" in run("fit --data runs.csv -q").stderr


def test_columns_with_a_counters_name_or_a_comma_in_theirs():
    table = frame().rename(columns={"drag": "NO"}).assign(**{"force, total": lambda own: 2 * own["NO"], "id": 7})
    assert mpimlski.fit(data=table).outputs == ("NO", "force")
    for outputs in ('"force, total"', "force, total"):
        assert np.allclose(mpimlski.fit(data=table, outputs=outputs).samples, 2 * table["NO"])


def test_resampling_a_long_table_of_one_input():
    x = np.random.default_rng(0).random(30_000)
    with warnings.catch_warnings(action="ignore"):
        model = mpimlski.fit(data={"x": x, "y": np.sin(9 * x)}, inputs="x", resample=True)
    assert model(0.3) == pytest.approx(np.sin(2.7), abs=1e-8)
    assert len(model.samples) < 200_000


@pytest.mark.parametrize("stated", [None, "a=0:2,b=0:2"])
@pytest.mark.long
def test_more_rows_for_a_learned_model_keep_a_stated_box_and_widen_an_inferred_one(stated):
    points = scatter(24, cube(2)) * np.repeat([1, 1.5], 12)[:, None]
    for name, rows in zip(("first.csv", "more.csv"), np.split(points, 2), strict=True):
        np.savetxt(name, np.c_[rows, rows[:, 0] + rows[:, 1] ** 2], delimiter=",", header="a,b,y", comments="")
    mpimlski.fit(data="first.csv", inputs="a,b", bounds=stated, method="learned", output="model.h5")
    model = mpimlski.fit(data="more.csv", method="learned", output="model.h5", resume=True)
    assert (model.inputs, len(model.samples)) == (("a", "b"), 24)
    assert np.array_equal(model.bounds, [[0, 2]] * 2 if stated else np.c_[points.min(axis=0), points.max(axis=0)])
    assert len(run("nodes --missing-from model.h5 --method learned --budget 30").stdout.splitlines()) == 1 + 6


def test_rows_whose_labels_and_places_disagree_are_not_paired():
    table = frame()
    backwards = table[::-1]
    model = mpimlski.fit(data=backwards[list(BOX)], results=backwards["drag"].to_numpy())
    assert np.allclose(model(table), table["drag"])
    assert np.allclose(model(dict(backwards[list(BOX)])), backwards["drag"])
    for call in (
        lambda: mpimlski.fit(data=table[list(BOX)], results=backwards["drag"]),
        lambda: mpimlski.fit(data=dict(table) | {"drag": backwards["drag"]}),
        lambda: model(dict(table[list(BOX)]) | dict(backwards[list(BOX)[:1]])),
    ):
        with pytest.raises(mpimlski.InputError, match="sort_index"):
            call()
