"""Approvals, and what an approved manual asks for."""

from datetime import datetime
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Path, Query, Response
from pydantic import Field

from sojourn.api.bodies import JsonBody, small_request
from sojourn.api.common import Caller, Fields, Page, Paging, TheService, answer, page
from sojourn.api.openapi import answers, takes
from sojourn.api.parameter_sets import SetName
from sojourn.api.prefix import root
from sojourn.api.work import TheWork
from sojourn.parameters.kit.references import SET_NAME
from sojourn.parameters.kit.schema import Date, today
from sojourn.runs import approvals, manuals
from sojourn.runs.approvals import Approval, ApprovalRequest, WithdrawalRequest

router = APIRouter(prefix="/v1", tags=["approvals"])

ApprovalId = Annotated[str, Path(description="An approval's id.")]
_EXAMPLE = {
    "parameter_set": "builtin.hrs-female",
    "version": 1,
    "effective_from": "2027-01-01",
    "reason": "Agreed by the pricing committee",
}


class ApprovalPage(Page):
    items: list[Approval]
    """Newest first, with those that have been withdrawn."""


class ApprovalQuery(Paging):
    cursor: UUID | None = None
    """The previous page's `next_cursor`."""
    parameter_set: Annotated[str, Field(pattern=SET_NAME)] | None = None
    """Only this set's."""


class DateQuery(Fields):
    date: Date | None = None
    """Default: today, in UTC."""


class InForceQuery(DateQuery):
    known_at: datetime | None = None
    """Answer as at this past time. UTC unless it has an offset. Default: now."""


class ManualQuery(DateQuery):
    version: Annotated[int, Field(ge=1, lt=10**9)] | None = None
    """Default: the one that is approved for the date."""


@router.post(
    "/approvals",
    status_code=201,
    responses=answers(Approval, "The approval.", 201),
    openapi_extra=takes(ApprovalRequest, _EXAMPLE),
)
def approve_version(service: TheService, caller: Caller, body: JsonBody) -> Response:
    """Put a version in force from a date. Needs an `approver`, other than the one who saved it."""
    made = approvals.approve(service, small_request(ApprovalRequest, body, service), caller)
    return answer(made, 201, {"Location": f"{root.get()}/v1/approvals/{made.id}"})


@router.get("/approvals", responses=answers(ApprovalPage, "Newest first."))
def list_approvals(service: TheService, query: Annotated[ApprovalQuery, Query()]) -> Response:
    name, cursor = query.parameter_set, str(query.cursor) if query.cursor else None
    return page(
        ApprovalPage, query.limit, lambda n: approvals.search(service, name, cursor, n), "id"
    )


@router.get("/approvals/{id}", responses=answers(Approval, "The approval."))
def get_approval(service: TheService, id: ApprovalId) -> Response:
    return answer(approvals.find(service, id))


@router.post(
    "/approvals/{id}/withdraw",
    responses=answers(Approval, "The approval, with its withdrawal."),
    openapi_extra=takes(WithdrawalRequest, {"reason": "A rate was mistyped"}),
)
def withdraw_approval(
    service: TheService, caller: Caller, id: ApprovalId, body: JsonBody
) -> Response:
    """End an approval for every date. The one before it, if any, is then in force again."""
    reason = small_request(WithdrawalRequest, body, service).reason
    return answer(approvals.withdraw(service, id, reason, caller))


@router.get("/parameter-sets/{name}/approved", responses=answers(Approval, "The one in force."))
def get_approval_in_force(
    service: TheService, name: SetName, query: Annotated[InForceQuery, Query()]
) -> Response:
    """Which version is in force on a date, or was thought to be at a past time."""
    return answer(approvals.in_force(service, name, query.date or today(), query.known_at))


@router.get(
    "/manuals/{name}/attributes", responses=answers(manuals.ManualAttributes, "What it asks for.")
)
async def get_manual_attributes(
    work: TheWork, name: SetName, query: Annotated[ManualQuery, Query()]
) -> Response:
    """The attributes, choices and modes that a quote from a manual needs."""
    return answer(await work.do(manuals.attributes_of, name, query.date or today(), query.version))
