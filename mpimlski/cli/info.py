"""mpimlski info"""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from mpimlski.cli import common

if TYPE_CHECKING:
    from mpimlski.record import Record

LISTED_RANKS = 16


def info(model: common.ModelFile, as_json: common.AsJson = False) -> None:
    """Show a model's settings and diagnostics."""
    team = common.start()
    from mpimlski.model.reader import read_record

    def show() -> None:
        record = read_record(model, coefficients=False, samples=False)
        if as_json:
            common.print_json(_document(record))
        else:
            _print_summary(record)

    team.on_root(show)


def _document(record: "Record") -> dict[str, Any]:
    return {
        "status": record.status,
        "dimension": record.box.dimension,
        "inputs": record.box.names,
        "bounds": record.box.bounds,
        "outputs": record.output_names,
        "nodes": record.count,
        "filled_nodes": len(record.filled),
        "error_estimate": record.levels[-1].error_estimate,
        "error_estimates": record.estimates,
        "findings": record.findings(),
        "origin": asdict(record.origin),
        "settings": asdict(record.settings),
        "levels": list(map(asdict, record.levels)),
        "ranks": list(map(asdict, record.ranks)),
        "run": record.facts,
    }


def _print_summary(record: "Record") -> None:
    from mpimlski.parallel.memory import in_units
    from mpimlski.report.report import TABLE_HEADER, table_row

    lines = {
        "status": record.status + f", {len(record.filled):,} node(s) filled" * bool(len(record.filled)),
        "samples": f"{record.count:,} from the {record.origin.kind} {record.origin.name}",
        "inputs": str(record.box),
        "outputs": ", ".join(record.output_names),
        "method": record.settings.describe(),
        **record.findings(),
        "run": ", ".join(f"{name} {value}" for name, value in record.facts.items()),
    }
    for name, text in lines.items():
        print(f"{name:13} {text}".replace("\n", "\n" + " " * 14))
    print("", TABLE_HEADER, *map(table_row, record.levels), sep="\n")
    print("\n rank  sub-grids  coefficients     samples  sampling s  fitting s  peak memory")
    for load in record.ranks[:LISTED_RANKS]:
        print(
            f"{load.rank:5} {load.subgrids:10,} {load.coefficients:13,} {load.samples:11,} {load.sample_seconds:11.2f} "
            f"{load.fit_seconds:10.2f} {in_units(load.peak_bytes):>12}"
        )
    if len(record.ranks) > LISTED_RANKS:
        print(f"and {len(record.ranks) - LISTED_RANKS} more ranks, which --json lists")
