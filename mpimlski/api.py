"""`fit` and `nodes` for Python. Their keywords are the command line's flags."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import ParamSpec, TypeVar

from mpimlski.arrays import Floats
from mpimlski.errors import MpimlskiError
from mpimlski.goals.optimum.goal import BestDesign
from mpimlski.inputs.bounds import Bounds
from mpimlski.model.calibrated import Calibrated
from mpimlski.model.model import Model
from mpimlski.model.optimum import Optimum
from mpimlski.model.risk import Risk
from mpimlski.options import FilePath, Options
from mpimlski.options.calibrate import CalibrateOptions
from mpimlski.options.optimize import OptimizeOptions
from mpimlski.options.risk import RiskOptions
from mpimlski.parallel.team import Team, private_team
from mpimlski.report.report import Report
from mpimlski.run.fit import run_fit
from mpimlski.run.nodes import wanted_sites
from mpimlski.run.question import run_question

Keywords = ParamSpec("Keywords")
Asked = TypeVar("Asked", bound=Options)
Result = TypeVar("Result")


def _taking(options: Callable[Keywords, Asked]) -> Callable[[Callable[[Asked], Result]], Callable[Keywords, Result]]:
    """Give a function the typed signature of `options`, for editors, type checkers and help()."""

    def decorate(work: Callable[[Asked], Result]) -> Callable[Keywords, Result]:
        @wraps(work)
        def call(*arguments: Keywords.args, **keywords: Keywords.kwargs) -> Result:
            return work(options(*arguments, **keywords))

        result = work.__annotations__["return"]
        call.__signature__ = inspect.signature(options).replace(return_annotation=result)  # type: ignore[attr-defined]
        return call

    return decorate


@_taking(Options)
def fit(options: Options) -> Model:
    """Fit a surrogate to `function`, `command` or `data`, up to a `level`, a `budget` of samples or a `tol`.

    function: maps points (n, d) to (n,) or (n, m), or takes one point; or its name; or its values at `nodes`.
    bounds: per input, in a list or by name: (low, high), (low, high, "log"), a scipy.stats distribution, or a number.
    data: files, data frames or arrays.
    sites: the true position (n, d) of each of the `nodes` on a perturbed grid, or a function of the nodes.
    output: a model file, which also makes every slow sample durable, for `resume`.
    comm: an mpi4py communicator. All its ranks must make this call, and each gets the whole model.

    The other keywords are the flags of `mpimlski fit`. Bad input raises `InputError` on every rank.
    """
    with private_team(options.comm) as team:
        return Model(run_fit(options, team, Report(team.is_root, options.verbose)).gathered(team))


@_taking(OptimizeOptions)
def optimize(options: OptimizeOptions) -> Optimum:
    """Find the best design in a `budget` of runs. The source, the bounds and the other keywords are those of `fit`.

    minimize, maximize: the name of an output, or a formula of outputs and inputs. Give one of the two.
    subject_to: limits such as "lift>=0.9" and "1<=gap<=2". An only output without a name is `y`.

    If no run is feasible it warns, and returns the nearest.
    """
    with private_team(options.comm) as team:
        report = Report(team.is_root, options.verbose)
        record, answer = run_question(options, team, report, partial(BestDesign, options=options))
    if answer.failure:
        report.warn(answer.failure)
    return Optimum.of(answer, Model(record))


@_taking(RiskOptions)
def risk(options: RiskOptions) -> Risk:
    """Estimates the probability that any of the conditions `fails_if` holds, with its 95% interval.

    fails_if: such as "stress>250", or a list. An only output without a name is `y`.
    tol: stop once the interval is so narrow, relative to the probability.

    The other keywords are those of `fit`.
    """
    from mpimlski.goals.risk.goal import FailureProbability  # slow to import

    goal_for = partial(FailureProbability, fails_if=options.fails_if or ())
    with private_team(options.comm) as team:
        record, answer = run_question(options, team, Report(team.is_root, options.verbose), goal_for)
    return Risk.of(answer, Model(record))


@_taking(CalibrateOptions)
def calibrate(options: CalibrateOptions) -> Calibrated:
    """Find the inputs that explain measurements, in a `budget` of runs. The bounds and distributions are the prior.

    measured: tables or a data frame, with the outputs' names; a mapping from those to numbers, or for a curve to
        (abscissae, values); or an array in the outputs' order, with a row for each repetition. NaN is a blank.
    noise: a standard deviation, "3%", a column's name, "unknown", or an array; or a mapping of those by output.

    The source and the other keywords are those of `fit`.
    """
    from mpimlski.run.calibration import prepare

    with private_team(options.comm) as team:
        options, goal_for = prepare(options, team)
        record, answer = run_question(options, team, Report(team.is_root, options.verbose), goal_for)
    if answer.failure:
        raise MpimlskiError(answer.failure)
    return Calibrated.of(answer, Model(record))


def nodes(
    bounds: Bounds | None = None,
    *,
    level: int | None = None,
    budget: int | None = None,
    method: str = Options.method,
    kernel: str = Options.kernel,
    grid: str | None = None,
    spacing: str | None = None,
    data: FilePath | Sequence[FilePath] | None = None,
    require: str | Sequence[str] | None = None,
    round_size: int = Options.round_size,
    seed: int = Options.seed,
    tail: float = Options.tail,
) -> Floats:
    """The nodes (n, d) that `fit` would sample, coarsest first; with `data`, only those that it lacks.

    With a `budget` these are the next round's nodes, and none once the budget is spent.
    """
    box, sites = wanted_sites(Options(**locals()), Team(), Report())
    return box.with_fixed(sites.all_points())
