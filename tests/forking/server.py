"""Runs the command line in forks of one process that has already imported it, which saves most of a second each time.

`client.py` stands in for `python -m mpimlski` or `python SCRIPT`, alone or as a rank under a real mpirun. A fork takes
over the client's arguments, environment, folder and open files, and is killed if the client is. The client gets its
exit status. The server's argument is the descriptor of a listening socket, and it ends when its standard input does.
"""

import atexit
import fcntl
import gc
import importlib
import io
import marshal
import os
import pkgutil
import runpy
import select
import signal
import socket
import sys
import tempfile
import threading
import warnings
from contextlib import chdir, redirect_stdout, suppress

import typer

import mpimlski
from mpimlski.cli import main

LIBRARIES = ("h5py", "scipy.linalg", "scipy.optimize", "scipy.spatial", "scipy.stats")
PICTURE_LIBRARIES = ("matplotlib.figure", "matplotlib.backends.backend_agg", "matplotlib.backends.backend_svg")
POLL_SECONDS = 0.005


def import_everything():
    modules = [module.name for module in pkgutil.walk_packages(mpimlski.__path__, "mpimlski.")]
    modules.remove("mpimlski.__main__")
    for name in (*LIBRARIES, *PICTURE_LIBRARIES, *modules):
        importlib.import_module(name)


def build_parsers():
    """Typer would build the parsers of all commands at each call, and it imports more as it first parses."""
    main.app = typer.main.get_command(main.app)
    parent = main.app.make_context("mpimlski", [], resilient_parsing=True)
    for command in main.app.commands.values():
        command.make_context(command.name, [], parent=parent, resilient_parsing=True)


def warm_up():
    """Fills the caches that every fork would otherwise fill for itself, such as SciPy's Sobol direction numbers."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder), warnings.catch_warnings(action="ignore"):
        for command in ("fit --function franke2d --level 2", "info model.h5", "stats model.h5 --points 256"):
            with redirect_stdout(io.StringIO()):
                main.app(command.split(), standalone_mode=False)


def serve(listener):
    """Returns only in a fork, with the request that it is to run."""
    clients = {}
    while True:
        ready = select.select([sys.stdin, listener, *clients.values()], [], [], POLL_SECONDS if clients else None)[0]
        if sys.stdin in ready:
            os._exit(0)
        for pid, client in list(clients.items()):
            if client in ready:  # it says nothing after its request, so it has died
                os.kill(pid, signal.SIGKILL)
            ended, status = os.waitpid(pid, os.WNOHANG)
            if ended:
                with clients.pop(pid), suppress(OSError):
                    client.sendall(str(os.waitstatus_to_exitcode(status)).encode())
        if listener in ready:
            try:
                client, request = accept(listener)
            except (EOFError, OSError):  # the client was killed as it asked
                continue
            pid = os.fork()
            if pid == 0:
                for connection in (listener, client, *clients.values()):
                    connection.close()
                return request
            clients[pid] = client
            for descriptor in request["files"].values():
                os.close(descriptor)


def accept(listener):
    """Returns the next client and its request, in which `files` maps the client's descriptors to our copies."""
    client = listener.accept()[0]
    _, copies, _, _ = socket.recv_fds(client, bufsize=1, maxfds=4)
    with client.makefile("rb") as stream:
        request = marshal.load(stream)
    return client, request | {"files": dict(zip(request["files"], copies, strict=True))}


def take_over(arguments, environment, folder, files):
    os.setpgid(0, 0)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[:] = arguments
    sys.path[0] = folder  # as `python -m` has it
    # A copy may have the very number that another must take, so all are first moved out of the way.
    unused = max(*files, *files.values()) + 1
    moved = {number: fcntl.fcntl(copy, fcntl.F_DUPFD, unused) for number, copy in files.items()}
    for copy in files.values():
        os.close(copy)
    for number, copy in moved.items():
        os.dup2(copy, number)
        os.close(copy)


def run_command():
    try:
        main.main()
    except SystemExit as ending:
        if "mpi4py.MPI" in sys.modules:  # which finalises MPI only as the interpreter ends
            raise
        # This is Python's own exit, but for freeing every object, which takes longer than most commands do.
        threading._shutdown()
        atexit._run_exitfuncs()
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(ending.code)


if __name__ == "__main__":
    import_everything()
    build_parsers()
    warm_up()
    gc.freeze()  # or each fork's garbage collector would touch, and so copy, all of this memory
    take_over(**serve(socket.socket(fileno=int(sys.argv[1]))))
    if sys.argv[:2] == ["-m", "mpimlski"]:
        del sys.argv[0]
        run_command()
    else:
        runpy.run_path(sys.argv[0], run_name="__main__")
