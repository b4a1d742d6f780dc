"""The run browser: pages that show runs and parameter sets."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any, get_args

from fastapi import APIRouter, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute

from sojourn.api import problems, shapes
from sojourn.api.common import Caller, TheService, go_to, page_of
from sojourn.api.parameter_sets import SetName, SetQuery, VersionNumber
from sojourn.api.runs import RunQuery, reported
from sojourn.api.work import TheWork
from sojourn.calculations.registry import CALCULATIONS
from sojourn.errors import InvalidRequestError, SojournError
from sojourn.limits import MOST_ROWS_INLINE
from sojourn.runs import jobs, views
from sojourn.runs.compare import compare
from sojourn.runs.parameter_sets import describe, document_of
from sojourn.runs.replay import replay
from sojourn.runs.service import Service

_MOST_LISTED = 50


class PageRoute(APIRoute):
    """Answers a refusal with a page."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()

        async def showing_errors(request: Request) -> Response:
            try:
                return await handler(request)
            except RequestValidationError as error:
                problem = problems.from_validation(error.errors()).problem()
            except SojournError as error:
                problem = error.problem()
            return page_of("problem", {"problem": problem}, problem["status"])

        return showing_errors


router = APIRouter(route_class=PageRoute, include_in_schema=False)


@router.get("/")
def runs_page(service: TheService, request: Request) -> Response:
    given = {name: text for name, text in request.query_params.items() if text}
    query = problems.checked(RunQuery, given | ({"tag": [given["tag"]]} if "tag" in given else {}))
    found = views.search(
        service, query.wanted(), str(query.cursor) if query.cursor else None, query.limit + 1
    )
    older = given | {"cursor": found[-2]["id"]} if len(found) > query.limit else None
    choices = {"kind": list(CALCULATIONS), "status": get_args(shapes.Status)}
    return page_of(
        "runs", {"runs": found[: query.limit], "given": given, "older": older, "choices": choices}
    )


@router.get("/runs/{id}")
async def run_page(work: TheWork, id: str) -> Response:
    return await work.do(reported, "run", id)


@router.post("/runs/{id}/replay")
async def replay_page(work: TheWork, id: str) -> Response:
    return await work.do(_replayed, id)


def _replayed(service: Service, id: str) -> Response:
    record = views.find(service, id)
    return page_of("replay", {"run": record, "replay": replay(service, record)})


@router.post("/runs/{id}/cancel")
def cancel_page(service: TheService, caller: Caller, id: str) -> Response:
    return go_to(f"/runs/{jobs.cancel(service, id, caller).id}")


@router.get("/compare")
async def comparison_page(work: TheWork, run: Annotated[list[str], Query()] = []) -> Response:  # noqa: B006
    if len(run) != 2:
        raise InvalidRequestError("tick exactly two runs to compare", "/query/run")
    return await work.do(_compared, run)


def _compared(service: Service, ids: list[str]) -> Response:
    pair = sorted((views.find(service, id) for id in ids), key=lambda record: record.id)
    return page_of("comparison", {"pair": pair, "comparison": compare(service, *pair)})


@router.get("/sets")
def sets_page(service: TheService, query: Annotated[SetQuery, Query()]) -> Response:
    found = service.parameter_sets.latest(query.type, query.cursor, query.limit + 1)
    following = found[-2].name if len(found) > query.limit else None
    return page_of("sets", {"sets": [*map(describe, found[: query.limit])], "following": following})


@router.get("/sets/{name}/{version}")
def set_page(service: TheService, name: SetName, version: VersionNumber) -> Response:
    sets = service.parameter_sets
    chosen = sets.version(name, version)
    listed = not chosen.details["personal"] and (chosen.details["rows"] or 0) <= MOST_ROWS_INLINE
    content = document_of(service.open_set(chosen.content_hash)) if listed else None
    users = views.RunFilter(parameter_set=f"{name}@{version}")
    values = {
        "set": describe(chosen) | {"content": content},
        "versions": sets.versions(name, version + _MOST_LISTED // 2, _MOST_LISTED),
        "runs": views.search(service, users, None, _MOST_LISTED),
    }
    return page_of("set", values)
