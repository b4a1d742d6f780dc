"""Storing and finding runs."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import IntegrityError

from sojourn.documents import canonical
from sojourn.errors import NotFoundError
from sojourn.store import chain, contents
from sojourn.store.database import Database, lock
from sojourn.store.identifiers import first_id, last_id, parse_id
from sojourn.store.tables import job_chunks, run_terms, runs

UNFINISHED = ("queued", "running")
PEOPLE = "rows about people"
"""The lock that keeps an erasure apart from the storing of such rows."""
_PROBED = 1_000
_INSERT, _INSERT_TERMS = runs.insert(), run_terms.insert()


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
    details: dict[str, Any] = field(default_factory=dict)
    """The rest of the record; see docs/storage.md. Empty in a listing."""

    @property
    def unfinished(self) -> bool:
        return self.status in UNFINISHED


@dataclass(frozen=True)
class RunFilter:
    kind: str | None = None
    status: str | None = None
    label: str | None = None
    created_by: str | None = None
    tags: Sequence[str] = ()
    """Each `name` or `name:value`."""
    parameter_set: str | None = None
    """`name` or `name@version`."""
    created_after: datetime | None = None
    created_before: datetime | None = None


def _row(record: RunRecord) -> dict[str, Any]:
    return vars(record) | {
        name: canonical(vars(record)[name]).decode() for name in ("tags", "details")
    }


def _record(row: sa.Row[Any]) -> RunRecord:
    values = row._asdict()
    return RunRecord(**values | {n: json.loads(values.get(n, "{}")) for n in ("tags", "details")})


def content_hashes(details: Mapping[str, Any]) -> set[str]:
    """The contents that are the run's own."""
    tables = [entry["content_hash"] for entry in details["tables"]]
    tables += [entry["pooled"]["content_hash"] for entry in details["tables"] if "pooled" in entry]
    optional = (details[name] for name in ("product", "endings") if details.get(name))
    return {*details["request_parts"].values(), *tables, *optional}


def terms_of(tags: Mapping[str, str], details: Mapping[str, Any]) -> set[str]:
    terms = set()
    for name, value in tags.items():
        terms |= {f"tag {name}", f"tag {name}:{value}"}
    for used in details["parameter_sets"]:
        terms |= {f"set {used['name']}", f"set {used['name']}@{used['version']}"}
    return terms


def insert(database: Database, record: RunRecord, items: Iterable[contents.Content]) -> RunRecord:
    """Store a run whole. If its id or idempotency key is taken, give that run instead."""
    packed, row = contents.packed(items), _row(record)
    terms = [{"term": term, "run_id": record.id} for term in terms_of(record.tags, record.details)]
    try:
        with database.writing() as connection:
            if record.unfinished or any(item["personal"] for item in packed):
                lock(connection, PEOPLE, shared=True)
                contents.require(
                    connection, {u["content_hash"] for u in record.details["parameter_sets"]}
                )
            contents.insert(connection, packed)
            if terms:
                connection.execute(_INSERT_TERMS, terms)
            connection.execute(_INSERT, row)
            if not record.unfinished:
                chain.append(connection, "run", row)
    except IntegrityError:
        first = _one(database, runs.c.id == record.id)
        if first := first or with_key(database, record.idempotency_key, record.created_by):
            return first
        raise
    return record


def finish(database: Database, record: RunRecord, items: Iterable[contents.Content]) -> bool:
    """Store a queued run's end. False, storing nothing, if it has ended already."""
    packed, row = contents.packed(items), _row(record)
    still_open = runs.update().where(runs.c.id == record.id, runs.c.status.in_(UNFINISHED))
    with database.writing() as connection:
        if not connection.execute(still_open.values(row)).rowcount:
            return False
        contents.insert(connection, packed)
        connection.execute(job_chunks.delete().where(job_chunks.c.run_id == record.id))
        chain.append(connection, "run", row)
        return True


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
    return _record(row) if row else None


@dataclass(frozen=True)
class _Condition:
    """That a column has a value, for which an index gives run ids in order."""

    column: sa.ColumnElement[Any]
    value: str
    ids: sa.ColumnElement[Any]

    def as_check(self) -> sa.ColumnElement[bool]:
        """In a form that keeps the database from reading runs by this index."""
        if self.ids is runs.c.id:
            return self.column.concat("") == self.value
        return sa.exists().where(self.column == self.value, self.ids == runs.c.id)


def _conditions(wanted: RunFilter) -> list[_Condition]:
    terms = [f"tag {tag}" for tag in wanted.tags]
    if wanted.parameter_set:
        terms.append(f"set {wanted.parameter_set}")
    indexes = {term: run_terms.alias() for term in terms}
    return [_Condition(index.c.term, term, index.c.run_id) for term, index in indexes.items()] + [
        _Condition(runs.c[name], value, runs.c.id)
        for name in ("kind", "status", "label", "created_by")
        if (value := getattr(wanted, name)) is not None
    ]


def search(
    database: Database, wanted: RunFilter, before: str | None, limit: int
) -> list[RunRecord]:
    """Newest first, from below the id `before`.

    Runs are read by the index of the rarest condition, and checked against the others. SQLite
    cannot tell which that is, and by a common one it might read every run.
    """

    def newest(query: sa.Select[Any], ids: sa.ColumnElement[Any]) -> sa.Select[Any]:
        if before:
            query = query.where(ids < before)
        if wanted.created_after:
            query = query.where(ids > last_id(wanted.created_after))
        if wanted.created_before:
            query = query.where(ids < first_id(wanted.created_before))
        return query.order_by(ids.desc())

    def reach(condition: _Condition) -> str:
        """How far back a fixed number of its runs goes."""
        query = sa.select(condition.ids).where(condition.column == condition.value)
        return connection.scalar(newest(query, condition.ids).offset(_PROBED).limit(1)) or ""

    query = sa.select(*(column for column in runs.c if column.name != "details"))
    order: sa.ColumnElement[Any] = runs.c.id
    with database.reading() as connection:
        if conditions := _conditions(wanted):
            rarest, *others = sorted(conditions, key=reach) if conditions[1:] else conditions
            query = query.where(rarest.column == rarest.value, *(c.as_check() for c in others))
            if (order := rarest.ids) is not runs.c.id:
                query = query.where(order == runs.c.id)
        return [_record(row) for row in connection.execute(newest(query, order).limit(limit))]
