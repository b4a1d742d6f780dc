"""The run browser: pages that find, show and compare runs."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any, get_args

from fastapi import APIRouter, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute

from sojourn.api import problems
from sojourn.api.common import Caller, TheService, go_to, page_of
from sojourn.api.runs import RunQuery
from sojourn.api.work import TheWork
from sojourn.calculations.registry import find
from sojourn.errors import InvalidRequestError, SojournError
from sojourn.runs import headlines, jobs, views
from sojourn.runs.replay import replay
from sojourn.runs.service import Service
from sojourn.web import comparison, forms, paging, report, search, steps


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
    if service.sight.only_quotes_of:
        return go_to("/quote")
    given = {name: text for name, text in request.query_params.items() if text}
    query = problems.checked(RunQuery, search.as_run_query(given))
    wanted = query.wanted()
    found = views.search(
        service, wanted, given.get("cursor") and str(query.cursor), query.limit + 1
    )
    values = {
        "runs": found[: query.limit],
        "first": None if found or given else forms.as_texts(find("life-tables").example),
        "given": given,
        "following": given | {"cursor": found[-2].id} if len(found) > query.limit else None,
        "statuses": get_args(views.Status),
        "figures": headlines.names_of(query.kind) if query.kind else headlines.NAMES,
        "asked_for": [(query.sort or "").removeprefix("-"), *(b.name for b in wanted.bounds)],
    }
    return page_of("runs", values)


@router.get("/runs/{id}")
async def run_page(work: TheWork, id: str) -> Response:
    return await work.do(_run_page, id)


def _run_page(service: Service, id: str) -> Response:
    record = views.find(service, id)
    made = views.product_type(service, record)
    alike = views.RunFilter(kind=record.kind, status="succeeded")
    values = {
        "made": made,
        "steps": steps.after_run(record, made),
        "others": [run for run in views.search(service, alike, None, 20) if run.id != record.id],
    }
    return page_of("run", report.describe(service, record) | values)


@router.get("/runs/{id}/rows/{table}")
async def rows_page(work: TheWork, request: Request, id: str, table: str) -> Response:
    return await work.do(_rows_page, id, table, dict(request.query_params))


def _rows_page(service: Service, id: str, table: str, given: dict[str, str]) -> Response:
    record, service = views.find(service, id), service.without_people()
    rows = views.table(service, record, table)
    shown = paging.page_of(find(record.kind).table(table), rows, given)
    return page_of("rows", {"run": record, "table": shown})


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
