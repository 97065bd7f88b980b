"""mpimlski stats"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from mpimlski.cli import common
from mpimlski.cli.common import option
from mpimlski.errors import InputError
from mpimlski.validation import marks

if TYPE_CHECKING:
    from mpimlski.model.model import Model


def stats(
    model: common.ModelFile,
    laws: Annotated[
        str | None, option("Other laws within the model's box: E=normal(200,5),re=2e5:5e5.", "LAWS")
    ] = None,
    quantiles: Annotated[str, option("Their probabilities, or none. Default: 0.05,0.5,0.95.", "P,Q")] = "0.05,0.5,0.95",
    exceed: Annotated[list[str] | None, option("The probability of exceeding 1.2, or drag=1.2.", "VALUE...")] = None,
    plot: Annotated[Path | None, option("Draw the Sobol indices in this image.", "FILE")] = None,
    histogram: Annotated[Path | None, option("Draw the outputs' distributions in this image.", "FILE")] = None,
    points: Annotated[int, option("Quasi-Monte Carlo points, for what has no exact formula.", "N")] = 2**15,
    workers: common.Workers = 1,
    as_json: common.AsJson = False,
    overwrite: common.Overwrite = False,
) -> None:
    """Integral, mean, variance, Sobol indices and quantiles, under the inputs' laws."""
    team = common.start()
    from mpimlski.model.model import load
    from mpimlski.model.pictures import canvas
    from mpimlski.model.pictures.distribution import draw_distribution
    from mpimlski.model.pictures.sobol import draw_sobol

    common.check_output(plot, overwrite, team, model)
    common.check_output(histogram, overwrite, team, model, *filter(None, [plot]))

    def show() -> None:
        surrogate = load(model).under(laws) if laws else load(model)
        for path in filter(None, (plot, histogram)):
            canvas.check_format(path)
        document = _document(surrogate, marks("quantiles", quantiles), exceed or [], points, workers)
        (common.print_json if as_json else _print_summary)(document)
        if plot:
            canvas.save(draw_sobol(surrogate, surrogate.statistics(points).sobol), plot)
        if histogram:
            canvas.save(draw_distribution(surrogate.drawn_outputs(points), document["outputs"]), histogram)

    team.on_root(show)


def _document(
    model: "Model", probabilities: tuple[float, ...], exceed: list[str], points: int, workers: int
) -> dict[str, Any]:
    statistics, integral = model.statistics(points, workers=workers), model.sampled_integral(points, workers=workers)
    numbers = {"integral": integral.value, "integral_error": integral.error, "error_estimate": model.error_estimates}
    numbers |= {name: getattr(statistics, name) for name in ("mean", "mean_error", "variance", "variance_error")}
    numbers |= vars(statistics.sobol)
    outputs: list[dict[str, Any]] = [
        {"name": name, **{key: values[row] for key, values in numbers.items()}, "quantiles": [], "exceedance": []}
        for row, name in enumerate(model.outputs)
    ]
    for probability in probabilities:
        for output, value, error in zip(
            outputs, *(part.ravel() for part in model.quantile(probability, points, workers=workers)), strict=True
        ):
            output["quantiles"].append({"probability": probability, "value": value, "error": error})
    for name, _, text in (given.rpartition("=") for given in exceed):
        if name and name not in model.outputs:
            raise InputError(f"--exceed names {name!r}; choose from {', '.join(model.outputs[:20])}")
        for threshold in marks("exceed", text):
            for output, value, error in zip(
                outputs, *(part.ravel() for part in model.exceedance(threshold, points)), strict=True
            ):
                if name in ("", output["name"]):
                    output["exceedance"].append({"threshold": threshold, "probability": value, "error": error})
    about = {"exact": statistics.exact, "error_estimate": model.error_estimate, "inputs": model.inputs}
    return about | {"laws": str(model.record.box), "outputs": outputs}


def _print_summary(document: dict[str, Any]) -> None:
    def number(value: float, error: float, form: str) -> str:
        return "undefined" if math.isnan(value) else format(value, form) + f" +- {error:.1e}" * (not document["exact"])

    width = max(map(len, ["variance", *document["inputs"]]))
    print(f"For {document['laws']}")
    for output in document["outputs"]:
        print(output["name"])
        for key in ("integral", "mean", "variance"):
            print(f"  {key:{width}}  {number(output[key], output[key + '_error'], '.10g')}")
        for row in output["quantiles"]:
            print(
                f"  {100 * row['probability']:g}% below".ljust(width + 2), f" {row['value']:.6g} +- {row['error']:.1e}"
            )
        for row in output["exceedance"]:
            print(f"  P(> {row['threshold']:g})".ljust(width + 2), f" {row['probability']:.4g} +- {row['error']:.1e}")
        print(f"  {'input':{width}}  {'first-order':22}total")
        for axis, name in enumerate(document["inputs"]):
            first, total = (
                number(output[key][axis], output[key + "_error"][axis], ".6f") for key in ("first", "total")
            )
            print(f"  {name:{width}}  {first:22}{total}")
    exact = "Exact for the surrogate where no error is shown; else by" if document["exact"] else "By"
    print(f"{exact} quasi-Monte Carlo on the surrogate, with standard errors.")
    if not math.isnan(estimate := document["error_estimate"]):
        print(f"The surrogate's own estimated error is {estimate:.1e} of a standard deviation.")
