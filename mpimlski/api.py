"""`fit` and `nodes` for Python. Their keywords are the command line's flags."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from mpimlski.arrays import Floats
from mpimlski.grids.box import Bounds
from mpimlski.log import Log
from mpimlski.model import Model
from mpimlski.parallel.team import Team, private_team
from mpimlski.workflow.fit import run_fit
from mpimlski.workflow.nodes import wanted_nodes
from mpimlski.workflow.request import FilePath, Names, Request


def fit(
    function: str | Callable[..., Any] | ArrayLike | None = None,
    bounds: Bounds | None = None,
    *,
    level: int | None = None,
    budget: int | None = None,
    tol: float | None = None,
    method: str = "mlski",
    kernel: str = "gaussian",
    shape: float | str | Sequence[float] | None = None,
    shape_k: float | None = None,
    start_level: int | None = None,
    grid: str | None = None,
    spacing: str | None = None,
    test_points: int = 0,
    outputs: Names | None = None,
    pointwise: bool | None = None,
    batch: int | None = None,
    sites: Callable[[Floats], ArrayLike] | ArrayLike | None = None,
    command: str | Sequence[str] | None = None,
    result_file: str | None = None,
    timeout: float | None = None,
    retries: int = 0,
    data: FilePath | Sequence[FilePath] | None = None,
    inputs: Names | None = None,
    later_wins: bool = False,
    resample: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    fill_failed: bool = False,
    output: FilePath | None = None,
    overwrite: bool = False,
    resume: bool = False,
    same_function: bool = False,
    writer: str = "auto",
    max_time: float | str | None = None,
    memory_limit: float | None = None,
    comm: Any = None,
    verbose: bool = False,
) -> Model:
    """Fit a surrogate to `function`, `command` or `data`, up to a `level`, a `budget` of samples or a `tol`.

    function: maps points (n, d) to (n,) or (n, m), or takes one point; or its name; or its values at `nodes`.
    bounds: a (low, high) pair per input, or a mapping from the inputs' names to such pairs.
    sites: the true position (n, d) of each of the `nodes` on a perturbed grid, or a function of the nodes.
    output: a model file, which also makes every slow sample durable, for `resume`.
    comm: an mpi4py communicator. All its ranks must make this call, and each gets the whole model.

    The other keywords are the flags of `mpimlski fit`. Bad input raises `InputError` on every rank.
    """
    options = {name: value for name, value in locals().items() if name not in ("comm", "verbose")}
    with private_team(comm) as team:
        record = run_fit(Request.from_options(options), team, Log(team.is_root, verbose))
        terms = team.concatenate(record.terms)
    terms.sort(key=lambda term: (sum(term.index), term.index, term.shape, term.new_only))
    return Model(replace(record, terms=terms))


def nodes(
    bounds: Bounds | None = None,
    *,
    level: int | None = None,
    budget: int | None = None,
    method: str = "mlski",
    kernel: str = "gaussian",
    grid: str | None = None,
    spacing: str | None = None,
    data: FilePath | Sequence[FilePath] | None = None,
) -> Floats:
    """The nodes (n, d) that `fit` would sample, coarsest first; with `data`, only those that it lacks.

    With a `budget` these are the next round's nodes, and none once the budget is spent.
    """
    wanted = wanted_nodes(Request.from_options(locals()), Team(), Log())
    return wanted.points(slice(None))
