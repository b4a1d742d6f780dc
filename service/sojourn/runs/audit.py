"""Verifying the audit chain, erasing personal data, and backing up."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from sojourn.errors import ConflictError, InvalidRequestError
from sojourn.parameters.references import SET_NAME
from sojourn.parameters.schema import FieldError, Schema, Text
from sojourn.runs.service import Service
from sojourn.store import chain, erasures, runs, verification


def head(service: Service) -> str:
    position, last = chain.head(service.database)
    return f"{position}:{last}"


def verify(service: Service, known_head: str | None) -> Iterator[str]:
    parts = re.fullmatch(r"(\d+):(sha256:[0-9a-f]{64})", (known_head or "").strip())
    if known_head is not None and not parts:
        raise InvalidRequestError("a head is as `sojourn audit head` prints it")
    return verification.faults(service.database, (int(parts[1]), parts[2]) if parts else None)


class ErasureRequest(Schema):
    parameter_set: Annotated[str, Field(pattern=SET_NAME)] | None = None
    """A set of people's rows. The per-person results of the runs that used it go too."""
    version: Annotated[int, Field(ge=1, lt=10**9)] | None = None
    """Only this version of it. Default: all."""
    run: Annotated[str, Field(max_length=100)] | None = None
    """Or a run, whose inline rows about people and per-person results are erased."""
    reason: Text
    """Why. It is kept for ever, so it must name nobody."""

    @model_validator(mode="after")
    def _one_subject(self) -> Self:
        if (self.parameter_set is None) == (self.run is None) or (self.run and self.version):
            raise FieldError("give a parameter_set, perhaps with its version, or a run")
        return self


def erase(service: Service, request: ErasureRequest, caller: str) -> dict[str, Any]:
    database, sets, hashes = service.database, service.parameter_sets, set()
    if name := request.parameter_set:
        versions = (
            [sets.version(name, request.version)]
            if request.version
            else sets.versions(name, None, 10**9)
        )
        records = []
        for version in (v for v in versions if v.details["personal"]):
            hashes.add(version.content_hash)
            users = runs.search(
                database, runs.RunFilter(parameter_set=f"{name}@{version.version}"), None, 10**9
            )
            records += [runs.get(database, user.id) for user in users]
    else:
        records = [runs.get(database, request.run or "")]
    for record in records:
        if record.status in runs.UNFINISHED:
            raise ConflictError(
                f"the run {record.id} is using the data: cancel it, or let it finish"
            )
        hashes |= runs.content_hashes(record.details)
    return erasures.erase(database, hashes, caller, request.model_dump())


def list_erasures(service: Service, before: str | None, limit: int) -> list[dict[str, Any]]:
    return erasures.search(service.database, before, limit)


def back_up(service: Service, path: Path) -> None:
    if not service.database.is_sqlite:
        raise InvalidRequestError("back up PostgreSQL with pg_dump; see docs/audit.md")
    if path.exists():
        raise ConflictError(f"{path} exists already")
    if not path.parent.is_dir():
        raise InvalidRequestError(f"there is no folder {path.parent}")
    service.database.copy_to(path)
