"""Has `server.py` run one command, and ends as it did. Usage: client.py SOCKET (-m mpimlski | SCRIPT) ..."""

import _socket  # `socket` takes longer to import than all the rest takes to run
import marshal
import os
import sys

files = [0, 1, 2]
if "PMI_FD" in os.environ:  # a rank's connection to MPICH's launcher
    files.append(int(os.environ["PMI_FD"]))
request = {"arguments": sys.argv[2:], "environment": dict(os.environ), "folder": os.getcwd(), "files": files}

server = _socket.socket(_socket.AF_UNIX)
server.connect(sys.argv[1])
descriptors = b"".join(number.to_bytes(4, sys.byteorder) for number in files)
server.sendmsg([b"."], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, descriptors)])
server.sendall(marshal.dumps(request))

status = int(server.recv(16))
if status < 0:
    import signal

    if status != -signal.SIGKILL:
        signal.signal(-status, signal.SIG_DFL)
    signal.raise_signal(-status)
os._exit(status)
