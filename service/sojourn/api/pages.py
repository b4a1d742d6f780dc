"""The run browser: pages that show runs and parameter sets."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any, get_args

from fastapi import APIRouter, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute

from sojourn.api import problems
from sojourn.api.common import Caller, TheService, go_to, page_of
from sojourn.api.parameter_sets import SetName, SetQuery, VersionNumber
from sojourn.api.runs import RunQuery
from sojourn.api.work import TheWork
from sojourn.errors import InvalidRequestError, SojournError
from sojourn.limits import MOST_ROWS_INLINE
from sojourn.presentation.rounding import as_typed
from sojourn.runs import headlines, jobs, views
from sojourn.runs.parameter_sets import ParameterSet, describe, document_of
from sojourn.runs.replay import replay
from sojourn.runs.service import Service
from sojourn.web import comparison, report, sets, steps

_MOST_LISTED = 50
_BOUNDS = {"at_least": ">=", "at_most": "<="}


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
    query = problems.checked(RunQuery, _as_run_query(given))
    wanted = query.wanted()
    found = views.search(
        service, wanted, given.get("cursor") and str(query.cursor), query.limit + 1
    )
    values = {
        "runs": found[: query.limit],
        "given": given,
        "following": given | {"cursor": found[-2].id} if len(found) > query.limit else None,
        "statuses": get_args(views.Status),
        "figures": headlines.names_of(query.kind) if query.kind else headlines.NAMES,
        "asked_for": [(query.sort or "").removeprefix("-"), *(b.name for b in wanted.bounds)],
    }
    return page_of("runs", values)


def _as_run_query(given: dict[str, str]) -> dict[str, Any]:
    """The page asks for one figure, with its bounds and its order."""
    query: dict[str, Any] = dict(given)
    query |= {name: [given[name]] for name in ("tag", "where") if name in given}
    figure = query.pop("figure", None)
    order = query.pop("order", None)
    bounds = {sign: query.pop(name) for name, sign in _BOUNDS.items() if name in query}
    if (bounds or order) and not figure:
        raise InvalidRequestError("choose the figure to bound or to sort by", "/query/figure")
    for sign, text in bounds.items():
        query.setdefault("where", []).append(f"{figure}{sign}{as_typed(text)}")
    if order or (figure and not bounds):
        query["sort"] = figure if order == "smallest" else f"-{figure}"
    return query


@router.get("/runs/{id}")
async def run_page(work: TheWork, id: str) -> Response:
    return await work.do(_run_page, id)


def _run_page(service: Service, id: str) -> Response:
    record = views.find(service, id)
    made = views.product_type(service, record)
    alike = views.RunFilter(kind=record.kind, status="succeeded")
    values = {
        "steps": steps.steps_from(made, {"run": record.id}) if made else [],
        "others": [run for run in views.search(service, alike, None, 20) if run.id != record.id],
    }
    return page_of("run", report.describe(service, record) | values)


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
    return page_of("comparison", comparison.describe(service, *pair))


@router.get("/sets")
def sets_page(service: TheService, query: Annotated[SetQuery, Query()]) -> Response:
    found = service.parameter_sets.latest(query.type, query.cursor, query.limit + 1)
    following = found[-2].name if len(found) > query.limit else None
    return page_of("sets", {"sets": [*map(describe, found[: query.limit])], "following": following})


@router.get("/sets/{name}/{version}")
async def set_page(work: TheWork, name: SetName, version: VersionNumber) -> Response:
    return await work.do(_set_page, name, version)


def _set_page(service: Service, name: str, version: int) -> Response:
    stored = service.parameter_sets
    chosen = stored.version(name, version)
    listed = not chosen.details["personal"] and (chosen.details["rows"] or 0) <= MOST_ROWS_INLINE
    content = document_of(service.open_set(chosen.content_hash)) if listed else None
    users = views.RunFilter(parameter_set=f"{name}@{version}")
    values = {
        "versions": stored.versions(name, version + _MOST_LISTED // 2, _MOST_LISTED),
        "runs": views.search(service, users, None, _MOST_LISTED),
    }
    return page_of(
        "set", sets.describe(ParameterSet(**dict(describe(chosen)), content=content)) | values
    )
