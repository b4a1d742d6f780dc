"""Bulky or personal bytes, stored once under their hash and apart from the records."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyarrow as pa
import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from sojourn.documents import digest
from sojourn.errors import ConflictError, ErasedError
from sojourn.store.database import Database
from sojourn.store.tables import contents

JSON = "application/json"
PARQUET = "application/vnd.apache.parquet"

_INSERT = {
    "sqlite": sqlite.insert(contents).on_conflict_do_nothing(),
    "postgresql": postgresql.insert(contents).on_conflict_do_nothing(),
}


@dataclass(frozen=True)
class Content:
    data: bytes
    media_type: str = JSON
    personal: bool = False
    """Whether it is about individual people. Only such content can be deleted."""

    @cached_property
    def hash(self) -> str:
        return digest(self.data)


Reader = Callable[[str], Content]
"""Gives the content that has a hash."""


def packed(items: Iterable[Content]) -> list[dict[str, Any]]:
    """Rows for `insert`, made before the write lock is taken. One order keeps out deadlocks."""
    return [
        {
            "hash": item.hash,
            "media_type": item.media_type,
            "personal": item.personal,
            "size": len(item.data),
            "compression": "zstd" if item.media_type == JSON else None,
            "data": pa.compress(item.data, "zstd", asbytes=True)
            if item.media_type == JSON
            else item.data,
        }
        for item in sorted(items, key=lambda item: item.hash)
    ]


def insert(connection: sa.Connection, rows: list[dict[str, Any]]) -> None:
    if rows:
        connection.execute(_INSERT[connection.dialect.name], rows)


def require(connection: sa.Connection, hashes: set[str]) -> None:
    held = connection.scalars(sa.select(contents.c.hash).where(contents.c.hash.in_(hashes)))
    if set(held) != hashes:
        raise ErasedError("the data was erased while the run was computed")


def unpacked(row: sa.Row[Any]) -> Content:
    try:
        data = (
            pa.decompress(row.data, row.size, row.compression, True)
            if row.compression
            else row.data
        )
    except (OSError, ValueError, MemoryError):
        data = b""
    return Content(bytes(data), row.media_type, row.personal)


def read(database: Database, content_hash: str) -> Content:
    """The content, checked against its hash."""
    with database.reading() as connection:
        row = connection.execute(contents.select().where(contents.c.hash == content_hash)).first()
    if row is None:
        raise ErasedError(f"the content {content_hash} has been erased")
    if (content := unpacked(row)).hash != content_hash:
        raise ConflictError(f"the content {content_hash} is damaged: restore it from a backup")
    return content
