"""Storing runs, and reading them by id."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import IntegrityError

from sojourn.documents import canonical
from sojourn.errors import NotFoundError
from sojourn.store import chain, contents, headlines
from sojourn.store.database import Database, lock
from sojourn.store.details import RunDetails
from sojourn.store.identifiers import parse_id
from sojourn.store.inserts import Rows
from sojourn.store.tables import job_chunks, run_terms, runs

UNFINISHED = ("queued", "running")
PEOPLE = "rows about people"
"""The lock that keeps an erasure apart from the storing of such rows."""
_INSERT = runs.insert()
_INSERT_TERMS = run_terms.insert()


@dataclass(frozen=True)
class RunRecord:
    id: str
    kind: str
    status: str
    created_at: str
    created_by: str
    label: str | None
    tags: dict[str, str]
    engine_version: str
    input_hash: str
    result_hash: str | None = None
    idempotency_key: str | None = None
    body_hash: str | None = None
    progress: float = 0.0
    takeovers: int = 0
    details: RunDetails = field(default_factory=RunDetails)
    """Empty in a listing."""

    @property
    def unfinished(self) -> bool:
        return self.status in UNFINISHED


def _row(record: RunRecord) -> dict[str, Any]:
    return vars(record) | {
        "tags": canonical(record.tags).decode(),
        "details": record.details.stored(),
    }


def record_of(row: sa.Row[Any]) -> RunRecord:
    values = row._asdict() | {"tags": json.loads(row.tags)}
    if "details" in values:
        values["details"] = RunDetails.from_stored(row.details)
    return RunRecord(**values)


def terms_of(tags: Mapping[str, str], details: RunDetails) -> set[str]:
    terms = set()
    for name, value in tags.items():
        terms |= {f"tag {name}", f"tag {name}:{value}"}
    for used in details.parameter_sets:
        terms |= {f"set {used.name}", f"set {used.name}@{used.version}"}
    return terms


def insert(database: Database, record: RunRecord, items: Iterable[contents.Content]) -> RunRecord:
    """Store a run whole. If its id or idempotency key is taken, give that run instead."""
    packed = contents.packed(items)
    row = _row(record)
    terms = [{"term": term, "run_id": record.id} for term in terms_of(record.tags, record.details)]
    try:
        with database.writing() as connection:
            if record.unfinished or any(item["personal"] for item in packed):
                lock(connection, PEOPLE, shared=True)
                contents.require(
                    connection, {used.content_hash for used in record.details.parameter_sets}
                )
            _lock_key(connection, record)
            contents.insert(connection, packed, headlines.entries(record.id, record.details))
            if terms:
                connection.execute(_INSERT_TERMS, terms)
            if record.unfinished:
                connection.execute(_INSERT, row)
            else:
                chain.append(connection, "run", row, Rows(runs, [row]))
    except IntegrityError:
        first = _one(database, runs.c.id == record.id)
        if first := first or with_key(database, record.idempotency_key, record.created_by):
            return first
        raise
    return record


def finish(database: Database, record: RunRecord, items: Iterable[contents.Content]) -> bool:
    """Store a queued run's end. False, storing nothing, if it has ended already."""
    packed = contents.packed(items)
    row = _row(record)
    still_open = runs.update().where(runs.c.id == record.id, runs.c.status.in_(UNFINISHED))
    with database.writing() as connection:
        _lock_key(connection, record)
        # This update changes nothing, and holds the row against any other worker.
        if not connection.execute(still_open.values(id=record.id)).rowcount:
            return False
        contents.insert(connection, packed, headlines.entries(record.id, record.details))
        connection.execute(still_open.values(row))
        connection.execute(job_chunks.delete().where(job_chunks.c.run_id == record.id))
        chain.append(connection, "run", row)
        return True


def _lock_key(connection: sa.Connection, record: RunRecord) -> None:
    """A run that is stored while a job with its key ends would wait for the job's row, and hold
    the contents or the chain for which the job waits."""
    if record.idempotency_key:
        lock(connection, f"key {record.created_by} {record.idempotency_key}")


def with_key(database: Database, key: str | None, created_by: str) -> RunRecord | None:
    if key is None:
        return None
    return _one(database, runs.c.idempotency_key == key, runs.c.created_by == created_by)


def get(database: Database, run_id: str) -> RunRecord:
    parsed = parse_id(run_id)
    if parsed and (record := _one(database, runs.c.id == parsed)):
        return record
    raise NotFoundError(f"there is no run {run_id[:100]!r}")


def _one(database: Database, *conditions: sa.ColumnElement[bool]) -> RunRecord | None:
    with database.reading() as connection:
        row = connection.execute(runs.select().where(*conditions)).first()
    return record_of(row) if row else None
