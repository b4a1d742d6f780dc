"""Running the HTTP server, and the worker process that does its jobs."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress

import uvicorn

from sojourn import logs
from sojourn.api.app import create_app
from sojourn.api.guard import is_loopback
from sojourn.calculations.life_tables import LIFE_TABLES
from sojourn.cli.printing import say
from sojourn.errors import ForbiddenError, UnavailableError
from sojourn.runs import access, jobs
from sojourn.runs.service import Service

_GRACE_SECONDS = 20


class _Server(uvicorn.Server):
    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.config.host, self.config.host)
        url = f"http://{f'[{host}]' if ':' in host else host}:{self.config.port}"
        say(
            f"Sojourn is serving at {url}. Open that in a browser, read {url}/docs, or try:\n\n"
            f"  curl {url}/v1/life-tables -H 'Content-Type: application/json' \\\n"
            f"    -d '{json.dumps(LIFE_TABLES.example)}'\n"
        )


def serve(service: Service, host: str, port: int, with_worker: bool) -> None:
    logs.configure(service.settings.log_level)
    with suppress(
        UnavailableError
    ):  # requests get 503 until the database is up, and are then guarded
        if not (
            access.keys_are_on(service) or is_loopback(host) or service.settings.allow_anonymous
        ):
            raise ForbiddenError(
                f"with no keys, anyone who reaches {host} could use the service: make one with "
                "`sojourn keys create`, or set SOJOURN_ALLOW_ANONYMOUS=true"
            )
    if with_worker:
        threading.Thread(target=_supervise, args=[service], daemon=True).start()
    config = uvicorn.Config(
        create_app(service),
        host,
        port,
        server_header=False,
        log_config=None,
        access_log=False,
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    _Server(config).run()


def _supervise(service: Service) -> None:
    """Jobs get a process of their own, so that they never hold the server's interpreter.

    It starts when there is first a job, and ends when its pipe closes, however the server dies.
    """
    worker: subprocess.Popen[bytes] | None = None
    while not threading.Event().wait(0.5):
        with suppress(UnavailableError):
            if (worker is None or worker.poll() is not None) and jobs.count_unfinished(service):
                worker = subprocess.Popen(
                    [sys.executable, "-P", "-m", "sojourn", "worker", "--attached"],
                    stdin=subprocess.PIPE,
                )


def run_worker(service: Service, attached: bool) -> None:
    from sojourn.runs.worker import work

    logs.configure(service.settings.log_level)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    if attached:
        if hasattr(os, "nice"):
            os.nice(5)

        def follow_server() -> None:
            sys.stdin.buffer.read()
            stop.set()
            threading.Timer(3, os._exit, [0]).start()

        threading.Thread(target=follow_server, daemon=True).start()
    work(service, stop, 0 if attached else _GRACE_SECONDS)
    os._exit(0)  # a step cannot be interrupted; another worker will run it again
