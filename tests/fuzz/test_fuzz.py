"""Each target runs in a process of its own, so that a crash or a hang fails one test."""

import sys

import pytest
from support import ROOT, finish, start

COUNTS = {
    "tables": 3000,
    "results": 3000,
    "journals": 1000,
    "models": 300,
    "mangled_models": 100,
    "released_models": 300,
}


@pytest.mark.parametrize("target", COUNTS)
@pytest.mark.long
def test_no_crash_hang_or_traceback(target):
    code = f"import mutations, numpy; mutations.{target}({COUNTS[target]}, numpy.random.default_rng(0))"
    paths = f"{ROOT / 'tests'}:{ROOT / 'tests' / 'fuzz'}"
    assert not finish(
        start([sys.executable, "-X", "faulthandler", "-c", code], env={"PYTHONPATH": paths}), timeout=120
    ).stderr
