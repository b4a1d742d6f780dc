"""The audit chain: each finished record's hash, linked to the hash of all before it."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import sqlalchemy as sa

from sojourn.documents import canonical, digest
from sojourn.store.database import Database, lock
from sojourn.store.inserts import Rows, insert_together
from sojourn.store.tables import approvals, audit_chain, erasures, parameter_sets, runs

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
    "approval": (
        approvals,
        (
            *("id", "parameter_set", "version", "effective_from", "withdraws"),
            *("created_at", "created_by", "reason"),
        ),
    ),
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


def hold(connection: sa.Connection) -> None:
    """Until the commit, no other record is finished."""
    lock(connection, "audit chain")


def append(
    connection: sa.Connection,
    kind: str,
    *rows: Mapping[str, Any],
    beside: Rows | None = None,
    check: Callable[[], None] | None = None,
) -> None:
    """Call it last in the transaction that finishes the records, since it holds the chain. They
    may go `beside` their links. `check` sees every record that comes before them."""
    sealed = [seal(kind, row) for row in rows]
    hold(connection)
    if check:
        check()
    position, previous = connection.execute(_LAST).first() or (0, ORIGIN)
    added = []
    for place, (subject, record_hash) in enumerate(sealed, start=position + 1):
        link = Link(place, kind, subject, record_hash, "")
        previous = link.follows(previous)
        added.append(link._asdict() | {"hash": previous})
    insert_together(connection, *([beside] if beside else []), Rows(audit_chain, added))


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
