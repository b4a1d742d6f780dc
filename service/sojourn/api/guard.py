"""Access control, in front of every route. What is not listed needs a key."""

import asyncio
import base64
import ipaddress
import re
import time
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from math import ceil
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.requests import Request, cookie_parser
from starlette.types import ASGIApp, Receive, Scope, Send

from sojourn.api import problems, sign_in
from sojourn.api.allowances import BadKeys, Buckets
from sojourn.api.observer import address_of
from sojourn.api.provider import Provider, tokens_among
from sojourn.api.traffic import Traffic, Visit
from sojourn.api.viewer import viewer
from sojourn.errors import (
    ForbiddenError,
    RateLimitedError,
    SojournError,
    UnauthorisedError,
    UnavailableError,
)
from sojourn.runs import access
from sojourn.runs.access import Caller, Right
from sojourn.runs.service import Service

PUBLIC = re.compile(
    r"/health(/live)?|/openapi\.json|/docs(/oauth2-redirect)?|/static-offline-docs/[\w.-]+"
)
_SIGNING = re.compile(r"/sign-(in|out)(/\w+)?")
_READS_BY_POST = re.compile(r"/v1/runs/[^/]+/replay|/runs/[^/]+/replay")
_READS_OF_A_QUOTER = re.compile(
    r"/v1/manuals/[^/]+/attributes|/v1/runs/[^/]+(/tables/[^/]+|/replay)?|/quote(/[^/]+)?|/"
)
_WRITES: dict[Right, re.Pattern[str]] = {
    "quote": re.compile(r"/v1/quotes|/quote/[^/]+"),
    "approve": re.compile(r"(/v1)?/approvals.*"),
    "erase": re.compile(r"/v1/erasures.*"),
}
_FORWARDED = re.compile(r"forwarded|x-forwarded-.*|x-real-ip|via")
_CHECKING_THREADS = 8


def rights_for(method: str, path: str) -> tuple[Right, ...]:
    """Any one of them will do."""
    if method == "GET" or _READS_BY_POST.fullmatch(path):
        return ("read", "quote") if _READS_OF_A_QUOTER.fullmatch(path) else ("read",)
    return next(((right,) for right, paths in _WRITES.items() if paths.fullmatch(path)), ("write",))


def is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.lower() == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


class Guard:
    def __init__(self, app: ASGIApp, service: Service, provider: Provider):
        self._app = app
        self._service = service
        self._settings = service.settings
        self._traffic = Traffic(service.settings)
        self._checking = ThreadPoolExecutor(_CHECKING_THREADS, "keys")
        self._asking = ThreadPoolExecutor(_CHECKING_THREADS, "tokens")
        self._trusted: dict[tuple[str, ...], Caller] = {}
        self._trusted_until = 0.0
        self._renewals: dict[tuple[str, ...], asyncio.Task[Caller] | None] = {}
        self._provider = provider
        self._requests = Buckets(service.settings.rate_limit)
        self._bad_keys = BadKeys()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope.get("path", "").removeprefix(scope.get("root_path", ""))
        if scope["type"] != "http" or (PUBLIC.fullmatch(path) and scope["method"] == "GET"):
            return await self._app(scope, receive, send)
        viewer.set(None)
        with Visit(self._traffic, receive, send) as visit:
            try:
                visit.require_room()
                caller = await self._admit(scope, path)
            except SojournError as error:
                request = Request(scope)
                if sign_in.is_a_page(request, path):
                    return await sign_in.refusal(request, path, error)(scope, receive, send)
                return await problems.refusal(error)(scope, receive, send)
            scope.setdefault("state", {}).update(caller=caller, hold=visit.hold)
            visit.start_reading()
            await self._app(scope, visit.receive, visit.send)

    async def _admit(self, scope: Scope, path: str) -> Caller | None:
        """None for one who is signing in or out."""
        headers = Headers(scope=scope)
        is_forged = scope["method"] != "GET" and _is_cross_site(headers)
        if _SIGNING.fullmatch(path) and not is_forged:
            return None
        viewer.set(caller := await self._identify(headers, address_of(scope)))
        scope.setdefault("state", {})["caller"] = caller  # so that a refusal is logged with it
        anonymous = caller is access.ANONYMOUS and not self._settings.allow_anonymous
        if anonymous and (_is_forwarded(scope, headers) or not _is_local(scope, headers)):
            raise ForbiddenError(
                "until a key is made with `sojourn keys create`, only localhost is served, and "
                "not through a proxy"
            )
        if is_forged:
            raise ForbiddenError("a page of another site may not write here")
        if not any(map(caller.may, rights := rights_for(scope["method"], path))):
            roles = " or ".join(map(repr, access.roles_that_may(*rights)))
            raise ForbiddenError(f"this needs the role {roles}, and the key has {caller.role!r}")
        self._spend(caller.name)
        return caller

    async def _identify(self, headers: Headers, address: str) -> Caller:
        if (now := time.monotonic()) >= self._trusted_until:
            self._renewals = dict.fromkeys(self._trusted)
            self._trusted, self._trusted_until = {}, now + access.TRUSTED_SECONDS
        # An answer that comes late goes into the dict that has by then been dropped.
        trusted, offered = self._trusted, tuple(_keys_in(headers))
        caller = trusted.get(offered) or await self._together(address, offered)
        if caller is not access.ANONYMOUS:  # which the first key ends at once
            trusted[offered] = caller
        return caller

    async def _together(self, address: str, offered: tuple[str, ...]) -> Caller:
        """The callers of a key whose trust has just run out share one look at it."""
        if offered not in self._renewals:
            return await self._in_turn(address, offered)
        look = self._renewals[offered] or asyncio.create_task(self._in_turn(address, offered))
        self._renewals[offered] = look
        return await asyncio.shield(look)

    async def _in_turn(self, address: str, offered: tuple[str, ...]) -> Caller:
        if not offered:
            return await self._look_up(offered)
        await self._bad_keys.wait_for_turn(address, offered)
        try:
            caller = await self._look_up(offered)
        except UnauthorisedError:
            self._bad_keys.note(address, offered, is_good=False)
            raise
        self._bad_keys.note(address, offered, is_good=True)
        return caller

    async def _look_up(self, offered: tuple[str, ...]) -> Caller:
        """A key of ours comes before a token, which a gateway may have added."""
        tokens = tokens_among(offered) if self._settings.oidc_issuer else []
        try:
            identify = partial(access.identify, self._service, offered)
            return await self._in_time(self._checking, identify, "the database")
        except UnauthorisedError:
            if not tokens:
                raise
        # In threads of their own, so that a provider that hangs holds up no key.
        identify = partial(self._provider.caller, tokens[0])
        return await self._in_time(self._asking, identify, "the sign-on provider")

    async def _in_time(self, threads: Executor, ask: Callable[[], Caller], whom: str) -> Caller:
        try:
            async with asyncio.timeout(self._settings.database_timeout):
                return await asyncio.get_running_loop().run_in_executor(threads, ask)
        except TimeoutError:
            raise UnavailableError(f"{whom} does not answer: try again") from None

    def _spend(self, caller: str) -> None:
        if limit := self._settings.rate_limit:
            if seconds := self._requests.seconds_until_one(caller):
                raise RateLimitedError(f"the limit is {limit} requests a minute", ceil(seconds))
            self._requests.spend(caller)


def _keys_in(headers: Headers) -> list[str]:
    """Also as the password of HTTP Basic, or in the cookie of one who has signed in."""
    scheme, _, value = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            user, _, password = base64.b64decode(value).decode().partition(":")
            value = password or user
    cookie = cookie_parser(own).get(sign_in.COOKIE) if (own := headers.get("cookie")) else None
    return [key for key in (value.strip(), headers.get("x-api-key"), cookie) if key]


def _is_forwarded(scope: Scope, headers: Headers) -> bool:
    """nginx, unless it is told otherwise, adds no header, but asks in this way."""
    bare = scope.get("http_version") == "1.0" and headers.get("connection", "").lower() == "close"
    return bare or any(_FORWARDED.fullmatch(name) for name in headers)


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
