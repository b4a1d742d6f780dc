"""The audit chain: each finished record's hash, linked to the hash of all before it."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import sqlalchemy as sa

from sojourn.documents import canonical, digest
from sojourn.store.database import Database, lock
from sojourn.store.inserts import Rows, insert_together
from sojourn.store.tables import (
    api_keys,
    approvals,
    audit_chain,
    erasures,
    parameter_sets,
    prunings,
    runs,
)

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
    "pruning": (prunings, ("id", "created_at", "created_by", "details")),
    "key": (api_keys, ("name", "role", "key_hash", "created_at", "expires_at")),
    "revocation": (api_keys, ("name", "revoked_at")),
    "approval": (
        approvals,
        (
            *("id", "parameter_set", "version", "effective_from", "withdraws"),
            *("created_at", "created_by", "reason"),
        ),
    ),
}
TABLES = {kind: table.name for kind, (table, _) in _SEALED.items()}

_LAST = (
    sa.select(audit_chain.c.position, audit_chain.c.hash)
    .order_by(audit_chain.c.position.desc())
    .limit(1)
)
_LAST_AND_APPROVALS = _LAST.add_columns(
    sa.select(sa.func.count()).select_from(approvals).scalar_subquery()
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
    subject = row["id"] if "id" in row else row["name"]
    if kind == "parameter_set":
        subject += f"@{row['version']}"
    return subject, digest(canonical([row[column] for column in _SEALED[kind][1]]))


def hold(connection: sa.Connection) -> None:
    """Until the commit, no other record is finished."""
    lock(connection, "audit chain")


def append(
    connection: sa.Connection,
    kind: str,
    *rows: Mapping[str, Any],
    beside: Rows | None = None,
    check: Callable[[int], None] | None = None,
) -> None:
    """Call it last in the transaction that finishes the records, since it holds the chain. They
    may go `beside` their links. `check` sees every record that comes before them, and is told how
    many of those are approvals or withdrawals."""
    sealed = [seal(kind, row) for row in rows]
    hold(connection)
    position, previous, count = connection.execute(_LAST_AND_APPROVALS).first() or (0, ORIGIN, 0)
    if check:
        check(count)
    added = []
    for place, (subject, record_hash) in enumerate(sealed, start=position + 1):
        link = Link(place, kind, subject, record_hash, "")
        previous = link.follows(previous)
        added.append(link._asdict() | {"hash": previous})
    insert_together(connection, *([beside] if beside else []), Rows(audit_chain, added))


def head(database: Database) -> tuple[int, str]:
    with database.reading() as connection:
        return head_on(connection)


def head_on(connection: sa.Connection) -> tuple[int, str]:
    position, last = connection.execute(_LAST).first() or (0, ORIGIN)
    return position, last


def links(connection: sa.Connection) -> Iterator[Link]:
    query = audit_chain.select().order_by(audit_chain.c.position).execution_options(yield_per=1_000)
    return (Link(*row) for row in connection.execute(query))


def first_unsealed(database: Database, kind: str, hashes: Mapping[str, str]) -> str | None:
    """Of some records by name, one that the chain does not hold with that hash."""
    left = dict(hashes)
    with database.snapshot() as connection:
        for link in links(connection):
            if link.kind == kind and left.get(link.subject) == link.record_hash:
                del left[link.subject]
    return min(left, default=None)


def records(connection: sa.Connection, kind: str) -> Iterator[Mapping[Any, Any]]:
    query = _SEALED[kind][0].select().execution_options(yield_per=200)
    if kind == "revocation":
        query = query.where(api_keys.c.revoked_at.is_not(None))
    return iter(connection.execute(query).mappings())
