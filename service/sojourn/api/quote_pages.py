"""The run browser: a form for quotes, made from a manual's own attributes."""

import json
import secrets
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from sojourn.api.approvals import ManualQuery
from sojourn.api.bodies import FormTexts
from sojourn.api.common import Caller, TheService, page_of
from sojourn.api.pages import PageRoute
from sojourn.api.parameter_sets import SetName
from sojourn.api.work import TheWork
from sojourn.calculations.registry import find
from sojourn.documents import digest
from sojourn.errors import InvalidRequestError, NotFoundError
from sojourn.parameters.kit.schema import today
from sojourn.presentation.answers import answer_of_figures
from sojourn.presentation.rounding import as_typed
from sojourn.runs import approvals, manuals, views
from sojourn.runs.service import Service
from sojourn.runs.submit import Order, submit
from sojourn.web import paging

router = APIRouter(route_class=PageRoute, include_in_schema=False)


@router.get("/quote")
def manuals_page(service: TheService) -> Response:
    return page_of("manuals", {"manuals": approvals.manuals_in_force(service, today())})


@router.get("/quote/{name}")
async def quote_page(
    work: TheWork, name: SetName, query: Annotated[ManualQuery, Query()]
) -> Response:
    return await work.do(_quote_form, name, query, {})


@router.post("/quote/{name}")
async def quote_from_page(
    work: TheWork,
    caller: Caller,
    name: SetName,
    query: Annotated[ManualQuery, Query()],
    texts: FormTexts,
) -> Response:
    return await work.do(_quote_form, name, query, texts, caller)


def _applicant(asks: manuals.ManualAttributes, texts: dict[str, str]) -> dict[str, Any]:
    """A choice is sent as JSON, and a number as it was typed."""
    applicant: dict[str, Any] = {"birth_date": texts["born"]} if texts.get("born") else {}
    for attribute in asks.attributes:
        if text := texts.get(f"is.{attribute.name}", "").strip():
            applicant[attribute.name] = text
            with suppress(ValueError, RecursionError):
                applicant[attribute.name] = json.loads(as_typed(text))
    return applicant


def _quoted(service: Service, request: dict[str, Any], caller: str, form: str) -> dict[str, Any]:
    """Sending one form twice makes one quote."""
    body, quotes = json.dumps(request).encode(), find("quotes")
    record = submit(service, Order(quotes.name, body, caller, digest(form.encode() + body))).record
    steps = None
    if service.shows_people and record.status == "succeeded":
        steps = paging.page_of(quotes.table("steps"), views.table(service, record, "steps"), {})
    answer = answer_of_figures(quotes, record.details.headline or {})
    return {"run": record, "answer": answer, "steps": steps, "problem": record.details.error}


def _quote_form(
    service: Service, name: str, query: ManualQuery, texts: dict[str, str], caller: str = ""
) -> Response:
    asks = manuals.attributes_of(service, name, query.date or today(), query.version)
    values = {"asks": asks, "given": texts, "run": None, "problem": None}
    if caller:
        request = {
            "manual": {"ref": f"{name}@{query.version}"} if query.version else name,
            "date": texts.get("date") or asks.date,
            "mode": texts.get("mode"),
            "applicant": _applicant(asks, texts),
        }
        try:
            values |= _quoted(service, request, caller, texts.get("form", ""))
        except (InvalidRequestError, NotFoundError) as error:
            values["problem"] = error.problem()
    return page_of(
        "quote", values | {"form": secrets.token_hex(8)}, 422 if values["problem"] else 200
    )
