"""Sampling and fitting in turn, until the level, the budget or the tolerance is reached."""

import math
from collections.abc import Callable

from mpimlski.fitting.multilevel import Layer
from mpimlski.log import Log
from mpimlski.parallel.team import Team
from mpimlski.settings import Settings
from mpimlski.workflow.builder import Builder
from mpimlski.workflow.layers import Acquisition


def refine(
    settings: Settings,
    acquisition: Acquisition,
    builder: Builder,
    team: Team,
    log: Log,
    on_first_samples: Callable[[], object] = lambda: None,
) -> str:
    """Leaves the model of all complete layers in `builder`, and returns its status."""
    # A model can grow with its layers only if they, and their shape, are final when they come.
    grows = settings.budget is None and settings.shape != "auto"
    status = "complete" if settings.tol is None else "tolerance missed"
    layers: list[Layer] = []
    for round_number, layers in enumerate(acquisition, 1):
        if round_number == 1:
            on_first_samples()
        estimate = math.nan
        if grows and len(layers) >= builder.saved_levels:
            estimate = builder.catch_up(layers, final=acquisition.is_exhausted).levels[-1].error_estimate
        elif not grows and settings.tol is not None:
            estimate = builder.trial_estimate(layers)
        if settings.budget is not None:
            known = "" if math.isnan(estimate) else f", estimated error {estimate:.1e}"
            log.say(f"round {round_number}: {sum(len(layer.nodes) for layer in layers):,} samples{known}")
        if settings.tol is not None and team.broadcast(acquisition.is_trustworthy and estimate <= settings.tol):
            status = "tolerance met"
            break
    if layers:
        builder.catch_up(layers, final=True)
    return status
