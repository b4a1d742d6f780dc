"""Deleting personal content, and recording that it was deleted."""

import json
from collections.abc import Collection
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from sojourn.documents import canonical
from sojourn.errors import ConflictError
from sojourn.store import chain
from sojourn.store.database import Database
from sojourn.store.identifiers import new_id, timestamp
from sojourn.store.tables import contents, erasures


def erase(
    database: Database, hashes: Collection[str], created_by: str, details: dict[str, Any]
) -> dict[str, Any]:
    """Of `hashes`, those that are personal are deleted."""
    now, deleted = datetime.now(UTC), []
    database.purge_log()  # in case an earlier try deleted the rows and could not do this
    with database.writing() as connection:
        for content_hash in sorted(hashes):
            if connection.execute(
                contents.delete().where(contents.c.hash == content_hash, contents.c.personal)
            ).rowcount:
                deleted.append(content_hash)
        if not deleted:
            raise ConflictError("it holds no rows about people, or they have been erased already")
        text = canonical(details | {"content_hashes": deleted}).decode()
        row = {
            "id": new_id(now),
            "created_at": timestamp(now),
            "created_by": created_by,
            "details": text,
        }
        connection.execute(erasures.insert(), row)
        chain.append(connection, "erasure", row)
    database.purge_log()
    return _described(row)


def search(database: Database, before: str | None, limit: int) -> list[dict[str, Any]]:
    query = erasures.select().where(erasures.c.id < before if before else sa.true())
    with database.reading() as connection:
        rows = connection.execute(query.order_by(erasures.c.id.desc()).limit(limit))
        return [_described(row._asdict()) for row in rows]


def _described(row: dict[str, Any]) -> dict[str, Any]:
    details: dict[str, Any] = json.loads(row["details"])
    return {name: value for name, value in row.items() if name != "details"} | details
