"""Serving under a path prefix, whether or not the proxy strips it; and HEAD wherever GET is."""

import re
from contextvars import ContextVar

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from sojourn.settings import ROOT_PATH

root: ContextVar[str] = ContextVar("root", default="")
"""What every link and `Location` starts with, for the request in hand."""


class Prefix:
    def __init__(self, app: ASGIApp, root_path: str):
        self._app, self._root_path = app, root_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        prefix = self._root_path or Headers(scope=scope).get("x-forwarded-prefix", "")
        prefix = prefix.rstrip("/") if re.fullmatch(ROOT_PATH, prefix) else ""
        path = scope["path"]
        if path == prefix or path.startswith(f"{prefix}/"):
            path = path.removeprefix(prefix) or "/"
        root.set(prefix)
        # The server leaves out the body of an answer to HEAD, by the method in its own scope.
        method = "GET" if scope["method"] == "HEAD" else scope["method"]
        own = {"root_path": prefix, "path": prefix + path, "method": method}
        await self._app({**scope, **own}, receive, send)
