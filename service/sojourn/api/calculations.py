"""One route for each registered calculation."""

import re
from functools import cache
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response
from pydantic import BaseModel, Field, create_model
from starlette.routing import Match, Route
from starlette.types import Scope

from sojourn.api import openapi, problems
from sojourn.api.batches import Batches
from sojourn.api.bodies import json_body
from sojourn.api.common import answer
from sojourn.api.pool.tasks import expect
from sojourn.api.prefix import root
from sojourn.api.work import Work
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.registry import CALCULATIONS
from sojourn.errors import ConflictError, InvalidRequestError, SojournError
from sojourn.runs import views
from sojourn.runs.service import Service, Sight
from sojourn.runs.submit import Order, Run, submit, submit_together
from sojourn.runs.views import RunBase

router = APIRouter(tags=["calculations"])
short_cuts: list[Route] = []
"""Tiny calculations' routes again, to be tried first. They use nothing of FastAPI's handling, which
would take a third of the server's time over them."""

_LARGEST_TINY = 4_096  # bytes

_KEY = "^[ -~]{1,255}$"

# Routes read these themselves, since FastAPI would spend a twentieth of a quote's time on them.
_HEADERS = [
    {
        "name": "Idempotency-Key",
        "description": "A retry with the same key and body gives the first run.",
        "schema": {"anyOf": [{"type": "string", "pattern": _KEY}, {"type": "null"}]},
    },
    {
        "name": "Prefer",
        "description": "`respond-async` queues the run.",
        "schema": {"type": "string", "default": ""},
    },
]


class _ShortCut(Route):
    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        """Names itself for the log and the pool, as FastAPI's routes do."""
        match, found = super().matches(scope)
        return match, {**found, "route": self}


def _idempotency_key(request: Request) -> str | None:
    key = request.headers.get("idempotency-key")
    if key is not None and not re.fullmatch(_KEY, key):
        detail = "must be 1 to 255 characters of printable ASCII"
        raise InvalidRequestError(detail, "/header/Idempotency-Key")
    return key


def _run_shape(calculation: Calculation[Any], title: str) -> type[BaseModel]:
    tables: dict[str, Any] = {
        table.name: (list[table.row], Field(None, description=table.row.__doc__))  # type: ignore[name-defined]
        for table in calculation.tables
    }
    result = create_model(f"{title}Result", __config__=RunBase.model_config, **tables)
    description = "The tables that were asked for, where they have up to 20,000 rows."
    return create_model(
        f"{title}Run", __base__=RunBase, result=(result, Field(description=description))
    )


def _add_route(calculation: Calculation[Any]) -> None:
    title = calculation.request.__name__.removesuffix("Request")
    shape = openapi.schema_named(f"{title}Run", cache(lambda: _run_shape(calculation, title)))
    content = {"application/json": {"schema": shape}}

    @router.post(
        f"/v1/{calculation.name}",
        status_code=201,
        summary=calculation.summary,
        operation_id=f"run_{calculation.name.replace('-', '_')}",
        responses={
            201: {"description": "The run, which is now stored.", "content": content},
            202: {"description": "The run, which is stored and queued.", "content": content},
        },
        openapi_extra=openapi.takes(calculation.request, calculation.example)
        | {"parameters": [header | {"in": "header", "required": False} for header in _HEADERS]},
    )
    async def create(request: Request) -> Response:
        queue = "respond-async" in ",".join(request.headers.getlist("prefer")).lower()
        caller, key = request.state.caller, _idempotency_key(request)
        order = Order(calculation.name, await json_body(request), caller.name, key, queue)
        if calculation.is_tiny and not queue and len(order.body) < _LARGEST_TINY:
            answered = await request.app.state.batches.do((order, caller.sight, root.get()))
            if answered:
                return answered  # type: ignore[no-any-return]
        work = Work(request)
        return await (work.do if queue else work.calculate)(_run, order)

    if calculation.is_tiny:
        short_cuts.append(_ShortCut(f"/v1/{calculation.name}", create, methods=["POST"]))


def batches(app: FastAPI) -> Batches:
    return Batches(app.state.service, app.state.pool, _run_together)


def _run(service: Service, order: Order) -> Response:
    return _answer(service, order, submit(service, order, expect), root.get())


def _run_together(service: Service, items: list[tuple[Order, Sight, str]]) -> list[Response | None]:
    orders = [(service.within(sight), order) for order, sight, _ in items]
    answers: list[Response | None] = []
    for (seen, order), (*_, prefix), run in zip(
        orders, items, submit_together(orders), strict=True
    ):
        if isinstance(run, SojournError):
            answers.append(problems.refusal(run if seen.shows_people else run.for_the_record()))
        else:
            answers.append(_answer(seen, order, run, prefix) if run else None)
    return answers


def _answer(service: Service, order: Order, run: Run, prefix: str) -> Response:
    record = run.record
    location = {"Location": f"{prefix}/v1/runs/{record.id}"}
    if record.status == "cancelled":
        cancelled = ConflictError("this Idempotency-Key's run was cancelled: use a new key")
        return problems.respond(cancelled.problem() | {"run_id": record.id}, location)
    if order.queue or record.unfinished:
        headers = location | {"Preference-Applied": "respond-async"}
        return answer(views.as_json(service, run, root=prefix), 202, headers)
    if error := record.details.error:
        return problems.respond(error | {"run_id": record.id}, location)
    return answer(views.as_json(service, run, root=prefix), 201, location)


for _calculation in CALCULATIONS.values():
    _add_route(_calculation)
