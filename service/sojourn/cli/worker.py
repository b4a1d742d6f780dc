"""The process that does jobs, and how a server keeps one beside it."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress

from sojourn import logs
from sojourn.errors import UnavailableError
from sojourn.memory import cap_memory, tune_heap_for_jobs
from sojourn.runs import jobs
from sojourn.runs.service import Service

_GRACE_SECONDS = 20
_POLL_SECONDS = 0.5
_NICENESS = 5  # so that the server's requests come before jobs
_SECONDS_AFTER_SERVER = 3  # the longest that an attached worker outlives its server


def supervise(service: Service) -> None:
    """Jobs get a process of their own, so that they never hold the server's interpreter.

    It starts when there is first a job or a large file, and ends when its pipe closes, however the
    server dies.
    """
    worker: subprocess.Popen[bytes] | None = None
    while True:
        expected = service.job_expected.wait(_POLL_SECONDS)
        service.job_expected.clear()
        with suppress(UnavailableError):
            if worker and worker.poll() is None:
                continue
            if expected or jobs.count_unfinished(service):
                worker = subprocess.Popen(
                    [sys.executable, "-P", "-m", "sojourn", "worker", "--attached"],
                    stdin=subprocess.PIPE,
                )


def run_worker(service: Service, attached: bool) -> None:
    from sojourn.runs.worker import work

    tune_heap_for_jobs(service.settings.max_memory_bytes)
    cap_memory(service.settings.max_memory_bytes)
    logs.configure(service.settings.log_level)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    if attached:
        if hasattr(os, "nice"):
            os.nice(_NICENESS)

        def follow_server() -> None:
            sys.stdin.buffer.read()  # returns when the server's end of the pipe closes
            stop.set()
            threading.Timer(_SECONDS_AFTER_SERVER, os._exit, [0]).start()

        threading.Thread(target=follow_server, daemon=True).start()
    work(service, stop, 0 if attached else _GRACE_SECONDS)
    os._exit(0)  # a step cannot be interrupted; another worker will run it again
