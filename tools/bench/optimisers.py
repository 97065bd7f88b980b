"""Other optimisers. Each takes a design, a budget and a seed, and returns the values (n, outputs) of its runs.

None plans by its budget, so a long trial holds every shorter one. Each may stop once its gap is at the floor.
"""

import warnings

import numpy as np
from designs import FLOOR, SLACK, Design
from scipy.optimize import NonlinearConstraint, minimize
from scipy.stats import qmc


def first_points(design: Design, seed: int):
    """The same as those of `optimize`, and more of them: 2 d + 4 is usual."""
    from mpimlski.sampling.quasi_random import sobol

    return sobol(max(12, 2 * design.dimension + 4), design.dimension, seed)


def egobox(design: Design, budget: int, seed: int):
    """With its defaults."""
    import egobox

    unit = first_points(design, seed)
    values = design(unit)
    cube, target = [[0.0, 1.0]] * design.dimension, design.best + FLOOR * abs(design.best)
    search = egobox.Egor(cube, n_cstr=values.shape[1] - 1, x_doe=unit, y_doe=values, target=target)
    return search.minimize(design, max_iters=budget - len(unit), seed=seed).result.y_doe


def botorch(design: Design, budget: int, seed: int):
    """The default process, refitted after each run from its last parameters, and the analytic log improvement."""
    import torch
    from botorch.acquisition import analytic
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.optim.fit import fit_gpytorch_mll_scipy
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    torch.set_num_threads(1)
    unit, parameters = first_points(design, seed), {}
    values = design(unit)
    limits = dict.fromkeys(range(1, values.shape[1]), (None, 0.0))
    cube = torch.tensor([[0.0], [1.0]], dtype=torch.double).repeat(1, design.dimension)
    with warnings.catch_warnings(action="ignore"):
        while len(unit) < budget and design.gap(values, SLACK) > FLOOR:
            model = SingleTaskGP(torch.tensor(unit), torch.tensor(values))
            model.load_state_dict(parameters, strict=False, keep_transforms=True)
            likelihood = ExactMarginalLogLikelihood(model.likelihood, model).train()
            fit_gpytorch_mll_scipy(likelihood, options={"maxiter": 30})
            parameters = {name: own for name, own in model.state_dict().items() if "outcome_transform" not in name}
            model.eval()
            feasible = values[(values[:, 1:] <= 0).all(axis=1), 0]
            if not limits:
                score = analytic.LogExpectedImprovement(model, feasible.min(), maximize=False)
            elif len(feasible):
                score = analytic.LogConstrainedExpectedImprovement(model, feasible.min(), 0, limits, maximize=False)
            else:
                score = analytic.LogProbabilityOfFeasibility(model, limits)
            options = {"maxiter": 50}
            site = optimize_acqf(
                score, cube, 1, num_restarts=4, raw_samples=256, options=options, retry_on_optimization_warning=False
            )[0].numpy()
            unit, values = np.vstack([unit, site]), np.vstack([values, design(site)])
    return values


def cobyqa(design: Design, budget: int, seed: int):
    """From a random point, and from another whenever it ends early."""
    runs: dict[bytes, np.ndarray] = {}

    def run(unit):
        if unit.tobytes() not in runs:
            runs[unit.tobytes()] = design(np.clip(unit, 0, 1))[0]
        return runs[unit.tobytes()]

    for start in qmc.Halton(design.dimension, seed=seed).random(budget):
        if len(runs) < budget:
            limits = [NonlinearConstraint(lambda unit: run(unit)[1:], -np.inf, 0)] if len(run(start)) > 1 else []
            options = {"maxfev": budget - len(runs) + 1, "initial_tr_radius": 0.2}
            cube = [(0, 1)] * design.dimension
            minimize(
                lambda unit: run(unit)[0], start, method="COBYQA", bounds=cube, constraints=limits, options=options
            )
    return np.array(list(runs.values()))[:budget]


PEERS = {"egobox": egobox, "botorch": botorch, "cobyqa": cobyqa}
