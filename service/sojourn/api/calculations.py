"""One route for each registered calculation."""

from typing import Annotated, Any

from fastapi import APIRouter, Header, Request, Response
from pydantic import BaseModel, Field, create_model

from sojourn.api import openapi, problems
from sojourn.api.bodies import json_body
from sojourn.api.common import answer
from sojourn.api.pool.tasks import expect
from sojourn.api.prefix import root
from sojourn.api.work import Work
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.registry import CALCULATIONS
from sojourn.errors import ConflictError
from sojourn.runs import views
from sojourn.runs.service import Service
from sojourn.runs.submit import Order, submit
from sojourn.runs.views import RunBase

router = APIRouter(tags=["calculations"])

IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        pattern=r"^[ -~]{1,255}$",
        description="A retry with the same key and body gives the first run.",
    ),
]


Prefer = Annotated[str, Header(alias="Prefer", description="`respond-async` queues the run.")]


def _run_shape(calculation: Calculation[Any]) -> type[BaseModel]:
    title = calculation.request.__name__.removesuffix("Request")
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
    shape = _run_shape(calculation)

    @router.post(
        f"/v1/{calculation.name}",
        status_code=201,
        summary=calculation.summary,
        operation_id=f"run_{calculation.name.replace('-', '_')}",
        responses=openapi.answers(shape, "The run, which is now stored.", 201)
        | openapi.answers(shape, "The run, which is stored and queued.", 202),
        openapi_extra=openapi.takes(calculation.request, calculation.example),
    )
    async def create(request: Request, key: IdempotencyKey = None, prefer: Prefer = "") -> Response:
        queue = "respond-async" in ",".join(request.headers.getlist("prefer")).lower()
        caller = request.state.caller.name
        work = Work(request)
        order = Order(calculation.name, await json_body(request), caller, key, queue)
        return await (work.do if queue else work.calculate)(_run, order)


def _run(service: Service, order: Order) -> Response:
    run = submit(service, order, expect)
    record = run.record
    location = {"Location": f"{root.get()}/v1/runs/{run.record.id}"}
    if record.status == "cancelled":
        cancelled = ConflictError("this Idempotency-Key's run was cancelled: use a new key")
        return problems.respond(cancelled.problem() | {"run_id": record.id}, location)
    if order.queue or record.unfinished:
        headers = location | {"Preference-Applied": "respond-async"}
        return answer(views.as_json(service, run, root=root.get()), 202, headers)
    if error := record.details.error:
        return problems.respond(error | {"run_id": record.id}, location)
    return answer(views.as_json(service, run, root=root.get()), 201, location)


for _calculation in CALCULATIONS.values():
    _add_route(_calculation)
