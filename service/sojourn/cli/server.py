"""Running the HTTP server."""

import json
import socket
from contextlib import suppress

import uvicorn

from sojourn.api.app import create_app
from sojourn.calculations.life_tables import LIFE_TABLES
from sojourn.cli.printing import say
from sojourn.errors import UnavailableError
from sojourn.runs.service import Service


class _Server(uvicorn.Server):
    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.config.host, self.config.host)
        url = f"http://{f'[{host}]' if ':' in host else host}:{self.config.port}"
        say(
            f"Sojourn is serving at {url}, and describes itself at {url}/docs. Try:\n\n"
            f"  curl {url}/v1/life-tables -H 'Content-Type: application/json' \\\n"
            f"    -d '{json.dumps(LIFE_TABLES.example)}'\n"
        )


def serve(service: Service, host: str, port: int) -> None:
    with suppress(UnavailableError):  # it is logged, and requests get 503 until the database is up
        service.prepare()
    _Server(uvicorn.Config(create_app(service), host, port, server_header=False)).run()
