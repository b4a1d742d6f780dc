"""Erasing personal data."""

from functools import partial
from typing import Annotated, Self

from pydantic import Field, model_validator

from sojourn.calculations.registry import CALCULATIONS
from sojourn.documents import Document, Timestamp
from sojourn.errors import ConflictError, RetiredError
from sojourn.parameters.kit.references import SET_NAME
from sojourn.parameters.kit.schema import FieldError, Schema, Text
from sojourn.runs import people
from sojourn.runs.service import Service
from sojourn.store import erasures, parameter_sets, runs
from sojourn.store.search import RunFilter, search


class ErasureRequest(Schema):
    parameter_set: Annotated[str, Field(pattern=SET_NAME)] | None = None
    """A set of people's rows. The per-person results of the runs that used it go too."""
    version: Annotated[int, Field(ge=1, lt=10**9)] | None = None
    """Only this version of it. Default: all."""
    run: Annotated[str, Field(max_length=100)] | None = None
    """Or a run, whose inline rows about people and per-person results are erased."""
    whole: bool | None = None
    """Whether the run's record goes too, with its inputs, results, label and tags. Default: only
    for a run of one policy, which has no rows about people."""
    reason: Text
    """Why. It is kept for ever, so it must name nobody."""

    @model_validator(mode="after")
    def _one_subject(self) -> Self:
        if (self.parameter_set is None) == (self.run is None) or (self.run and self.version):
            raise FieldError("give a parameter_set, perhaps with its version, or a run")
        if self.whole and not self.run:
            raise FieldError("is for a run", "whole")
        return self


class Erasure(Document):
    id: str
    """The erasure's id."""
    created_at: Timestamp
    """When it was made, in UTC."""
    created_by: str
    """Who made it."""
    parameter_set: str | None
    """The set whose rows were erased."""
    version: int | None
    """Its version; null for all."""
    run: str | None
    """Or the run whose rows were erased."""
    whole: bool = False
    """Whether that run's record was erased too."""
    reason: str
    """As given."""
    content_hashes: list[str]
    """The hashes of what was deleted."""


def erase(service: Service, request: ErasureRequest, caller: str) -> Erasure:
    """Equal rows are stored once, so they go under every name, with every run's results."""
    find = partial(_contents_of, service, request)
    try:
        record = runs.get(service.database, request.run) if request.run else None
    except RetiredError:
        service.database.purge_log()  # which an earlier try may not have been able to do
        raise
    is_one_policy = record and "policy" in CALCULATIONS[record.kind].request.model_fields
    whole = record if (is_one_policy if request.whole is None else request.whole) else None
    details = request.model_dump() | {"whole": bool(whole), "run": record and record.id}
    return Erasure(**erasures.erase(service.database, find, caller, details, whole))


def _contents_of(service: Service, request: ErasureRequest) -> tuple[set[str], set[str]]:
    """All those of the subject and of the runs that used it, and those that must be personal."""
    database = service.database
    sets = service.parameter_sets
    personal = set()
    if name := request.parameter_set:
        versions = (
            [sets.version(name, request.version)]
            if request.version
            else sets.versions(name, None, 10**9)
        )
        personal = {version.content_hash for version in versions if version.details["personal"]}
        records = [
            runs.get(database, user.id)
            for copy in parameter_sets.with_content(database, personal)
            for user in search(
                database, RunFilter(parameter_set=f"{copy.name}@{copy.version}"), None, 10**9
            )
        ]
    else:
        records = [runs.get(database, request.run or "")]
    hashes = set(personal)
    for record in records:
        if record.unfinished:
            raise ConflictError(
                f"the run {record.id} is using the data: cancel it, or let it finish"
            )
        hashes |= record.details.content_hashes
        personal |= {own for own, mark in people.marks(record.kind, record.details).items() if mark}
    return hashes, personal


def list_erasures(service: Service, before: str | None, limit: int) -> list[Erasure]:
    return [Erasure(**own) for own in erasures.search(service.database, before, limit)]
