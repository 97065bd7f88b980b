from pathlib import Path

import numpy as np
import pytest
from support import lines, refused, run, script, write

import mpimlski

BOX = "--bounds a=0.1:0.7,b=-1:2"
SOLVER = """
    #!/bin/sh
    echo "$1 $2" >> "$MPIMLSKI_LAUNCH_DIR/calls"
    if [ -e "$MPIMLSKI_LAUNCH_DIR/broken" ]; then
        case "$1 $2" in
            "0.1 -0.25") echo "mesh tangled" >&2; exit 3 ;;
            "0.7 -0.25") sleep 60 ;;
            "0.7 1.25") echo NaN; exit ;;
        esac
    fi
    echo "iteration 1"
    echo "$1"
"""


def test_arguments_arrive_whole_and_never_meet_a_shell():
    script("my solver", '#!/bin/sh\nprintf %s "$3" > odd; cat "$4" > seen; echo "${1#--a=}, $2" > out.dat')
    write("mesh.txt", "mesh")
    template = "'./my solver' --a={a} {b} '$(touch pwned); `x` *' mesh.txt"
    run(f"fit {BOX} --level 2 --spacing chebyshev --result-file out.dat --outputs p,q --command", template)
    model, folders = mpimlski.load("model.h5"), list(Path("model.h5.work/runs").glob("*/*"))
    assert np.array_equal(model.samples, model.nodes)
    assert len(folders) == 21
    assert {((f / "odd").read_text(), (f / "seen").read_text()) for f in folders} == {("$(touch pwned); `x` *", "mesh")}
    assert not list(Path().rglob("pwned"))


@pytest.mark.long
def test_failures_stop_nothing_and_resume_retries_just_them():
    script("solver", SOLVER)
    write("broken", "")
    fit = (f"fit {BOX} --level 3 --timeout 4", "--command", "./solver {a} {b}")
    message = refused(*fit, status=1)
    for problem in ("3 sample(s) crashed", "exit status 3", "timed out after 4 s", "gave NaN", "up to level 1"):
        assert problem in message
    folder = message.split("exit status 3; logs in ")[1].split()[0]
    assert lines(f"{folder}/stderr.log") == ["mesh tangled"]
    assert len(lines("calls")) == 49
    assert (len(mpimlski.load("model.h5").samples), mpimlski.load("model.h5").record.status) == (9, "failed samples")

    assert "3 node(s) without a sample were filled" in run(*fit, "--resume", "--fill-failed").stderr
    assert len(mpimlski.load("model.h5").record.filled) == 3

    Path("broken").unlink()
    run(*fit, "--resume")
    assert sorted(lines("calls")[52:]) == ["0.1 -0.25", "0.7 -0.25", "0.7 1.25"]
    model = mpimlski.load("model.h5")
    assert np.array_equal(model.samples, model.nodes[:, 0])
    assert (model.record.status, len(model.record.filled)) == ("complete", 0)


def test_retries():
    script(
        "flaky",
        '#!/bin/sh\nmark="$MPIMLSKI_LAUNCH_DIR/tried$1"; [ -e "$mark" ] && echo 1 && exit; touch "$mark"; exit 1',
    )
    run("fit --bounds 0:1 --level 1 --grid centre --retries 1 --command", "./flaky {x1}")
    assert len(list(Path("model.h5.work/runs").glob("*/*"))) == 6


@pytest.mark.parametrize(
    ("template", "message"),
    [
        ("./absent {a} {b}", "not found"),
        ("echo {a} {c}", "{c}, which is not an input"),
        ("echo {a}", "never passes the input b"),
        ("echo {a} {b} | cat", "never goes through a shell"),
        ("echo '{a} {b}", "close its quotes"),
        ("./plain {a} {b}", "chmod +x"),
        ("", "never passes"),
    ],
)
def test_bad_templates(template, message):
    write("plain", "")
    assert message in refused(f"fit {BOX} --level 2 --command", template)


def test_a_command_that_never_works_ends_the_run_early():
    assert "9 sample(s) crashed" in refused(f"fit {BOX} --level 9 --command", "false {a} {b}", status=1)
