"""The package as a whole: its layers, and installing it."""

import ast
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

LAYERS = [
    {"errors", "arrays"},
    {"checks", "kernels", "samples", "files", "parallel"},
    {"inputs"},
    {"options", "grids"},
    {"solvers", "record"},
    {"report", "analysis"},
    {"store", "methods"},
    {"model"},
    {"tables"},
    {"sources", "pictures"},
    {"run"},
    {"api", "paper", "doctor", "evaluate"},
    {"cli"},
    {"__main__", "__init__"},
]
HOMES = {
    "mpi4py": {"parallel"},
    "h5py": {"files", "model", "tables", "doctor"},
    "typer": {"cli"},
    "matplotlib": {"pictures"},
}


def imports():
    for path in (ROOT / "mpimlski").rglob("*.py"):
        part = Path(path.relative_to(ROOT).parts[1]).stem
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for name in [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]:
                    yield part, name.split(".")


def test_imports_go_one_way():
    height = {part: number for number, layer in enumerate(LAYERS) for part in layer}
    for part, name in imports():
        if name[0] == "mpimlski" and len(name) > 1 and name[1] != part:
            assert height[name[1]] < height[part], (part, name)
        assert part in HOMES.get(name[0], {part}), (part, name)


def call(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=900, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.install
def test_a_wheel_and_a_git_url_install_and_run_without_mpi():
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "mpimlski", "source/mpimlski", ignore=ignored)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, "source")
    for step in ("init", "add .", "-c user.name=test -c user.email=test@example.com commit -m source"):
        call("git", *step.split(), cwd="source")
    call(sys.executable, "-m", "venv", "venv")
    call("venv/bin/pip", "wheel", "--no-deps", "./source")
    no_mpi = {"MPI4PY_LIBMPI": "absent.so", "PATH": str(Path("venv/bin").resolve())}
    for number, requirement in enumerate([*Path().glob("mpimlski-*.whl"), f"git+{Path('source').resolve().as_uri()}"]):
        call("venv/bin/pip", "install", requirement)
        assert "1.0835e-02" in call(
            "mpimlski", "fit", "--function=franke2d", "--level=4", "--test-points=25600", f"-o{number}.h5", env=no_mpi
        )
        assert "only one process can run" in call("mpimlski", "doctor", env=no_mpi)
        assert (
            call("venv/bin/python", "-c", "from mpimlski.paper.tables import *; print(len(published_rows(1)))")
            == "12\n"
        )
        call("venv/bin/pip", "uninstall", "--yes", "mpimlski")
    assert len(list(Path().glob("*.h5"))) == 2
