import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from support import MPIMLSKI, TIMEOUT, finish, is_alive, lines, refused, run, script, start, wait_until, write

import mpimlski

FIT = "fit --bounds a=0:1,b=1:2 --level 1 "
SOLVER = """
    #!/bin/sh
    echo run >> "$MPIMLSKI_LAUNCH_DIR/calls"
    cat "${1:--}"
"""


def solve(deck, *options, **keywords):
    script("solver", SOLVER)
    write("case.inp", deck)
    return run(FIT + "--template case.inp --command", "./solver case.inp", *options, **keywords)


def samples_are(expected):
    model = mpimlski.load("model.h5")
    return np.allclose(model.samples.reshape(9, -1), np.transpose(expected(*model.nodes.T)).reshape(9, -1))


def test_a_case_folder_is_copied_and_filled_and_nothing_else_is_touched():
    Path("case/system").mkdir(parents=True)
    Path("case/system/deck").write_bytes(b"a {a:.3e}\r\n{ x } ${a} {c} {n} \xe9\r\n")
    Path("case/picture").write_bytes(b"\0{a}")
    write("case/mesh", "{b}")
    script(
        "case/Allrun", "#!/bin/sh\ntest -L case/mesh && test -L shared.dat && test $1 = case/system/deck && echo {b}"
    )
    write("shared.dat", "")
    run(
        "fit --bounds a=0:1,b=1:2,n=20 --level 1 --template case --link case/mesh --link shared.dat --command",
        "case/Allrun case/system/deck",
    )
    folders = list(Path("model.h5.work/runs").glob("*/*"))
    assert b"a 5.000e-01\r\n{ x } ${a} {c} 20 \xe9\r\n" in {(f / "case/system/deck").read_bytes() for f in folders}
    assert {(f / "case/picture").read_bytes() for f in folders} == {b"\0{a}"}
    assert samples_are(lambda a, b: b)


def test_a_template_feeds_standard_input_and_folders_can_be_removed():
    script("solver", SOLVER)
    write("keys", "{a} {b}")
    run(FIT + "--stdin keys --clean --command ./solver")
    assert samples_are(lambda a, b: (a, b))
    assert not list(Path("model.h5.work/runs").glob("*/*"))
    assert "folders of 9 of their runs are gone" in refused(
        FIT + "--stdin keys --columns 1 --resume --command ./solver"
    )


@pytest.mark.parametrize(
    ("deck", "message"),
    [("{a}", "input b is in no template"), ("{a:.0f} {b}", "too coarse"), ("{a:d} {b}", "no format for a real number")],
)
def test_bad_decks_are_refused_before_any_run(deck, message):
    assert message in solve(deck, status=2).stderr
    assert not lines("calls")


@pytest.mark.parametrize(
    ("options", "names", "expected"),
    [
        (["--extract", r"cd=Cd = (\S+)", "--extract", r"start[first]=Cd = (\S+)"], "cd,start", lambda a, b: (b, a)),
        (["--extract", r"cd[all]=Cd = (\S+)"], "cd_1,cd_2", lambda a, b: (a, b)),
        (["--extract", r"cd[1]@case.inp=Cd = (\S+)"], "cd", lambda a, b: a),
        (["--columns", "3,2"], "y1,y2", lambda a, b: (a, b)),
        (["--outputs", "_,p,_"], "p", lambda a, b: b),
        (["--columns", "2", "--all-rows", "--outputs", "v"], "v_1,v_2", lambda a, b: (a, b)),
    ],
)
def test_ways_to_read_results(options, names, expected):
    solve("Cd = {a}\nCd = {b:.6E}\ntime u w\n1 {a} {b}\n2 {b} {a}\n", *options)
    assert mpimlski.load("model.h5").outputs == tuple(names.split(","))
    assert samples_are(expected)


@pytest.mark.parametrize(
    ("deck", "options", "message"),
    [
        ("{a}\nbefore\nCd: {b}\nafter", [r"cd=Cd = (\S+)"], "| before\n      | Cd: 1.0\n      | after"),
        ("Cd = {a} {b}\nCd = NaN", [r"cd=Cd = ([\d.]+)"], "no number for its last cd"),
        ("Cd = {a:.4E} {b}", [r"cd=Cd = ([\d.]+)"], "only a part of a number"),
        ("{a} Cd -{b}", [r"cd=([\d.]+)$"], "only a part of a number"),
        ("Cd = 1,250 {a} {b}", [r"cd=Cd = (\S+)"], "not a number"),
        ("Cd = {a} {b}\nnot converged", [r"cd=Cd = (\S+)", "--fail-on", "not conv"], "matched --fail-on"),
    ],
)
def test_runs_that_have_no_result(deck, options, message):
    assert message in solve(deck, "--extract", *options, status=1).stderr


def test_accepted_statuses():
    script("solver", "#!/bin/sh\necho $1; [ $2 = 1.0 ] && exit 3; kill -FPE $$")
    assert "signal 8" in refused(FIT + "--accept-status 3 --command", "./solver {a} {b}", status=1)
    run(FIT + "--accept-status 3,SIGFPE --resume --command", "./solver {a} {b}")
    assert len(list(Path("model.h5.work/runs").glob("*/*"))) == 9
    assert samples_are(lambda a, b: a)


def test_a_trial_shows_the_deck_the_command_and_what_was_read():
    shown = solve("Cd = {a} {b:.2f}", "--trial", "--extract", r"cd=Cd = (\S+)").stdout
    assert all(part in shown for part in ("| Cd = 0.5 1.50", "solver case.inp", "cd = 0.5"))
    assert (len(lines("calls")), Path("model.h5").exists()) == (1, False)


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("\ufeff", "utf-16-le"), ("\ufeff", "utf-16-be"), ("", "utf-16-le"), ("\ufeff", "utf-32-le"), ("", "cp1252")],
)
def test_a_deck_keeps_its_encoding(mark, encoding):
    deck = mark + "caf\xe9 {x}\r\n{\xe9:.6f}\r\n"
    Path("deck").write_bytes(deck.encode(encoding))
    model = mpimlski.fit(command="cat deck", template="deck", bounds={"\xe9": (0, 1)}, level=1, output="model.h5")
    written = {path.read_bytes() for path in Path("model.h5.work/runs").glob("*/*/deck")}
    assert deck.replace("{\xe9:.6f}", "0.500000").encode(encoding) in written
    assert np.array_equal(model.samples, model.nodes[:, 0])


def test_a_trial_of_an_accented_deck_at_one_fixed_point_in_an_ascii_locale():
    Path("deck").write_bytes("caf\xe9\n{a} {n}\n".encode())
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    shown = run("fit --trial --bounds a=0.25,n=3 --template deck --command", "cat deck", env=ascii_only).stdout
    assert "trial at a=0.25,n=3.0" in shown
    assert "| caf?\n  | 0.25 3\n" in shown
    assert "read as the 2 numbers on the last line of numbers in its standard output" in shown


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=pytest.mark.mpi)])
@pytest.mark.long
def test_a_corrected_reading_runs_nothing_again(ranks):
    deck = "vc = {a}\ngain = 7\nbw = {b}"
    solve(deck, "--extract", r"vc=typo(\S+)", status=1, ranks=ranks)
    for outputs, second in (("vc,gain", lambda b: 7 + 0 * b), ("vc,bw", lambda b: b), ("vc,bw", lambda b: b)):
        solve(deck, "--outputs", outputs, "--resume", ranks=ranks)
        assert samples_are(lambda a, b, second=second: (a, second(b)))
    assert len(lines("calls")) == 9


def test_too_many_numbers_stop_the_first_run_which_is_then_read_again():
    assert "gave 4 number(s) for the 1 name" in solve("1 2 {a} {b}", "--outputs", "y", status=2).stderr
    assert len(lines("calls")) == 1
    solve("1 2 {a} {b}", "--outputs", "_,_,y,_", "--resume")
    assert len(lines("calls")) == 9


@pytest.mark.parametrize("edited", ["case.inp", "mesh.dat", "folder/part"])
@pytest.mark.long
def test_an_edited_input_is_refused_but_a_file_that_the_runs_write_is_not(edited):
    script("solver", '#!/bin/sh\necho $1 >> "$2"; cat case.inp')
    Path("folder").mkdir()
    for name in ("case.inp", "mesh.dat", "folder/part", "history.log"):
        write(name, "{b}")
    fit = (
        "fit --bounds a=0:1,b=1:2 --template case.inp --resume --command",
        "./solver {a} history.log mesh=mesh.dat ./folder",
    )
    for level in "12":
        assert not run(*fit, "--level", level).stderr
    write(edited, "{b}\n")
    assert f"{edited.partition('/')[0]} has changed" in refused(*fit, "--level", "3")


def test_a_solver_that_winds_up_on_a_signal_is_run_again():
    script("solver", """
        #!/bin/sh
        trap 'echo 0.123; exit 0' USR1 TERM
        [ -e "$MPIMLSKI_LAUNCH_DIR/pid" ] && echo $1 && exit
        sleep 1; echo $$ > "$MPIMLSKI_LAUNCH_DIR/pid"
        while :; do sleep 0.01; done
    """)  # fmt: skip
    fit = [*FIT.split(), "--resume", "--command", "./solver {a} {b}"]
    process = start([*MPIMLSKI, *fit])
    wait_until(lambda: lines("pid"))
    for pid in (int(lines("pid")[0]), process.pid):
        os.kill(pid, signal.SIGUSR1)
    finish(process, 75)
    run(*fit)
    assert samples_are(lambda a, b: a)


@pytest.mark.parametrize("ending", ["timeout", signal.SIGTERM, signal.SIGKILL])
@pytest.mark.long
def test_no_process_is_left_behind(ending):
    script("solver", f"""
        #!/bin/sh
        trap '' TERM
        (setsid sleep {TIMEOUT} & echo $! >> "$MPIMLSKI_LAUNCH_DIR/pids")
        env -i /bin/sleep {TIMEOUT} & echo $! >> "$MPIMLSKI_LAUNCH_DIR/pids"
        wait
    """)  # fmt: skip
    limit = ["--timeout", "1"] * (ending == "timeout")
    process = start(
        [
            *MPIMLSKI,
            *["fit", "--bounds", "0:1", "--level", "0", "--grid", "centre"],
            "--command",
            "./solver {x1}",
            *limit,
        ]
    )
    wait_until(lambda: len(lines("pids")) == 2)
    if not limit:
        process.send_signal(ending)
    finish(process, None)
    deadline = time.monotonic() + 30
    wait_until(lambda: not any(map(is_alive, lines("pids"))) or time.monotonic() > deadline)
    assert not any(map(is_alive, lines("pids")))
