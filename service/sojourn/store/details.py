"""The part of a run's record that is kept as one JSON document."""

import json
from collections.abc import Mapping
from typing import Any, Self

from pydantic import ConfigDict

from sojourn.documents import Document, canonical
from sojourn.notices import Problem, RunWarning
from sojourn.store import shorthand


class VersionUsed(Document):
    name: str
    """The parameter set's name."""
    version: int
    """Counted from 1."""
    content_hash: str
    """SHA-256 of the content."""


class RunUsed(Document):
    id: str
    """The run whose model or table was used."""
    content_hash: str
    """SHA-256 of that model or table."""


class ApprovalUsed(Document):
    id: str
    """The approval."""
    parameter_set: str
    """The set that it is of."""
    date: str
    """For which it was the one in force."""


class PooledTable(Document):
    """A table's stand-in, in which the groups of few people are added together."""

    rows: int
    content_hash: str


class StoredTable(Document):
    name: str
    rows: int
    columns: list[tuple[str, str]]
    """Each one's name, and the name of its type."""
    keys: list[str]
    """The columns that identify a row."""
    values_hash: str
    """Of its values, whatever the file format."""
    content_hash: str
    pooled: PooledTable | None = None


class RunDetails(Document):
    """Only the fields that were given are stored, so a record keeps its bytes and its hash."""

    model_config = ConfigDict(extra="allow")  # a later release's bundle may hold more

    request: dict[str, Any] = {}
    """The resolved request's small fields."""
    request_parts: dict[str, str] = {}
    """The hash of each of its other fields."""
    input_parts: dict[str, str] = {}
    """For those that are stored with a mark of this run alone: their hashes without it."""
    parameter_sets: list[VersionUsed] = []
    approvals: list[ApprovalUsed] = []
    source_runs: list[RunUsed] = []
    libraries: dict[str, str] = {}
    warnings: list[RunWarning] = []
    tables: list[StoredTable] = []
    headline: dict[str, float] | None = None
    """Release 0.1.0 did not keep it."""
    personal: list[str] | None = None
    """The hashes of its contents that are about people. Release 0.1.0 did not keep them."""
    product: str | None = None
    """The hash of the model or table that it made."""
    endings: str | None = None
    """The hash of where its searches ended."""
    error: Problem | None = None
    cancelled_by: str | None = None

    @classmethod
    def from_stored(cls, text: str) -> Self:
        return cls.model_validate(json.loads(shorthand.expanded(text)))

    def document(self) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True)

    def stored(self) -> str:
        """One person's record is shortened, since there are millions."""
        text = canonical(self.document())
        return shorthand.shortened(text) if self.input_parts else text.decode()

    def changed(self, **fields: Any) -> Self:
        return self.model_copy(update=fields)

    @property
    def content_hashes(self) -> set[str]:
        """The contents that are the run's own."""
        tables = {table.content_hash for table in self.tables}
        pooled = {table.pooled.content_hash for table in self.tables if table.pooled}
        others = {own for own in (self.product, self.endings) if own}
        return {*self.request_parts.values(), *tables, *pooled, *others}


def terms_of(tags: Mapping[str, str], details: RunDetails) -> set[str]:
    """By which a run is indexed."""
    terms = set()
    for name, value in tags.items():
        terms |= {f"tag {name}", f"tag {name}:{value}"}
    for used in details.parameter_sets:
        terms |= {f"set {used.name}", f"set {used.name}@{used.version}"}
    return terms
