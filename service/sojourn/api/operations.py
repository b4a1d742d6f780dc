"""Health and metrics."""

import asyncio
from contextlib import suppress

from fastapi import APIRouter, Request, Response
from prometheus_client import (
    generate_latest,
)

from sojourn.api.common import TheService, answer
from sojourn.api.observer import Metrics
from sojourn.api.openapi import answers
from sojourn.api.shapes import Health
from sojourn.errors import UnavailableError
from sojourn.runs import jobs
from sojourn.version import __version__

_OK = {"status": "ok", "engine_version": __version__}

router = APIRouter(tags=["operations"])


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
