"""The examples in the README and the docs run as they are written."""

import re
import sys
from pathlib import Path

import pytest
from support import ROOT, finish, launcher, start

PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.mpi
@pytest.mark.long
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page):
    launcher(2)
    Path("examples").symlink_to(ROOT / "examples")
    for language, code in examples(page):
        command = ["bash", "-euc", code] if language == "sh" else [sys.executable, "-c", code]
        warned = re.findall("warning: .*", finish(start(command), timeout=600).stderr)
        # XFOIL does not always converge. The tutorial measures two numbers for four inputs, and lets beta be chosen.
        expected = "runs gave no result|do not determine|beta: an input with a distribution"
        assert [text for text in warned if not re.search(expected, text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}
