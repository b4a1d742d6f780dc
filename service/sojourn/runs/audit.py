"""Verifying the audit chain, and copying the database."""

import re
from collections.abc import Iterator
from pathlib import Path

from sojourn.errors import ConflictError, InvalidRequestError
from sojourn.runs import headlines, people, signatures
from sojourn.runs.service import Service
from sojourn.store import chain, verification


def head(service: Service) -> str:
    position, last = chain.head(service.database)
    return f"{position}:{last}"


def signed(service: Service, head: str) -> str | None:
    return signatures.sign(service.settings, head=head)


def head_in(signed_head: str, public_key: bytes) -> str:
    if "head" not in (statement := signatures.statement_of(signed_head, public_key)):
        raise InvalidRequestError("what was signed is not a head")
    return str(statement["head"])


def verify(service: Service, known_head: str | None) -> Iterator[str]:
    parts = re.fullmatch(r"(\d+):(sha256:[0-9a-f]{64})", (known_head or "").strip())
    if known_head is not None and not parts:
        raise InvalidRequestError(
            "a head is as `sojourn audit head` prints it, and a signed one needs --public-key"
        )
    head = (int(parts[1]), parts[2]) if parts else None
    return verification.faults(service.database, head, people.marks, headlines.OF_RECORD)


def record_verification(service: Service, faults: int) -> None:
    if not service.database.is_current():
        raise ConflictError("a verification is recorded only in a migrated database")
    verification.record(service.database, faults)


def last_verification(service: Service) -> tuple[float, int]:
    return verification.last_recorded(service.database)


def back_up(service: Service, path: Path) -> None:
    if not service.database.is_sqlite:
        raise InvalidRequestError("back up PostgreSQL with pg_dump; see docs/audit.md")
    require_new(path)
    service.database.copy_to(path)


def require_new(path: Path) -> None:
    if path.exists():
        raise ConflictError(f"{path} exists already")
    if not path.parent.is_dir():
        raise InvalidRequestError(f"there is no folder {path.parent}")
