"""mpimlski stats"""

import math
from pathlib import Path
from typing import Annotated, Any

from mpimlski.cli import common
from mpimlski.cli.common import option


def stats(
    model: common.ModelFile,
    plot: Annotated[Path | None, option("Draw the Sobol indices in this image.", "FILE")] = None,
    points: Annotated[int, option("Quasi-Monte Carlo points, for kernels without exact formulas.", "N")] = 2**15,
    as_json: common.AsJson = False,
    overwrite: common.Overwrite = False,
) -> None:
    """Integral, mean, variance and Sobol indices, for inputs that are uniform in the box."""
    team = common.start()
    from mpimlski.model.model import load
    from mpimlski.pictures import canvas

    common.check_output(plot, overwrite, team, model)

    def show() -> None:
        surrogate = load(model)
        if plot:
            canvas.check_format(plot)
        statistics, volume = surrogate.statistics(points), math.prod(surrogate.record.box.widths.tolist())
        numbers = {"integral": volume * statistics.mean, "integral_error": volume * statistics.mean_error}
        numbers |= {name: getattr(statistics, name) for name in ("mean", "mean_error", "variance", "variance_error")}
        numbers |= vars(statistics.sobol)
        outputs = [
            {"name": name, **{key: values[row] for key, values in numbers.items()}}
            for row, name in enumerate(surrogate.outputs)
        ]
        document = {
            "exact": statistics.exact,
            "error_estimate": surrogate.error_estimate,
            "inputs": surrogate.inputs,
            "outputs": outputs,
        }
        (common.print_json if as_json else _print_summary)(document)
        if plot:
            from mpimlski.pictures.sobol import draw_sobol

            canvas.save(draw_sobol(surrogate, statistics.sobol), plot)

    team.on_root(show)


def _print_summary(document: dict[str, Any]) -> None:
    def number(value: float, error: float, form: str) -> str:
        return "undefined" if math.isnan(value) else format(value, form) + f" +- {error:.1e}" * (not document["exact"])

    width = max(map(len, ["variance", *document["inputs"]]))
    for output in document["outputs"]:
        print(output["name"])
        for key in ("integral", "mean", "variance"):
            print(f"  {key:{width}}  {number(output[key], output[key + '_error'], '.10g')}")
        print(f"  {'input':{width}}  {'first-order':22}total")
        for axis, name in enumerate(document["inputs"]):
            first, total = (
                number(output[key][axis], output[key + "_error"][axis], ".6f") for key in ("first", "total")
            )
            print(f"  {name:{width}}  {first:22}{total}")
    how = (
        "Exact for the surrogate"
        if document["exact"]
        else "By quasi-Monte Carlo on the surrogate, with standard errors"
    )
    print(f"{how}.")
    if not math.isnan(estimate := document["error_estimate"]):
        print(f"The surrogate's own estimated error is {estimate:.1e} of a standard deviation.")
