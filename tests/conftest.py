import gc
import signal

import pytest
import support

# A shell starts a background job with Ctrl-C ignored, which the commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    gc.freeze()  # so that the garbage collector does not look through every module and test again and again


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    support.MARKS = {mark.name for mark in item.iter_markers()}


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
