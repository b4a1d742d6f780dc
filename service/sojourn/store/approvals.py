"""Approvals and their withdrawals, and which version they leave in force."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import sqlalchemy as sa

from sojourn.errors import ConflictError, NotFoundError
from sojourn.store import chain
from sojourn.store.database import Database
from sojourn.store.details import ApprovalUsed
from sojourn.store.identifiers import new_id, parse_id, timestamp
from sojourn.store.inserts import Rows
from sojourn.store.tables import approvals

_TICK = timedelta(microseconds=1)
_OF_SET = approvals.select().where(approvals.c.parameter_set == sa.bindparam("name"))


class Entry(NamedTuple):
    id: str
    parameter_set: str
    version: int
    effective_from: str
    withdraws: str | None
    created_at: str
    created_by: str
    reason: str


class ApprovalChangedError(ConflictError):
    """What a run used was withdrawn, or replaced, before the run was stored."""


def _history(connection: sa.Connection, name: str) -> list[Entry]:
    return sorted(Entry(*row) for row in connection.execute(_OF_SET, {"name": name}))


def history(database: Database, name: str) -> list[Entry]:
    """Oldest first."""
    with database.reading() as connection:
        return _history(connection, name)


def in_force(entries: Sequence[Entry], date: str, known_at: str | None = None) -> Entry | None:
    """Of one set's entries. Of two approvals for one date, the later counts."""
    known = [own for own in entries if known_at is None or own.created_at <= known_at]
    withdrawn = {own.withdraws for own in known}
    standing = (own for own in known if not own.withdraws and own.id not in withdrawn)
    begun = (own for own in standing if own.effective_from <= date)
    return max(begun, key=lambda own: (own.effective_from, own.id), default=None)


def require_in_force(connection: sa.Connection, used: Iterable[ApprovalUsed], count: int) -> None:
    """Entries are only ever added, so what a connection has read holds while their `count` does."""
    if connection.info.get("approvals") != count:
        connection.info.update(approvals=count, histories={})
    histories = connection.info["histories"]
    for name, date, approval in {(own.parameter_set, own.date, own.id) for own in used}:
        if name not in histories:
            histories[name] = _history(connection, name)
        now = in_force(histories[name], date)
        if not now or now.id != approval:
            raise ApprovalChangedError(f"the approvals of {name!r} changed meanwhile: ask again")


def approve(
    database: Database, name: str, version: int, effective_from: str, caller: str, reason: str
) -> Entry:
    with database.writing() as connection:
        return _append(
            connection, Entry("", name, version, effective_from, None, "", caller, reason)
        )


def withdraw(database: Database, approval_id: str, caller: str, reason: str) -> None:
    approval = get(database, approval_id)
    with database.writing() as connection:
        chain.hold(connection)
        if any(
            own.withdraws == approval.id for own in _history(connection, approval.parameter_set)
        ):
            raise ConflictError("the approval has been withdrawn already")
        _append(
            connection, approval._replace(withdraws=approval.id, created_by=caller, reason=reason)
        )


def _append(connection: sa.Connection, entry: Entry) -> Entry:
    """A set's entries are timed in the order of the chain, even where servers' clocks differ."""
    chain.hold(connection)
    earlier = [own.created_at for own in _history(connection, entry.parameter_set)]
    now = max([datetime.now(UTC), *(datetime.fromisoformat(own) + _TICK for own in earlier)])
    entry = entry._replace(id=new_id(now), created_at=timestamp(now))
    chain.append(connection, "approval", entry._asdict(), beside=Rows(approvals, [entry._asdict()]))
    return entry


def get(database: Database, approval_id: str) -> Entry:
    own = approvals.select().where(approvals.c.id == parse_id(approval_id))
    with database.reading() as connection:
        row = connection.execute(own.where(approvals.c.withdraws.is_(None))).first()
    if row is None:
        raise NotFoundError(f"there is no approval {approval_id[:100]!r}")
    return Entry(*row)


def search(database: Database, name: str | None, before: str | None, limit: int) -> list[Entry]:
    """Newest first, without withdrawals."""
    query = approvals.select().where(approvals.c.withdraws.is_(None))
    if name:
        query = query.where(approvals.c.parameter_set == name)
    if before:
        query = query.where(approvals.c.id < before)
    with database.reading() as connection:
        rows = connection.execute(query.order_by(approvals.c.id.desc()).limit(limit))
        return [Entry(*row) for row in rows]
