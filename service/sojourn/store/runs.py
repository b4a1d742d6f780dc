"""Storing runs, and reading them by id."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.exc import IntegrityError

from sojourn.documents import canonical
from sojourn.errors import ConflictError, NotFoundError, RetiredError
from sojourn.store import approvals, chain, contents, retirement
from sojourn.store.database import Database, lock
from sojourn.store.details import ApprovalUsed, RunDetails, terms_of
from sojourn.store.identifiers import parse_id
from sojourn.store.inserts import Rows
from sojourn.store.tables import UNFINISHED, job_chunks, run_headlines, run_terms, runs

PEOPLE = "rows about people"
"""The lock that keeps an erasure apart from the storing of such rows."""
_INSERT = runs.insert()
_KEYS = sa.select(runs.c.idempotency_key).where(
    runs.c.idempotency_key.in_(sa.bindparam("keys", expanding=True))
)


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
    return from_columns(row._asdict())


def from_columns(row: Mapping[str, Any]) -> RunRecord:
    values = {**row, "tags": json.loads(row["tags"])}
    if "details" in values:
        values["details"] = RunDetails.from_stored(row["details"])
    return RunRecord(**values)


def _figures(*records: RunRecord) -> Rows:
    """To be inserted before the runs are marked as finished, after which they are fixed."""
    entries = [
        {"name": name, "run_id": record.id, "value": value}
        for record in records
        for name, value in (record.details.headline or {}).items()
    ]
    return Rows(run_headlines, entries)


class NewRun(NamedTuple):
    record: RunRecord
    items: Sequence[contents.Content]
    resting_on: Sequence[ApprovalUsed] = ()
    """Approvals that must still be in force."""
    erasable: Collection[str] = ()
    """The hashes of the sets of people that it used, which must still be there."""


def insert(database: Database, new: NewRun) -> RunRecord:
    """Store a run whole. If its id or idempotency key is taken, give that run instead."""
    record = new.record
    if insert_all(database, [new]):
        return record
    first = _one(database, runs.c.id == record.id)
    if first := first or with_key(database, record.idempotency_key, record.created_by):
        return first
    raise ConflictError("the database refused to store the run")


def insert_all(database: Database, new: Sequence[NewRun]) -> bool:
    """In one commit: one queued run, or any number of finished ones. False, storing nothing, if an
    id or an idempotency key is taken."""
    records = [own.record for own in new]
    packed = contents.packed(item for own in new for item in own.items)
    rows = [_row(record) for record in records]
    terms = [{"term": t, "run_id": r.id} for r in records for t in terms_of(r.tags, r.details)]
    sets = {own for run in new for own in run.erasable}
    resting_on = [used for own in new for used in own.resting_on]
    personal = records[0].unfinished or any(item["personal"] for item in packed)
    try:
        with database.writing(PEOPLE if personal else None) as connection:
            if personal:
                contents.require(connection, sets)
            _require_sources(connection, records)
            _lock_keys(connection, *records)
            contents.insert(connection, packed, _figures(*records), Rows(run_terms, terms))
            if records[0].unfinished:
                connection.execute(_INSERT, rows)
            else:
                check = partial(approvals.require_in_force, connection, resting_on)
                chain.append(connection, "run", *rows, beside=Rows(runs, rows), check=check)
    except IntegrityError:
        return False
    return True


def finish(
    database: Database,
    record: RunRecord,
    items: Iterable[contents.Content],
    resting_on: Sequence[ApprovalUsed] = (),
) -> bool:
    """Store a queued run's end. False, storing nothing, if it has ended already."""
    packed = contents.packed(items)
    row = _row(record)
    still_open = runs.update().where(runs.c.id == record.id, runs.c.status.in_(UNFINISHED))
    with database.writing() as connection:
        _lock_keys(connection, record)
        # This update changes nothing, and holds the row against any other worker.
        if not connection.execute(still_open.values(id=record.id)).rowcount:
            return False
        contents.insert(connection, packed, _figures(record))
        connection.execute(still_open.values(row))
        connection.execute(job_chunks.delete().where(job_chunks.c.run_id == record.id))
        check = partial(approvals.require_in_force, connection, resting_on)
        chain.append(connection, "run", row, check=check)
        return True


def _require_sources(connection: sa.Connection, records: Sequence[RunRecord]) -> None:
    ids = {source.id for record in records for source in record.details.source_runs}
    held = sa.select(sa.func.count()).where(runs.c.id.in_(ids)) if ids else None
    if held is not None and connection.scalar(held) != len(ids):
        raise ConflictError("a run that it uses was pruned or erased while it was computed")


def _lock_keys(connection: sa.Connection, *records: RunRecord) -> None:
    """A run that is stored while a job with its key ends would wait for the job's row, and hold
    the contents or the chain for which the job waits."""
    keyed = (record for record in records if record.idempotency_key)
    lock(connection, *(f"key {own.created_by} {own.idempotency_key}" for own in keyed))


def keys_taken(database: Database, keys: Collection[str]) -> set[str]:
    """By any caller."""
    if not keys:
        return set()
    with database.reading() as connection:
        return set(connection.scalars(_KEYS, {"keys": list(keys)}))


def with_key(database: Database, key: str | None, created_by: str) -> RunRecord | None:
    if key is None:
        return None
    return _one(database, runs.c.idempotency_key == key, runs.c.created_by == created_by)


def get(database: Database, run_id: str) -> RunRecord:
    parsed = parse_id(run_id)
    if parsed and (record := _one(database, runs.c.id == parsed)):
        return record
    if parsed and (fate := retirement.fate_of(database, parsed)):
        raise RetiredError(f"the run {parsed} {fate}")
    raise NotFoundError(f"there is no run {run_id[:100]!r}")


def _one(database: Database, *conditions: sa.ColumnElement[bool]) -> RunRecord | None:
    with database.reading() as connection:
        row = connection.execute(runs.select().where(*conditions)).first()
    return record_of(row) if row else None
