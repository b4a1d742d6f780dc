"""Erasing personal data."""

from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Query, Response

from sojourn.api.bodies import JsonBody, small_request
from sojourn.api.common import Caller, Page, Paging, TheService, answer, page
from sojourn.api.openapi import answers, takes
from sojourn.runs import erasures
from sojourn.runs.erasures import Erasure

router = APIRouter(prefix="/v1", tags=["audit"])


class ErasurePage(Page):
    items: list[Erasure]
    """Newest first."""


class ErasureQuery(Paging):
    cursor: UUID | None = None
    """The previous page's `next_cursor`."""


@router.post(
    "/erasures",
    status_code=201,
    responses=answers(Erasure, "The record of the erasure.", 201),
    openapi_extra=takes(
        erasures.ErasureRequest,
        {"parameter_set": "policies-2026", "reason": "Retention period over"},
    ),
)
def erase_personal_data(service: TheService, caller: Caller, body: JsonBody) -> Response:
    """Delete rows about people, or a whole run, for good. Hashes stay. Needs the role `admin`."""
    request = small_request(erasures.ErasureRequest, body, service)
    return answer(erasures.erase(service, request, caller), 201)


@router.get("/erasures", responses=answers(ErasurePage, "Newest first."))
def list_erasures(service: TheService, query: Annotated[ErasureQuery, Query()]) -> Response:
    cursor = str(query.cursor) if query.cursor else None
    return page(
        ErasurePage, query.limit, lambda most: erasures.list_erasures(service, cursor, most), "id"
    )
