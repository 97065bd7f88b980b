"""This module defines the command `mpimlski export`."""

from pathlib import Path
from typing import Annotated

from mpimlski.cli import common
from mpimlski.errors import InputError


def export(
    model: common.ModelFile,
    output: Annotated[
        Path | None,
        common.option("The C file. wing.c defines wing_eval. Default: beside the model.", "FILE", "-o", "--output"),
    ] = None,
    overwrite: common.Overwrite = False,
) -> None:
    """Write a model as one C99 file, with values and gradients, that needs no library."""
    team = common.start()
    from mpimlski.files.atomic import replacing
    from mpimlski.model.export.source import c_source, function_prefix
    from mpimlski.model.reader import read_record

    path = output or model.parent / f"{model.stem}.c"
    common.check_output(path, overwrite, team, model)

    def write() -> None:
        if path.suffix not in (".c", ".h"):
            raise InputError(f"cannot export to {path}; end its name with .c")
        record, prefix = read_record(model, samples=False), function_prefix(path)
        source = c_source(record, prefix)
        with replacing(path) as temporary:
            temporary.write_text(source, encoding="ascii")
        print(
            f"wrote {path}: {prefix}_eval(x, y) and {prefix}_gradient(x, y, dy), for x = {', '.join(record.box.names)}"
        )
        for axis, levels in record.box.choices.items():
            codes = ", ".join(f"{code} for {label}" for code, label in enumerate(levels.labels))
            print(f"{record.box.names[axis]} is {codes}")

    team.on_root(write)
