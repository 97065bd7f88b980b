"""Holding a campaign's runs to one reading."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import lines, refused, run, script

import mpimlski
from mpimlski.campaign.work_folder import WorkFolder
from mpimlski.errors import MpimlskiWarning
from mpimlski.sources.command.reading.layout import LayoutKind, TextLayout
from mpimlski.sources.command.reading.settled import RunLayout, SettledLayout


def solver(body):
    """`$n` counts the calls."""
    script("solver", f'#!/bin/sh\nc="$MPIMLSKI_LAUNCH_DIR/calls"; echo $1 >> "$c"; n=$(wc -l < "$c")\n{body}\n')


def fit(level=3, **options):
    return mpimlski.fit(command="./solver {x}", bounds={"x": (0, 1)}, level=level, output="model.h5", **options)


def is_right(model):
    return np.array_equal(model.samples.reshape(len(model.nodes), -1)[:, 0], model.nodes[:, 0])


@pytest.mark.parametrize("ranks", [None, pytest.param(3, marks=[pytest.mark.mpi, pytest.mark.long])])
def test_the_reading_is_said_once_and_holds_after_a_resume(ranks):
    solver('echo 100 1e-6; [ $1 = 0.375 ] && exit; echo "drag = $1"; echo "lift = 2"')
    command = ("fit --bounds x=0:1 --outputs drag,lift --resume --clean --command", "./solver {x}")
    shown = run(*command, "--level", "2", ranks=ranks).stdout
    assert shown.count("read as what follows the last 'drag =', 'lift =' in its standard output") == 1
    for _ in range(2):  # the second time, the bad run is the only one
        message = refused(*command, "--level", "3", ranks=ranks, status=1)
        assert "1 sample(s) crashed" in message
        assert "x=0.375: would have to be read as the 2 numbers" in message


def test_of_ranks_that_settle_at_once_one_wins():
    ranks = [SettledLayout(WorkFolder(Path("model.h5")), "") for _ in range(2)]
    for count, rank in enumerate(ranks):
        rank.adopt([RunLayout(f"run{count}-1", TextLayout(LayoutKind.LINES, "", [count + 1]))])
    assert [rank.layout.shape for rank in ranks] == [[1], [1]]


@pytest.mark.filterwarnings("ignore::mpimlski.errors.MpimlskiWarning")
@pytest.mark.parametrize(
    ("cut", "rest", "options"),
    [
        ("echo 100 1e-6", 'echo "drag = $1, lift = 2"', {"outputs": "drag,lift", "clean": True}),
        ("echo 100 1e-6", "echo $1", {}),
        ("echo 7; echo 8", "echo result; echo $1", {}),
    ],
)
def test_a_first_run_that_was_cut_short_is_found_out_and_alone_repeated(cut, rest, options):
    solver(f"{cut}; [ $n = 1 ] && exit; {rest}")
    with pytest.raises(mpimlski.MpimlskiError, match="first run seems to have been cut short"):
        fit(**options)
    assert len(lines("calls")) == 3
    assert is_right(fit(resume=True, **options))
    assert len(lines("calls")) == 9 + 1


def test_bad_runs_after_a_good_first_one_only_fail():
    solver("echo 7; echo 8; [ $n = 2 -o $n = 3 ] && exit; echo result; echo $1")
    with pytest.raises(mpimlski.MpimlskiError, match=r"2 sample\(s\) crashed"):
        fit()
    assert is_right(fit(resume=True))


def test_a_first_run_with_too_few_numbers_only_fails():
    solver("[ $n = 1 ] && echo 7 || echo $1 2")
    assert is_right(fit(outputs="p,q", retries=1))


def test_a_folder_without_a_settled_reading_takes_it_from_its_runs():
    solver("echo 7; [ $n = 6 ] && exit; echo result; echo $1")
    fit(level=2)
    shutil.rmtree("model.h5.work/reading")
    for path in Path("model.h5.work/runs").glob("*/*/finished.json"):  # as format 2 wrote it
        ending = json.loads(path.read_text())
        path.write_text(json.dumps({"status": ending["status"], "of": ending["of"]}))
    assert is_right(fit(resume=True, retries=1))
    assert len(lines("calls")) == 9 + 1


def test_a_question_is_answered_without_another_run():
    solver('echo "drag = 1.0, lift = 0.0"; echo $1 0.72')
    with pytest.raises(mpimlski.InputError, match="Say which are the results"):
        fit(outputs="drag,lift")
    assert is_right(fit(outputs="drag,lift", columns="1,2", resume=True))
    assert len(lines("calls")) == 9


@pytest.mark.parametrize("count", ["$n", "$((20 - n))", "$((3 + n % 2))"])
@pytest.mark.parametrize(
    ("printer", "options"), [("seq", {"all_rows": True}), ("seq", {"extract": [r"v[all]=^(\d+)"]}), ("seq -s,", {})]
)
def test_results_that_differ_in_length_end_the_fit_at_once(count, printer, options):
    solver(f"{printer} {count}")
    with pytest.warns(MpimlskiWarning, match="differ in length"), pytest.raises(mpimlski.MpimlskiError, match="length"):
        fit(level=5, **options)
    assert len(lines("calls")) <= 4
