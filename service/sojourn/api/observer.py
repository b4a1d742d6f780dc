"""The access log, and what is counted for the metrics."""

import logging
import re
import time
from functools import cache
from secrets import token_hex
from typing import Any
from urllib.parse import parse_qs

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
)
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sojourn.api import problems
from sojourn.errors import SojournError
from sojourn.logs import request_id

_LOG = logging.getLogger("sojourn.access")
_METHODS = ("GET", "POST")
_REFUSALS = (401, 403, 429)
_NAMING = ("run", "like", "ref", "name")
_NAME = re.compile(r"[\w.@-]{1,120}")


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.requests = Counter(
            "sojourn_requests",
            "Requests answered.",
            ["method", "route", "status"],
            registry=self.registry,
        )
        self.seconds = Histogram(
            "sojourn_request_seconds", "Time to answer.", ["route"], registry=self.registry
        )
        self.jobs = self._gauge("unfinished_jobs", "Runs that are queued or running.")
        self.queue_age = self._gauge("oldest_queued_job_seconds", "How long it has waited.")
        self.workers = self._gauge("workers", "Workers that have been heard from lately.")
        self.busy = self._gauge("pool_busy", "Tasks being done.", "lane")
        self.waiting = self._gauge("pool_waiting", "Tasks that wait for a process.", "lane")
        self.deaths = self._gauge("pool_deaths", "Processes that have died unasked.")
        self.size = self._gauge("database_bytes", "The size of the database.")
        self.verified = self._gauge("last_verification_timestamp_seconds", "0 if there was none.")
        self.faults = self._gauge("last_verification_faults", "How many it found.")

    def of_answers(self, method: str, route: str, status: int) -> tuple[Counter, Histogram]:
        return self.requests.labels(method, route, status), self.seconds.labels(route)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"sojourn_{name}", meaning, labels, registry=self.registry)


class Observer:
    """Gives each request an id, and logs and counts it by its route. Of its path and query, only
    the names of what was read are logged; and of its body, nothing."""

    def __init__(self, app: ASGIApp, metrics: Metrics):
        self._app, self._counters = app, cache(metrics.of_answers)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        given = Headers(scope=scope).get("x-request-id", "")
        name = given if re.fullmatch(r"[A-Za-z0-9._-]{1,64}", given) else token_hex(16)
        request_id.set(name)
        started = time.perf_counter()
        status = 0

        async def sending(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                added = [(b"x-request-id", name.encode()), (b"x-content-type-options", b"nosniff")]
                message["headers"] = [*message.get("headers", ()), *added]
            await send(message)

        try:
            await self._app(scope, receive, sending)
        except Exception:
            if status:  # the answer has begun, so only closing the connection can tell of it
                raise
            _LOG.exception("a request failed")
            fault = SojournError("the request met a fault in Sojourn itself")
            await problems.refusal(fault)(scope, receive, sending)
        finally:
            seconds = time.perf_counter() - started
            route = getattr(scope.get("route"), "path", "other")
            method = scope["method"] if scope["method"] in _METHODS else "other"
            requests, times = self._counters(method, route, status)
            requests.inc()
            times.observe(seconds)
            fields: dict[str, Any] = {
                "method": method,
                "route": route,
                "status": status,
                "seconds": round(seconds, 4),
            }
            caller = scope.get("state", {}).get("caller")
            fields["caller"] = caller and caller.name
            if status in _REFUSALS:
                fields["address"] = address_of(scope)
            elif 0 < status < 400 and (subjects := _subjects(scope)):
                fields["subjects"] = subjects
            _LOG.info("request", extra={"fields": fields})


def address_of(scope: Scope) -> str:
    return str((scope.get("client") or ("",))[0])


def _subjects(scope: Scope) -> dict[str, Any]:
    """The runs, sets and tables that a request named. Some pages have them in their queries."""
    subjects = {name: str(own)[:200] for name, own in scope.get("path_params", {}).items()}
    if not scope["query_string"]:
        return subjects
    query = parse_qs(scope["query_string"].decode(errors="replace"))
    named = {name: [own for own in query.get(name, ()) if _NAME.fullmatch(own)] for name in _NAMING}
    return subjects | {f"query.{name}": own[:2] for name, own in named.items() if own}
