"""One run of a command, shown whole: the filled decks, the command line, and what was read."""

from contextlib import closing
from pathlib import Path

import numpy as np

from mpimlski.errors import InputError, MpimlskiError
from mpimlski.files.atomic import check_target, writing
from mpimlski.inputs.bounds import make_box
from mpimlski.options import Options
from mpimlski.parallel.stopping import Interrupted, StopFlag
from mpimlski.parallel.team import Team
from mpimlski.sources.command.source import CommandSource
from mpimlski.tables.table import default_outputs

SHOWN_LINES, SHOWN_VALUES = 60, 20


def run_trial(options: Options) -> None:
    """At the centre of the box. It keeps its folder, and saves no sample."""
    options.check_for_fit()
    if options.command is None or options.bounds is None or options.output is None:
        raise InputError("--trial runs a command once; give --command and --bounds")
    box, stop = make_box(options.bounds, options.tail), StopFlag()
    point = box.place_all(np.full((1, box.dimension), 0.5))[0]
    check_target(Path(options.output), overwrite=True)
    with closing(CommandSource(options, box, stop, 0.02)) as source, stop.listening(), writing(Path(options.output)):
        source.open(Team())
        print(f"trial at {box.describe(point)}", flush=True)
        try:
            folder, outcome = source.run(point, is_trial=True)
        except Interrupted:
            raise KeyboardInterrupt from None
        for place, template in source.decks.filled.items():
            lines = (folder / place).read_bytes().splitlines()
            changed = [line for line, old in zip(lines, template.splitlines(), strict=False) if line != old]
            shown = lines if len(lines) <= SHOWN_LINES else changed[:SHOWN_LINES]
            print(f"\n{place}" + f", the filled ones of its {len(lines):,} lines" * (shown is not lines) + ":")
            print(*(f"  | {line.decode(errors='replace')}" for line in shown), sep="\n")
        print(f"\ncommand, in {folder}:\n  {(folder / 'command.txt').read_text(errors='replace')}", flush=True)
    if outcome.values is None:
        raise MpimlskiError(f"the trial {outcome.problems[0]}")
    values = outcome.values[0].tolist()
    print(f"read {len(values):,} value(s):")
    for name, value in list(zip(outcome.names or default_outputs(len(values)), values, strict=True))[:SHOWN_VALUES]:
        print(f"  {name} = {value!r}")
