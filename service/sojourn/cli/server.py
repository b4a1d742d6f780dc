"""Running the HTTP server."""

import json
import logging
import socket
import sys
import threading
from contextlib import suppress

import uvicorn

from sojourn import logs
from sojourn.api.app import create_app
from sojourn.api.guard import is_loopback
from sojourn.api.pool.launcher import Launcher
from sojourn.calculations.life_tables.definition import LIFE_TABLES
from sojourn.cli.printing import say
from sojourn.cli.worker import supervise
from sojourn.errors import ForbiddenError, UnavailableError
from sojourn.memory import spare_collections, tune_heap
from sojourn.runs import access
from sojourn.runs.service import Service

_LOG = logging.getLogger(__name__)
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


def limits_not_kept(launcher: Launcher | None) -> str | None:
    if launcher is None:
        return "work is done in the server's threads, with no deadline and no memory cap"
    return None if sys.platform == "linux" else "only Linux holds work to the memory cap"


def serve(
    service: Service, launcher: Launcher | None, host: str, port: int, with_worker: bool
) -> None:
    tune_heap()
    logs.configure(service.settings.log_level)
    # A database that is down does not stop the start: requests get 503 until it is up, and are
    # guarded from then on.
    with suppress(UnavailableError):
        if not (
            access.keys_are_on(service) or is_loopback(host) or service.settings.allow_anonymous
        ):
            raise ForbiddenError(
                f"with no keys, anyone who reaches {host} could use the service: make one with "
                "`sojourn keys create`, or set SOJOURN_ALLOW_ANONYMOUS=true"
            )
    if lacking := limits_not_kept(launcher):
        _LOG.warning("%s: see Platforms, in the manual's Operations", lacking)
    if with_worker:
        threading.Thread(target=supervise, args=[service], daemon=True).start()
    config = uvicorn.Config(
        create_app(service, launcher),
        host,
        port,
        server_header=False,
        log_config=None,
        access_log=False,
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    spare_collections()
    _Server(config).run()
