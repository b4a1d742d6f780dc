"""The audit chain: each finished record's hash, linked to the hash of all before it."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import sqlalchemy as sa

from sojourn.documents import canonical, digest
from sojourn.store.database import Database, lock
from sojourn.store.inserts import Rows, insert_together
from sojourn.store.tables import audit_chain, erasures, parameter_sets, runs

ORIGIN = digest(b"")

# The columns that each kind of record is hashed over. A column added later must not join them.
_SEALED = {
    "run": (
        runs,
        (
            "id",
            "kind",
            "status",
            "created_at",
            "created_by",
            "label",
            "tags",
            "engine_version",
            "input_hash",
            "result_hash",
            "idempotency_key",
            "body_hash",
            "details",
        ),
    ),
    "parameter_set": (
        parameter_sets,
        ("name", "version", "type", "content_hash", "created_at", "created_by", "details"),
    ),
    "erasure": (erasures, ("id", "created_at", "created_by", "details")),
}
KINDS = tuple(_SEALED)

_LAST = (
    sa.select(audit_chain.c.position, audit_chain.c.hash)
    .order_by(audit_chain.c.position.desc())
    .limit(1)
)


class Link(NamedTuple):
    position: int
    kind: str
    subject: str
    record_hash: str
    hash: str

    def follows(self, previous: str) -> str:
        """The hash that this link must have, after a link whose hash is `previous`."""
        fields = [previous, self.position, self.kind, self.subject, self.record_hash]
        return digest(canonical(fields))


def seal(kind: str, row: Mapping[Any, Any]) -> tuple[str, str]:
    """A record's name in the chain, and its hash."""
    subject = f"{row['name']}@{row['version']}" if kind == "parameter_set" else row["id"]
    return subject, digest(canonical([row[column] for column in _SEALED[kind][1]]))


def append(connection: sa.Connection, kind: str, row: Mapping[str, Any], *beside: Rows) -> None:
    """Call it last in the transaction that finishes the record: it holds a lock until the
    commit. The record itself may go `beside` its link."""
    subject, record_hash = seal(kind, row)
    lock(connection, "audit chain")
    position, previous = connection.execute(_LAST).first() or (0, ORIGIN)
    link = Link(position + 1, kind, subject, record_hash, "")
    link = link._replace(hash=link.follows(previous))
    insert_together(connection, *beside, Rows(audit_chain, [link._asdict()]))


def head(database: Database) -> tuple[int, str]:
    with database.reading() as connection:
        position, last = connection.execute(_LAST).first() or (0, ORIGIN)
    return position, last


def links(connection: sa.Connection) -> Iterator[Link]:
    query = audit_chain.select().order_by(audit_chain.c.position).execution_options(yield_per=1_000)
    return (Link(*row) for row in connection.execute(query))


def records(connection: sa.Connection, kind: str) -> Iterator[Mapping[Any, Any]]:
    query = _SEALED[kind][0].select().execution_options(yield_per=200)
    return iter(connection.execute(query).mappings())
