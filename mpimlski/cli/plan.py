"""mpimlski plan"""

import inspect
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context

from mpimlski.cli import common
from mpimlski.cli.common import option
from mpimlski.cli.fit import fit

if TYPE_CHECKING:
    from mpimlski.workflow.plan import Plan


def plan(
    context: Context,
    ranks: Annotated[
        int | None, option("Plan for so many ranks. Default: this launch's.", "N", "-n", "--ranks")
    ] = None,
    sample_time: Annotated[str | None, option("The cost of one sample: 0.5, 90s, 30m or 2h.", "TIME")] = None,
    as_json: common.AsJson = False,
    **fit_options: Any,
) -> None:
    """Size up a fit without sampling: nodes, memory, file size, balance and time."""
    team = common.start()
    from mpimlski.workflow.limits import rank_limit
    from mpimlski.workflow.plan import make_plan
    from mpimlski.workflow.request import parse_seconds

    request = common.request_from(context, "ranks", "sample_time", "as_json", "quiet")
    limit, seconds = rank_limit(team, request.memory_limit), parse_seconds("sample-time", sample_time)

    def show() -> None:
        result = make_plan(request, team.size if ranks is None else ranks, seconds, limit)
        if as_json:
            common.print_json(asdict(result))
        else:
            _print_plan(result)

    team.on_root(show)


def _with_fit_options() -> None:
    """Any command line of `fit` is one of `plan` too."""
    own, theirs = (list(inspect.signature(command).parameters.values()) for command in (plan, fit))
    plan.__signature__ = inspect.Signature(own[:-1] + theirs[1:])  # type: ignore[attr-defined]
    plan.__annotations__ |= fit.__annotations__


_with_fit_options()


def _print_plan(plan: "Plan") -> None:
    from mpimlski.log import in_time
    from mpimlski.parallel.memory import in_units

    print(plan.description)
    if plan.levels:
        print("\nlevel            nodes    sub-grids  memory per rank")
    for row in plan.levels:
        print(f"{row.level:5} {row.nodes:16,} {row.subgrids:12,} {in_units(row.memory_per_rank):>16}")
    verdict = "fits" if plan.fits else "does not fit"
    limit = f"{in_units(plan.memory_limit)} ({plan.limit_source})"
    lines = {
        "memory per rank": f"{in_units(plan.memory_per_rank)}, which {verdict} in {limit}",
        "file size": in_units(plan.file_size),
        "balance": plan.balance and f"the busiest of {plan.ranks} rank(s) has {plan.balance:.2f} times the mean load",
        "useful ranks": f"up to {plan.useful_ranks_sampling:,} for sampling"
        + (f", and {plan.useful_ranks_fitting:,} for fitting" if plan.useful_ranks_fitting else ""),
        "sampling time": "give --sample-time"
        if plan.sampling_seconds is None
        else f"{in_time(plan.sampling_seconds)} (a model)",
        "fitting time": plan.fitting_seconds
        and f"about {in_time(plan.fitting_seconds)} (a model, without communication)",
    }
    print("", *(f"{name:17}{text}" for name, text in lines.items() if text), sep="\n")
