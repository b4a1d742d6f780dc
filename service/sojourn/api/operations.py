"""Health and metrics."""

import asyncio
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Literal

from fastapi import APIRouter, Request, Response
from prometheus_client import (
    generate_latest,
)

from sojourn.api.common import TheService, answer
from sojourn.api.observer import Metrics
from sojourn.api.openapi import answers
from sojourn.documents import Document
from sojourn.errors import UnavailableError
from sojourn.runs import audit, jobs
from sojourn.runs.service import Service
from sojourn.version import __version__

_PATIENCE = 3  # seconds, which is less than most probes allow

router = APIRouter(tags=["operations"])


class Health(Document):
    status: Literal["ok"]
    """The service can answer."""
    engine_version: str
    """The version of Sojourn."""


class Readiness:
    """One check of the database at a time, so that a frozen one does not use up the threads."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "health")
        self._check: Future[None] | None = None

    async def check(self, service: Service) -> None:
        if self._check is None or self._check.done():
            self._check = self._thread.submit(service.check_health)
        try:
            await asyncio.wait_for(asyncio.shield(asyncio.wrap_future(self._check)), _PATIENCE)
        except TimeoutError:
            raise UnavailableError("the database does not answer") from None


@router.get("/health", responses=answers(Health, "Ready."))
async def get_health(service: TheService, request: Request) -> Response:
    """Readiness: 200 while the database can be read and written, and work can be started."""
    await request.app.state.readiness.check(service)
    if pool := request.app.state.pool:
        await pool.check()
    return answer(Health(status="ok", engine_version=__version__))


@router.get("/health/live", responses=answers(Health, "Alive."))
async def get_liveness() -> Response:
    """Liveness: 200 while the process answers at all, whatever the database does."""
    return answer(Health(status="ok", engine_version=__version__))


@router.get(
    "/metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}},
)
def get_metrics(service: TheService, request: Request) -> Response:
    """This process's metrics, for Prometheus."""
    metrics: Metrics = request.app.state.metrics
    with suppress(UnavailableError):
        queue = jobs.queue(service)
        metrics.jobs.set(queue.unfinished)
        metrics.queue_age.set(queue.oldest_seconds)
        metrics.workers.set(queue.workers)
        metrics.size.set(service.database.size())
        seconds, faults = audit.last_verification(service)
        metrics.verified.set(seconds)
        metrics.faults.set(faults)
    if pool := request.app.state.pool:
        metrics.deaths.set(pool.deaths)
        for name, lane in pool.lanes.items():
            metrics.busy.labels(name).set(lane.taken)
            metrics.waiting.labels(name).set(lane.waiting)
    return Response(generate_latest(metrics.registry), media_type="text/plain; version=0.0.4")
