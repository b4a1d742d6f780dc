"""Access control and load shedding, in front of every route. What is not listed needs a key."""

import base64
import ipaddress
import re
import time
from contextlib import suppress
from math import ceil
from urllib.parse import urlsplit

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from sojourn.api import problems
from sojourn.errors import BusyError, ForbiddenError, RateLimitedError, SojournError
from sojourn.runs import access
from sojourn.runs.access import Caller, Role
from sojourn.runs.service import Service

PUBLIC = re.compile(
    r"/health(/live)?|/openapi\.json|/docs(/oauth2-redirect)?|/static-offline-docs/[\w.-]+"
)
_READS_BY_POST = re.compile(r"/v1/runs/[^/]+/replay|/runs/[^/]+/replay")


def role_for(method: str, path: str) -> Role:
    if method in ("GET", "HEAD") or _READS_BY_POST.fullmatch(path):
        return "reader"
    return "admin" if path.startswith("/v1/erasures") else "writer"


def is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.lower() == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


class Guard:
    def __init__(self, app: ASGIApp, service: Service):
        self._app, self._service, self._settings = app, service, service.settings
        self._under_way = 0
        self._allowances: dict[str, tuple[float, float]] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or (
            PUBLIC.fullmatch(scope["path"]) and scope["method"] in ("GET", "HEAD")
        ):
            return await self._app(scope, receive, send)
        self._under_way += 1
        try:
            try:
                scope.setdefault("state", {})["caller"] = (await self._admit(scope)).name
            except SojournError as error:
                return await problems.refusal(error)(scope, receive, send)
            await self._app(scope, receive, send)
        finally:
            self._under_way -= 1

    async def _admit(self, scope: Scope) -> Caller:
        if self._under_way > self._settings.max_requests:
            raise BusyError("too many requests are under way (SOJOURN_MAX_REQUESTS)")
        headers = Headers(scope=scope)
        caller = await run_in_threadpool(access.identify, self._service, _key_in(headers))
        if (
            caller is access.ANONYMOUS
            and not self._settings.allow_anonymous
            and not _is_local(scope, headers)
        ):
            raise ForbiddenError(
                "until a key is made with `sojourn keys create`, only localhost is served"
            )
        if scope["method"] not in ("GET", "HEAD") and _is_cross_site(headers):
            raise ForbiddenError("a page of another site may not write here")
        if not caller.may(role := role_for(scope["method"], scope["path"])):
            raise ForbiddenError(f"this needs the role {role!r}, and the key has {caller.role!r}")
        self._spend(caller.name)
        return caller

    def _spend(self, caller: str) -> None:
        """A bucket that holds a minute's requests, and refills steadily."""
        if limit := self._settings.rate_limit:
            now = time.monotonic()
            left, then = self._allowances.get(caller, (limit, now))
            left = min(left + (now - then) * limit / 60, limit)
            if left < 1:
                raise RateLimitedError(
                    f"the limit is {limit} requests a minute", ceil((1 - left) * 60 / limit)
                )
            self._allowances[caller] = left - 1, now


def _key_in(headers: Headers) -> str | None:
    """A browser sends the key as the password of HTTP Basic."""
    scheme, _, value = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            user, _, password = base64.b64decode(value).decode().partition(":")
            return password or user
    return value.strip() or headers.get("x-api-key")


def _is_local(scope: Scope, headers: Headers) -> bool:
    """A foreign Host on loopback is a page whose name has been pointed at this machine."""
    try:
        host = urlsplit("//" + headers.get("host", "")).hostname or ""
    except ValueError:
        return False
    peer = (scope.get("client") or ("localhost",))[0]
    return is_loopback(host) and is_loopback(peer)


def _is_cross_site(headers: Headers) -> bool:
    if "sec-fetch-site" in headers:
        return headers["sec-fetch-site"] not in ("same-origin", "none")
    return "origin" in headers and headers["origin"].partition("://")[2] != headers.get("host")
