"""The server's hold on the pool's parent process."""

import os
import socket
import subprocess
import sys
from contextlib import suppress
from typing import Self

from sojourn.settings import Settings

# The pool is the parallelism. Further threads in each process would only compete.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
# A fork keeps only its own thread, and would keep any lock that Arrow's allocator's thread held.
_NO_BACKGROUND = {"JE_ARROW_MALLOC_CONF": "background_thread:false"}


class Launcher:
    def __init__(self) -> None:
        self._start()

    @classmethod
    def started(cls, settings: Settings) -> Self | None:
        """None where the work is to be done in the server's own threads."""
        return cls() if hasattr(os, "fork") and settings.processes != 0 else None

    def _start(self) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            self._parent = subprocess.Popen(
                [sys.executable, "-P", "-m", "sojourn.api.pool", str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=_ONE_THREAD | _NO_BACKGROUND | dict(os.environ),
            )

    def connect(self) -> socket.socket:
        """To a new process, which will first send its id."""
        if self._parent.poll() is not None:
            self._socket.close()
            self._start()
        ours, theirs = socket.socketpair()
        with theirs, suppress(OSError):  # if the parent has just died, the socket will say so
            socket.send_fds(self._socket, [b"."], [theirs.fileno()])
        return ours
