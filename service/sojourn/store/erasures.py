"""Deleting personal content, and recording that it was deleted."""

import json
from collections.abc import Callable, Collection
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from sojourn.documents import canonical
from sojourn.errors import ConflictError
from sojourn.store import chain, contents, retirement
from sojourn.store.database import Database, lock
from sojourn.store.identifiers import new_id, timestamp
from sojourn.store.runs import PEOPLE, RunRecord
from sojourn.store.tables import erasures


def erase(
    database: Database,
    find: Callable[[], tuple[Collection[str], Collection[str]]],
    created_by: str,
    details: dict[str, Any],
    whole: RunRecord | None = None,
) -> dict[str, Any]:
    """`find` gives some hashes, of which those marked as personal are deleted; and those that must
    be among them. No run that holds people's rows is stored between its call and the end. The run
    `whole` goes too, record and all."""
    now = datetime.now(UTC)
    going = {whole.id: retirement.needs_of(whole.details)} if whole else {}
    retiring = retirement.Retiring(database, going) if going else None
    with database.writing(alone=bool(whole)) as connection:
        lock(connection, PEOPLE)
        hashes, personal = find()
        deleted = [own for own in sorted(hashes) if contents.delete_personal(connection, own)]
        if kept := contents.held(connection, personal):
            raise ConflictError(
                f"the content {min(kept)} is about people, but is not marked so, and nothing was "
                "erased: run `sojourn audit verify`"
            )
        row = {
            "id": new_id(now),
            "created_at": timestamp(now),
            "created_by": created_by,
            "details": canonical(details | {"content_hashes": deleted}).decode(),
        }
        if retiring:
            retiring.catch_up(connection)
            taken, freed = retiring.take(going)
            if not taken:
                raise ConflictError("other runs use what this one made: erase or prune them first")
            retirement.remove(connection, row["id"], taken, freed)
        if deleted or whole:
            connection.execute(erasures.insert(), row)
            chain.append(connection, "erasure", row)
    database.purge_log()  # also where an earlier try deleted the rows, and could not do this
    if not (deleted or whole):
        raise ConflictError("it holds no rows about people, or they have been erased already")
    return _described(row)


def search(database: Database, before: str | None, limit: int) -> list[dict[str, Any]]:
    query = erasures.select().where(erasures.c.id < before if before else sa.true())
    with database.reading() as connection:
        rows = connection.execute(query.order_by(erasures.c.id.desc()).limit(limit))
        return [_described(row._asdict()) for row in rows]


def _described(row: dict[str, Any]) -> dict[str, Any]:
    details: dict[str, Any] = json.loads(row["details"])
    return {name: value for name, value in row.items() if name != "details"} | details
