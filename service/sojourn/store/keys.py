"""API keys. Only their hashes are stored, and their making and revoking are in the audit chain."""

from datetime import datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import IntegrityError

from sojourn.errors import ConflictError, NotFoundError
from sojourn.store import chain
from sojourn.store.database import Database
from sojourn.store.identifiers import timestamp
from sojourn.store.tables import OF_KEYS, api_keys, audit_chain

_ANY = sa.select(sa.exists(api_keys.select()) | sa.exists(audit_chain.select().where(OF_KEYS)))
_HOLDER = sa.select(api_keys.c.name, api_keys.c.role).where(
    api_keys.c.key_hash == sa.bindparam("key_hash"),
    api_keys.c.revoked_at.is_(None),
    api_keys.c.expires_at.is_(None) | (api_keys.c.expires_at > sa.bindparam("until")),
)


def insert(
    database: Database, name: str, role: str, key_hash: str, expires: datetime | None
) -> None:
    row = {"name": name, "role": role, "key_hash": key_hash, "created_at": timestamp()}
    sealed = row | {"expires_at": timestamp(expires) if expires else None}
    try:
        with database.writing() as connection:
            connection.execute(api_keys.insert(), sealed)
            chain.append(connection, "key", sealed)
    except IntegrityError:
        raise ConflictError(
            f"a key has been named {name!r} before, and a name is never used twice"
        ) from None


def revoke(database: Database, name: str) -> None:
    live = api_keys.update().where(api_keys.c.name == name, api_keys.c.revoked_at.is_(None))
    with database.writing() as connection:
        if not connection.execute(live.values(revoked_at=(now := timestamp()))).rowcount:
            raise NotFoundError(f"no key in use is named {name!r}")
        chain.append(connection, "revocation", {"name": name, "revoked_at": now})


def listed(database: Database) -> list[dict[str, Any]]:
    with database.reading() as connection:
        # An earlier release's table has fewer.
        held = {column["name"] for column in sa.inspect(connection).get_columns(api_keys.name)}
        columns = (column for column in api_keys.c if column.name in held - {"key_hash"})
        return [
            row._asdict() for row in connection.execute(sa.select(*columns).order_by("created_at"))
        ]


def any_made(database: Database) -> bool:
    """The chain remembers, even if their rows have been deleted."""
    with database.reading() as connection:
        return bool(connection.scalar(_ANY))


def holder(database: Database, key_hash: str, until: datetime) -> tuple[str, str] | None:
    """The name and role of the key that has this hash, if it is good `until` then."""
    with database.reading() as connection:
        row = connection.execute(_HOLDER, {"key_hash": key_hash, "until": timestamp(until)}).first()
    return (row.name, row.role) if row else None
