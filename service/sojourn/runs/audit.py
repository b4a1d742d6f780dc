"""Verifying the audit chain, and copying the database."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from sojourn.errors import ConflictError, InvalidRequestError
from sojourn.runs import headlines, people
from sojourn.runs.service import Service
from sojourn.store import chain, verification
from sojourn.store.database import Database


def head(service: Service) -> str:
    position, last = chain.head(service.database)
    return f"{position}:{last}"


def verify(service: Service, known_head: str | None) -> Iterator[str]:
    parts = re.fullmatch(r"(\d+):(sha256:[0-9a-f]{64})", (known_head or "").strip())
    if known_head is not None and not parts:
        raise InvalidRequestError("a head is as `sojourn audit head` prints it")
    head = (int(parts[1]), parts[2]) if parts else None
    with _in_todays_format(service) as database:
        yield from verification.faults(database, head, people.marks, headlines.OF_RECORD)


@contextmanager
def _in_todays_format(service: Service) -> Iterator[Database]:
    """The database, or else a migrated copy, since an older server may still be using it."""
    if service.database.is_current():
        yield service.database
        return
    if not service.database.is_sqlite:
        raise ConflictError(
            "the database is another release's: verify it with that release, or after "
            "`sojourn migrate`"
        )
    with TemporaryDirectory() as folder:
        service.database.copy_to(path := Path(folder, "copy.db"))
        url = service.database.url.set(database=str(path))
        with closing(Database(url, service.settings.database_timeout)) as copy:
            copy.migrate(headlines.OF_RECORD, keep_copy=False)
            yield copy


def back_up(service: Service, path: Path) -> None:
    if not service.database.is_sqlite:
        raise InvalidRequestError("back up PostgreSQL with pg_dump; see docs/audit.md")
    if path.exists():
        raise ConflictError(f"{path} exists already")
    if not path.parent.is_dir():
        raise InvalidRequestError(f"there is no folder {path.parent}")
    service.database.copy_to(path)
