"""Health, metrics and the access log."""

import asyncio
import logging
import re
import time
import uuid
from contextlib import suppress

from fastapi import APIRouter, Request, Response
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sojourn.api.common import TheService, answer
from sojourn.api.openapi import answers
from sojourn.api.shapes import Health
from sojourn.errors import UnavailableError
from sojourn.logs import request_id
from sojourn.runs import jobs
from sojourn.version import __version__

_LOG = logging.getLogger("sojourn.access")
_OK = {"status": "ok", "engine_version": __version__}
_METHODS = ("GET", "HEAD", "POST")

router = APIRouter(tags=["operations"])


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
        self.jobs = Gauge(
            "sojourn_unfinished_jobs", "Runs that are queued or running.", registry=self.registry
        )


class Observer:
    """Gives each request an id, and logs and counts it by its route: never its path, query or
    body."""

    def __init__(self, app: ASGIApp, metrics: Metrics):
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        given = Headers(scope=scope).get("x-request-id", "")
        name = given if re.fullmatch(r"[A-Za-z0-9._-]{1,64}", given) else uuid.uuid4().hex
        request_id.set(name)
        started, status = time.perf_counter(), 500

        async def sending(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                added = [(b"x-request-id", name.encode()), (b"x-content-type-options", b"nosniff")]
                message["headers"] = [*message.get("headers", ()), *added]
            await send(message)

        try:
            await self._app(scope, receive, sending)
        finally:
            seconds, route = (
                time.perf_counter() - started,
                getattr(scope.get("route"), "path", "other"),
            )
            method = scope["method"] if scope["method"] in _METHODS else "other"
            self._metrics.requests.labels(method, route, status).inc()
            self._metrics.seconds.labels(route).observe(seconds)
            fields = {
                "method": method,
                "route": route,
                "status": status,
                "seconds": round(seconds, 4),
            }
            _LOG.info(
                "request",
                extra={"fields": fields | {"caller": scope.get("state", {}).get("caller")}},
            )


@router.get("/health", responses=answers(Health, "Ready."))
async def get_health(service: TheService) -> Response:
    """Readiness: 200 once the database is migrated, and 503 while it cannot be reached."""
    await asyncio.to_thread(service.check_health)  # not in the pool that calculations may fill
    return answer(_OK)


@router.get("/health/live", responses=answers(Health, "Alive."))
async def get_liveness() -> Response:
    """Liveness: 200 while the process answers at all, whatever the database does."""
    return answer(_OK)


@router.get(
    "/metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}},
)
def get_metrics(service: TheService, request: Request) -> Response:
    """This process's metrics, for Prometheus."""
    metrics: Metrics = request.app.state.metrics
    with suppress(UnavailableError):
        metrics.jobs.set(jobs.count_unfinished(service))
    return Response(generate_latest(metrics.registry), media_type="text/plain; version=0.0.4")
