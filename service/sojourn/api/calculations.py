"""One route for each registered calculation."""

from typing import Annotated, Any

from fastapi import APIRouter, Header, Response
from pydantic import BaseModel, Field, create_model

from sojourn.api import openapi, problems
from sojourn.api.common import Caller, JsonBody, TheService, answer
from sojourn.api.shapes import RunBase
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.registry import CALCULATIONS
from sojourn.runs import views
from sojourn.runs.submit import submit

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
    def create(
        service: TheService,
        caller: Caller,
        body: JsonBody,
        key: IdempotencyKey = None,
        prefer: Prefer = "",
    ) -> Response:
        queue = "respond-async" in prefer.lower()
        run = submit(service, calculation, body, caller, key, queue)
        location = {"Location": f"/v1/runs/{run.record.id}"}
        if queue or run.record.unfinished:
            return answer(
                views.as_json(service, run), 202, location | {"Preference-Applied": "respond-async"}
            )
        if error := run.record.details.get("error"):
            return problems.respond(error | {"run_id": run.record.id}, location)
        return answer(views.as_json(service, run), 201, location)


for _calculation in CALCULATIONS.values():
    _add_route(_calculation)
