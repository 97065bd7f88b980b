"""Surrogates of expensive functions by multilevel sparse kernel-based interpolation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpimlski.errors import InputError, MpimlskiError, MpimlskiWarning, Stopped

if TYPE_CHECKING:
    from mpimlski.api import calibrate, fit, nodes, optimize, risk
    from mpimlski.methods.grid.interpolation.scattered import anisotropic_rbf
    from mpimlski.model.calibrated import Calibrated
    from mpimlski.model.model import Model, load
    from mpimlski.model.optimum import Optimum
    from mpimlski.options.study import read_study

__version__ = "0.3.0"
__all__ = [
    "Calibrated",
    "InputError",
    "Model",
    "MpimlskiError",
    "MpimlskiWarning",
    "Optimum",
    "Stopped",
    "anisotropic_rbf",
    "calibrate",
    "fit",
    "load",
    "nodes",
    "optimize",
    "read_study",
    "risk",
]

# Imported on first use: the command line must set its thread count before NumPy loads, and answer --help quickly.
_HOMES = {
    "fit": "api",
    "nodes": "api",
    "optimize": "api",
    "Optimum": "model.optimum",
    "risk": "api",
    "calibrate": "api",
    "Calibrated": "model.calibrated",
    "read_study": "options.study",
    "Model": "model.model",
    "load": "model.model",
    "anisotropic_rbf": "methods.grid.interpolation.scattered",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mpimlski' has no attribute {name!r}")
    return getattr(import_module(f"mpimlski.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
