"""Storing and finding the versions of parameter sets."""

import json
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from sojourn.documents import canonical
from sojourn.errors import NotFoundError, hint
from sojourn.store import chain, contents
from sojourn.store.database import Database, lock
from sojourn.store.identifiers import timestamp
from sojourn.store.tables import parameter_sets as sets

_MOST_HINTED = 2_000  # names that are compared with a misspelt one


@dataclass(frozen=True)
class Version:
    name: str
    version: int
    type: str
    content_hash: str
    created_at: str
    created_by: str
    details: dict[str, Any]
    """The rest of the record; see docs/storage.md."""


def _version(row: sa.Row[Any]) -> Version:
    return Version(**row._asdict() | {"details": json.loads(row.details)})


def _newest_first(name: str) -> sa.Select[Any]:
    return sets.select().where(sets.c.name == name).order_by(sets.c.version.desc())


def append(
    database: Database,
    name: str,
    kind: str,
    content_hash: str,
    items: Iterable[contents.Content],
    created_by: str,
    details: dict[str, Any],
) -> Version:
    """Add the next version, unless the latest has this content already."""
    packed = contents.packed(items)
    with database.writing() as connection:
        lock(connection, f"parameter set {name}")
        contents.insert(connection, packed)
        latest = connection.execute(_newest_first(name).limit(1)).first()
        if latest and latest.content_hash == content_hash:
            return _version(latest)
        number = latest.version + 1 if latest else 1
        version = Version(name, number, kind, content_hash, timestamp(), created_by, details)
        row = vars(version) | {"details": canonical(details).decode()}
        connection.execute(sets.insert(), row)
        chain.append(connection, "parameter_set", row)
        return version


def get(database: Database, name: str, number: int | None = None) -> Version:
    """That version, or the latest."""
    query = _newest_first(name).limit(1)
    with database.reading() as connection:
        row = connection.execute(query.where(sets.c.version == number) if number else query).first()
        if row:
            return _version(row)
        if latest := connection.execute(query).first():
            raise NotFoundError(f"{name!r} has no version {number}; its latest is {latest.version}")
        names = connection.scalars(sa.select(sets.c.name).distinct().limit(_MOST_HINTED)).all()
    raise NotFoundError(f"there is no parameter set {name!r}{hint(name, names)}")


def with_content(database: Database, hashes: Collection[str]) -> list[Version]:
    query = sets.select().where(sets.c.content_hash.in_(hashes))
    with database.reading() as connection:
        return [_version(row) for row in connection.execute(query)]


def versions(database: Database, name: str, below: int | None, limit: int) -> list[Version]:
    """Newest first."""
    query = _newest_first(name).limit(limit)
    with database.reading() as connection:
        rows = connection.execute(query.where(sets.c.version < below) if below else query)
        return [_version(row) for row in rows]


def latest_versions(
    database: Database, kind: str | None, after: str | None, limit: int
) -> list[Version]:
    """The latest version of each set, by name."""
    newer = sets.alias()
    query = sets.select().where(
        ~sa.exists().where(newer.c.name == sets.c.name, newer.c.version > sets.c.version)
    )
    if kind:
        query = query.where(sets.c.type == kind)
    if after:
        query = query.where(sets.c.name > after)
    with database.reading() as connection:
        return [
            _version(row) for row in connection.execute(query.order_by(sets.c.name).limit(limit))
        ]


def names_from(database: Database, prefix: str) -> set[str]:
    with database.reading() as connection:
        return set(connection.scalars(sa.select(sets.c.name).where(sets.c.name.startswith(prefix))))
