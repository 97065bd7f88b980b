"""This module makes and saves figures without a display or matplotlib's global state."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mpimlski.errors import InputError
from mpimlski.files.atomic import replacing

FORMATS = (".png", ".pdf", ".svg")
MISSING = "pictures need matplotlib; `pip install matplotlib`, or install mpimlski with its plot extra"


def is_available() -> bool:
    return find_spec("matplotlib") is not None


def check_format(path: Path) -> None:
    if not is_available():
        raise InputError(MISSING)
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"cannot draw {path}; end its name with {', '.join(FORMATS)}")


def new_figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def literal(name: str) -> str:
    """Escapes the dollar signs in a user's name, which matplotlib would read as mathematics."""
    return name.replace("$", r"\$")


def save(figure: Any, path: Path) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower())
