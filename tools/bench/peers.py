"""Tasmanian, SMT's Kriging and scikit-learn's Gaussian process, on the unit cube."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]


def tasmanian() -> Any:
    """Import it, first restoring the library links that its wheel drops."""
    for library in Path(sys.prefix, "lib").glob("libtasmanian*.so.*.*.*"):
        stem, version = library.name.split(".so.")
        for count in range(3):
            link = library.with_name(".".join([stem, "so", *version.split(".")[:count]]))
            if not link.exists():
                link.symlink_to(library.name)
    import Tasmanian

    return Tasmanian


def make_grid(rule: str, dimension: int, depth: int) -> Any:
    if rule == "local cubic":
        grid = tasmanian().makeLocalPolynomialGrid(dimension, 1, depth, 3, "localp")
    elif rule == "Leja":
        grid = tasmanian().makeSequenceGrid(dimension, 1, depth, "level", "leja")
    else:
        grid = tasmanian().makeGlobalGrid(dimension, 1, depth, "level", "clenshaw-curtis")
    grid.setDomainTransform(np.array([[0.0, 1.0]] * dimension))
    return grid


def _load(grid: Any, function: Function) -> None:
    grid.loadNeededValues(function(np.clip(grid.getNeededPoints(), 0, 1)).reshape(-1, 1))


def refine_anisotropic(rule: str, function: Function, dimension: int, budget: int) -> Any:
    """A global rule, grown along its estimated anisotropic weights while the budget lasts."""
    grid = make_grid(rule, dimension, 2)
    while 0 < grid.getNumNeeded() <= budget - grid.getNumLoaded():
        _load(grid, function)
        grid.setAnisotropicRefinement("iptotal", max(1, grid.getNumLoaded() // 20), 0)
    grid.clearRefinement()
    return grid


def refine_by_surplus(rule: str, function: Function, dimension: int, budget: int) -> Any:
    """Surplus refinement, with the tolerance lowered step by step while the budget lasts.

    Of the local rule's five criteria, "parents" has the lowest mean error on the broad set. Without a limit on
    the level it can dive into one peak until its indices overflow.
    """
    grid, tolerance = make_grid(rule, dimension, 2), 1.0
    _load(grid, function)
    while tolerance > 1e-17:
        grid.setSurplusRefinement(tolerance, 0, *(["parents", [16] * dimension] if rule == "local cubic" else []))
        if grid.getNumNeeded() > budget - grid.getNumLoaded():
            break
        if grid.getNumNeeded():
            _load(grid, function)
        else:
            tolerance /= 1.25
    grid.clearRefinement()
    return grid


ADAPTIVE_RULES = {
    "local cubic": lambda *problem: refine_by_surplus("local cubic", *problem),
    "Clenshaw-Curtis": lambda *problem: refine_anisotropic("Clenshaw-Curtis", *problem),
    "Leja": lambda *problem: refine_anisotropic("Leja", *problem),
    "Leja by surplus": lambda *problem: refine_by_surplus("Leja", *problem),
}


def smt_kriging(points: np.ndarray, values: np.ndarray, **options: Any) -> Any:
    from smt.surrogate_models import KRG

    model = KRG(print_global=False, **options)
    model.set_training_values(points, values)
    model.train()
    return model


def smt_surrogate(points: np.ndarray, values: np.ndarray) -> Function:
    """Its defaults up to 100 samples. Beyond, they take many minutes, so it starts once, on at most 400."""
    model = smt_kriging(points[:400], values[:400], **{"n_start": 1} if len(points) > 100 else {})
    if len(points) > 400:
        model = smt_kriging(points, values, theta0=list(model.optimal_theta), hyper_opt="NoOp", nugget=1e-9)
    return model.predict_values


def scikit_surrogate(points: np.ndarray, values: np.ndarray) -> Function:
    """Matern 5/2 with a length per input and a noise level, fitted on at most 400 samples."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(points.shape[1]), nu=2.5) + kernels.WhiteKernel(
        1e-6, (1e-10, 1)
    )
    kernel = GaussianProcessRegressor(kernel, normalize_y=True).fit(points[:400], values[:400]).kernel_
    return GaussianProcessRegressor(kernel, normalize_y=True, optimizer=None).fit(points, values).predict
