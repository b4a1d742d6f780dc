"""Approving a version of a parameter set, and asking which is in force."""

from datetime import UTC, datetime
from typing import Annotated

from pydantic import Field

from sojourn.documents import Document, Timestamp
from sojourn.errors import ForbiddenError, InvalidRequestError, NotFoundError
from sojourn.parameters.kit.references import SET_NAME
from sojourn.parameters.kit.schema import Date, Schema, Text
from sojourn.runs.access import ANONYMOUS
from sojourn.runs.parameter_sets import ParameterSetVersion, describe
from sojourn.runs.service import Service
from sojourn.store import approvals
from sojourn.store.approvals import Entry
from sojourn.store.identifiers import timestamp

_APPROVED = ("rate_manual", "basis", "bases", "product")
_MOST_SEEN = 5_000


class WithdrawalRequest(Schema):
    reason: Annotated[Text, Field(min_length=1)]
    """Why. It is kept for ever."""


class ApprovalRequest(WithdrawalRequest):
    parameter_set: Annotated[str, Field(pattern=SET_NAME)]
    """Its name."""
    version: Annotated[int, Field(ge=1, lt=10**9)]
    """The version that is approved."""
    effective_from: Date
    """The first date for which it is in force. It stays so until a later approval's."""


class Withdrawal(Document):
    created_at: Timestamp
    """When it was made, in UTC."""
    created_by: str
    """Who made it."""
    reason: str
    """As given."""


class Approval(Withdrawal):
    id: str
    """The approval's id."""
    parameter_set: str
    """Its name."""
    version: int
    """The version that is approved."""
    effective_from: str
    """The first date for which it is in force."""
    withdrawal: Withdrawal | None
    """Null while it stands."""


def _described(entry: Entry, history: list[Entry]) -> Approval:
    ending = next((own._asdict() for own in history if own.withdraws == entry.id), None)
    return Approval.model_validate(entry._asdict() | {"withdrawal": ending})


def approve(service: Service, request: ApprovalRequest, caller: str) -> Approval:
    name = request.parameter_set
    for pointer, number in (("/parameter_set", None), ("/version", request.version)):
        try:
            version = service.parameter_sets.version(name, number)
        except NotFoundError as error:
            raise InvalidRequestError(error.detail, pointer) from None
    if caller == version.created_by != ANONYMOUS.name:
        raise ForbiddenError(f"{caller} saved {name}@{version.version}, so another must approve it")
    entry = approvals.approve(
        service.database, name, version.version, request.effective_from, caller, request.reason
    )
    return _described(entry, [])


def withdraw(service: Service, approval_id: str, reason: str, caller: str) -> Approval:
    approvals.withdraw(service.database, approval_id, caller, reason)
    return find(service, approval_id)


def find(service: Service, approval_id: str) -> Approval:
    entry = approvals.get(service.database, approval_id)
    return _described(entry, approvals.history(service.database, entry.parameter_set))


def search(service: Service, name: str | None, before: str | None, limit: int) -> list[Approval]:
    entries = approvals.search(service.database, name, before, limit)
    names = {entry.parameter_set for entry in entries}
    histories = {own: approvals.history(service.database, own) for own in names}
    return [_described(entry, histories[entry.parameter_set]) for entry in entries]


def in_force(service: Service, name: str, date: str, known_at: datetime | None) -> Approval:
    """A withdrawal that came after `known_at` is shown with it."""
    history = approvals.history(service.database, name)
    moment = known_at and known_at.replace(tzinfo=known_at.tzinfo or UTC)
    try:
        then = timestamp(moment.astimezone(UTC)) if moment else None
    except OverflowError:
        raise InvalidRequestError("is outside the calendar", "/query/known_at") from None
    if entry := approvals.in_force(history, date, then):
        return _described(entry, history)
    service.parameter_sets.version(name)
    state = f"was, at {then}," if then else "is"
    raise NotFoundError(f"no version of {name!r} {state} approved for {date}")


def awaiting(service: Service) -> list[ParameterSetVersion]:
    """Latest versions that nobody has approved: of manuals, bases and products, and of any other
    set that has had an approval. The newest are first."""
    sets, given = service.parameter_sets, approvals.search(service.database, None, None, _MOST_SEEN)
    latest = {own.name: own for kind in _APPROVED for own in sets.latest(kind, None, _MOST_SEEN)}
    latest |= {name: sets.version(name) for name in {entry.parameter_set for entry in given}}
    approved = {(entry.parameter_set, entry.version) for entry in given}
    waiting = (own for own in latest.values() if (own.name, own.version) not in approved)
    return sorted(map(describe, waiting), key=lambda own: own.created_at, reverse=True)


def manuals_in_force(service: Service, date: str) -> list[str]:
    manuals = (own.name for own in service.parameter_sets.latest("rate_manual", None, _MOST_SEEN))
    return [n for n in manuals if approvals.in_force(approvals.history(service.database, n), date)]
