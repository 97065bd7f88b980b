"""Runs the command line in forks of one process that has already imported it, which saves about a second each time.

Each request is a line of JSON on standard input. The answers are two lines: the fork's process number, and then its
exit status. A fork has its own session, folder and output files, as a new `python -m mpimlski` would have.
"""

import atexit
import gc
import importlib
import json
import os
import pkgutil
import sys
import threading

import typer

import mpimlski
from mpimlski.cli import main

LIBRARIES = ("h5py", "scipy.linalg", "scipy.optimize", "scipy.spatial", "scipy.stats")
PICTURE_LIBRARIES = ("matplotlib.figure", "matplotlib.backends.backend_agg", "matplotlib.backends.backend_svg")


def import_everything():
    modules = [module.name for module in pkgutil.walk_packages(mpimlski.__path__, "mpimlski.")]
    modules.remove("mpimlski.__main__")
    for name in (*LIBRARIES, *PICTURE_LIBRARIES, *modules):
        importlib.import_module(name)


def build_parsers():
    """Typer builds the parsers of all commands at each call, and imports more as it first parses."""
    main.app = typer.main.get_command(main.app)
    for command in main.app.commands.values():
        command.make_context(command.name, [], resilient_parsing=True)


def serve():
    """Returns a request in each fork. The server itself exits when its standard input is closed."""
    for line in sys.stdin:
        pid = os.fork()
        if pid == 0:
            return json.loads(line)
        print(pid, flush=True)
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
    sys.exit()


def become_command(arguments, folder, stdout, stderr):
    os.setsid()
    os.chdir(folder)
    for number, (path, mode) in enumerate([(os.devnull, "r"), (stdout, "a"), (stderr, "a")]):
        with open(path, mode) as file:
            os.dup2(file.fileno(), number)
    sys.argv[1:] = arguments
    sys.path[0] = folder
    try:
        main.main()
    except SystemExit as ending:
        # This is Python's own exit, but for freeing every object, which takes longer than most commands do.
        threading._shutdown()
        atexit._run_exitfuncs()
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(ending.code)


if __name__ == "__main__":
    import_everything()
    build_parsers()
    gc.freeze()  # or each fork's garbage collector would touch, and so copy, all of this memory
    become_command(**serve())
