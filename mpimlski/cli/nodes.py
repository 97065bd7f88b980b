"""mpimlski nodes"""

import sys
from pathlib import Path
from typing import Annotated

from typer import Context

from mpimlski.cli import common


def nodes(
    context: Context,
    output: common.TableOutput = None,
    function: common.Function = None,
    bounds: common.Bounds = None,
    level: common.Level = None,
    budget: common.Budget = None,
    data: Annotated[
        list[Path] | None,
        common.option("Leave out the nodes that these tables or models have.", "FILE...", "--data", "--missing-from"),
    ] = None,
    method: common.Method = None,
    kernel: common.Kernel = None,
    grid: common.Grid = None,
    spacing: common.Spacing = None,
    inputs: common.Inputs = None,
    outputs: common.Outputs = None,
    later_wins: common.LaterWins = False,
    decimal: common.Decimal = None,
    encoding: common.Encoding = None,
    overwrite: common.Overwrite = False,
    memory_limit: common.MemoryLimit = None,
) -> None:
    """Write the nodes of a level, or the next round of a budget, to run them elsewhere."""
    team = common.start()
    from mpimlski.log import Log
    from mpimlski.tables.write import write_table
    from mpimlski.workflow.nodes import wanted_nodes

    request, log = common.request_from(context, "output", "overwrite"), Log(team.is_root, True, sys.stderr)
    common.check_output(output, overwrite, team, *(data or ()), *context.args)
    wanted = wanted_nodes(request, team, log)
    write_table(output, wanted.names, wanted.count, wanted.points, team)
    if not wanted.count:
        log.say("no nodes are missing")
    elif output:
        log.say(f"wrote {wanted.count:,} nodes to {output}")
