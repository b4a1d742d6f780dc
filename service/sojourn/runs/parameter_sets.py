"""Saving, loading and describing parameter sets."""

import io
import json
import re
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Annotated, Any

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import Field

from sojourn.documents import Document, Timestamp, canonical
from sojourn.errors import InvalidRequestError
from sojourn.limits import MOST_ROWS_INLINE
from sojourn.parameters import builtin
from sojourn.parameters.catalogue import DATASETS, TYPES, Content
from sojourn.parameters.kit.references import SET_NAME, Referable
from sojourn.parameters.kit.schema import Parameter, Schema, listing
from sojourn.parameters.types.datasets import Dataset
from sojourn.store import contents, parameter_sets
from sojourn.store.database import Database
from sojourn.store.details import VersionUsed
from sojourn.store.parameter_sets import Version


class OriginalFile(Document):
    name: str | None
    """As it was uploaded."""
    hash: str
    """SHA-256 of its bytes."""
    bytes: int
    """Its size."""


class ParameterSetVersion(VersionUsed):
    type: str
    """The content's type."""
    created_at: Timestamp
    """When this version was saved, in UTC."""
    created_by: str
    """Who saved it."""
    source: str | None
    """The content's source and credit."""
    age_basis: str | None
    """How it counts ages, if it says."""
    rows: int | None
    """Its number of rows, if it is a table."""
    personal: bool
    """Whether its rows are about individual people."""
    file: OriginalFile | None
    """The file that it was read from."""
    reading: dict[str, Any] | None
    """How that file was read: its format, its columns, and the lines passed over."""


class ParameterSet(ParameterSetVersion):
    content: dict[str, Any] | None
    """The content, without fields that are at their defaults; null above 20,000 rows, or once
    erased."""


class NewParameterSet(Schema):
    name: Annotated[str, Field(pattern=SET_NAME)]
    """Letters, digits, `.`, `_` and `-`. Names that start with `builtin.` are reserved."""
    content: Annotated[Content, Referable()]
    """The model, table or product, or a reference such as `{"run": id}`. References are replaced by
    what they stand for."""


_MANY_ROWS = 100_000


def require_free(name: str) -> None:
    if not re.fullmatch(SET_NAME, name):
        raise InvalidRequestError("a name is up to 100 letters, digits, '.', '_' and '-'", "/name")
    if name.lower().startswith(builtin.PREFIX):
        raise InvalidRequestError(f"names that start with {builtin.PREFIX!r} are reserved", "/name")


def _fields(parameter: Parameter, *without: str) -> dict[str, Any]:
    """Defaults are left out, so that the hash does not change when a field is added."""
    return parameter.model_dump(mode="json", exclude_defaults=True, exclude=set(without))


def as_content(parameter: Parameter) -> contents.Content:
    if not isinstance(parameter, Dataset):
        return contents.Content(canonical(_fields(parameter)), personal=parameter.personal)
    table = pa.Table.from_pandas(parameter.frame, preserve_index=False).combine_chunks()
    buffer = io.BytesIO()
    about = {"sojourn": canonical(_fields(parameter, "rows"))}
    # Trying a dictionary on a million ids or ages takes longer than writing them.
    coded = len(table) <= _MANY_ROWS or [
        name
        for name, cells in parameter.frame.head(1_000).items()
        if name in parameter.dates or cells.nunique() < 100
    ]
    pq.write_table(
        table.replace_schema_metadata(about), buffer, compression="zstd", use_dictionary=coded
    )
    return contents.Content(buffer.getvalue(), contents.PARQUET, personal=True)


def from_content(content: contents.Content) -> Parameter:
    if content.media_type == contents.JSON:
        return builtin.open_content(json.loads(content.data))
    fields = json.loads(pq.read_schema(pa.BufferReader(content.data)).metadata[b"sojourn"])
    return DATASETS[fields["type"]].stored(partial(_opened, content.data), fields)


def _opened(data: bytes, as_categories: bool) -> Any:
    names = pq.read_schema(pa.BufferReader(data)).names
    coded = [name for name in names if name != "id"] if as_categories else None
    table = pq.ParquetFile(pa.BufferReader(data), read_dictionary=coded).read(use_threads=False)
    frame = table.to_pandas(split_blocks=True, self_destruct=True, use_threads=False)
    if not as_categories:  # which leave little to give back
        pa.default_memory_pool().release_unused()
    return frame


def summary_of(parameter: Parameter) -> dict[str, Any]:
    rows = parameter.frame if isinstance(parameter, Dataset) else getattr(parameter, "rows", None)
    return {
        "type": parameter.model_dump(include={"type"})["type"],
        "source": parameter.source,
        "age_basis": getattr(parameter, "age_basis", None),
        "rows": None if rows is None else len(rows),
        "personal": parameter.personal,
    }


def document_of(parameter: Parameter) -> dict[str, Any] | None:
    """The content as JSON, unless it has too many rows to send."""
    if (summary_of(parameter)["rows"] or 0) > MOST_ROWS_INLINE:
        return None
    rows = {"rows": parameter.row_documents()} if isinstance(parameter, Dataset) else {}
    return _fields(parameter) | rows


class ParameterSets:
    def __init__(self, database: Database):
        self._database = database
        self._pinned = lru_cache(maxsize=256)(partial(parameter_sets.get, database))
        self._compiled = lru_cache(maxsize=32)(self._referred)

    def save(
        self, name: str, parameter: Parameter, created_by: str, origin: Mapping[str, Any] = {}
    ) -> Version:
        require_free(name)
        return self._append(name, parameter, created_by, origin)

    def add_builtins(self) -> None:
        stored = parameter_sets.names_from(self._database, builtin.PREFIX)
        for name in sorted(set(builtin.names()) - stored):
            self._append(name, builtin.load(name), "sojourn", {})

    def _append(
        self, name: str, parameter: Parameter, created_by: str, origin: Mapping[str, Any]
    ) -> Version:
        content = as_content(parameter)
        details = {**summary_of(parameter), **origin}
        return parameter_sets.append(
            self._database, name, details.pop("type"), content.hash, [content], created_by, details
        )

    def version(self, name: str, number: int | None = None) -> Version:
        return self._pinned(name, number) if number else parameter_sets.get(self._database, name)

    def versions(self, name: str, below: int | None, limit: int) -> list[Version]:
        self.version(name)
        return parameter_sets.versions(self._database, name, below, limit)

    def latest(self, kind: str | None, after: str | None, limit: int) -> list[Version]:
        if kind and kind not in TYPES:
            raise InvalidRequestError(f"must be one of {listing(TYPES, 50)}", "/query/type")
        return parameter_sets.latest_versions(self._database, kind, after, limit)

    def load(
        self, content_hash: str, key: str, reference: str, personal: bool = False
    ) -> Parameter:
        """The compiled object, which is written back as the reference `{key: reference}`.

        People's rows are never cached, so that an erasure takes effect in every process at once.
        """
        return (self._referred if personal else self._compiled)(content_hash, key, reference)

    def _referred(self, content_hash: str, key: str, reference: str) -> Parameter:
        parameter = from_content(contents.read(self._database, content_hash))
        parameter.known_as({key: reference})
        return parameter


def describe(version: Version) -> ParameterSetVersion:
    without_a_file = {"file": None, "reading": None}
    return ParameterSetVersion.model_validate(vars(version) | without_a_file | version.details)
