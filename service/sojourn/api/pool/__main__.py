"""The parent of the pool. It loads everything once, and then forks a process for each socket that
the server sends it, which takes milliseconds. It ends them all when the server's own socket closes.
"""

import os
import resource
import signal
import socket
import sys
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

from sojourn import calculate, logs
from sojourn.api.pool import messages
from sojourn.api.pool.messages import Reply
from sojourn.api.pool.tasks import perform
from sojourn.calculations.registry import find
from sojourn.errors import SojournError
from sojourn.memory import cap_memory, spare_collections, tune_heap
from sojourn.runs.service import Service
from sojourn.settings import Settings

_RUSAGE_UNIT = 1 if sys.platform == "darwin" else 1024  # bytes
_MOST_KEPT = 400 * 2**20 / _RUSAGE_UNIT  # a process whose memory has been above this is replaced
_WARMED = ("life-tables", "valuations")


def _serve(connection: socket.socket, settings: Settings) -> NoReturn:
    try:
        os.setpgid(0, 0)  # so that whatever it starts is stopped with it
        cap_memory(settings.max_memory_bytes)
        service = Service(settings)
        incoming = connection.makefile("rb")
        connection.sendall(b"".join(messages.framed(os.getpid())))
        while True:
            reply = perform(service, messages.read(incoming))
            large = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss > _MOST_KEPT
            connection.sendall(
                b"".join(messages.framed(reply._replace(spent=reply.spent or large)))
            )
            del reply
    except MemoryError:
        os.abort()
    finally:
        os._exit(0)


def _fork_on_demand(server: socket.socket, settings: Settings) -> None:
    children: dict[int, socket.socket] = {}

    def tell_of_deaths(*_: object) -> None:
        with suppress(ChildProcessError):
            while True:
                ended, wait_status = os.waitpid(-1, os.WNOHANG)
                if not ended:
                    break
                with children.pop(ended) as connection, suppress(OSError):
                    death = messages.framed(Reply("died", wait_status))
                    connection.send(b"".join(death), socket.MSG_DONTWAIT)

    signal.signal(signal.SIGCHLD, tell_of_deaths)
    with suppress(OSError):
        while descriptors := socket.recv_fds(server, 1, 1)[1]:
            connection = socket.socket(fileno=descriptors[0])
            # A child that dies at once must be among `children` before its death is told.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGCHLD])
            if pid := os.fork():
                children[pid] = connection
            else:
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                for other in (server, *children.values()):
                    other.close()
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGCHLD])
            if not pid:
                _serve(connection, settings)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for pid in children:
        os.kill(pid, signal.SIGKILL)
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


def main() -> None:
    # The server decides when work stops, though a terminal or a supervisor may signal us all.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a dump would hold people's rows
    server = socket.socket(fileno=int(sys.argv[1]))
    settings = Settings()
    tune_heap()
    logs.configure(settings.log_level)
    import_module("sojourn.api.app")
    import_module("sojourn.readers.read")  # with pandas, which each new process would load again
    for name in _WARMED:
        with suppress(SojournError):  # the limits may be too low even for these
            calculate(name, find(name).example)
    spare_collections()  # the children then share these pages
    _fork_on_demand(server, settings)


if __name__ == "__main__":
    main()
