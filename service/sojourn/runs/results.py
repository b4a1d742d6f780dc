"""How result tables are kept: as the JSON that is sent, or as Parquet where they are large."""

import io
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic_core import to_json

from sojourn.calculations.engine.report import Outcome
from sojourn.calculations.engine.small_groups import pooled
from sojourn.calculations.engine.tables import Column, Labels, Table, TableSpec, labels
from sojourn.documents import canonical, digest
from sojourn.errors import NotFoundError
from sojourn.limits import MOST_ROWS_INLINE
from sojourn.parameters.schema import listing
from sojourn.runs.service import Service
from sojourn.store.contents import JSON, PARQUET, Content, Reader
from sojourn.store.runs import RunRecord


def pack(
    specs: Sequence[TableSpec], outcome: Outcome
) -> tuple[list[dict[str, Any]], list[Content]]:
    """The record's entry for each table, and the contents that the entries name."""
    entries, items = [], []
    for spec in specs:
        table = outcome.tables[spec.name]
        # All empty tables share one content, which is never personal.
        shows_few = bool(spec.by_group and outcome.small_groups and len(table))
        items.append(_content(table, shows_few or (spec.personal and len(table) > 0)))
        entry = {
            "name": spec.name,
            "rows": len(table),
            "columns": [[name, kind.__name__] for name, kind in spec.types.items()],
            "keys": ["scenario", *spec.keys],
            "values_hash": table.digest(),
            "content_hash": items[-1].hash,
        }
        if shows_few:
            nameless = pooled(spec, table, outcome.small_groups)
            items.append(_content(nameless, personal=False))
            entry["pooled"] = {"rows": len(nameless), "content_hash": items[-1].hash}
        entries.append(entry)
    return entries, items


def _content(table: Table, personal: bool) -> Content:
    if len(table) <= MOST_ROWS_INLINE:
        return Content(to_json(table.records()), JSON, personal)
    return Content(to_parquet(table), PARQUET, personal)


def shown(service: Service, record: RunRecord) -> list[dict[str, Any]]:
    """The run's entries, with small groups pooled where their own rows cannot be read."""
    return [
        entry | entry["pooled"]
        if "pooled" in entry and not service.shows_people_of(entry["content_hash"])
        else entry
        for entry in record.details["tables"]
    ]


def result_hash(values_hashes: Mapping[str, str]) -> str:
    return digest(canonical(values_hashes))


def entry_of(service: Service, record: RunRecord, name: str) -> dict[str, Any]:
    entries: dict[str, dict[str, Any]] = {entry["name"]: entry for entry in shown(service, record)}
    if name not in entries:
        others = f"it has {listing(entries)}" if entries else f"its status is {record.status!r}"
        raise NotFoundError(f"the run has no table {name[:100]!r}; {others}")
    return entries[name]


def load(read: Reader, entry: Mapping[str, Any]) -> Table:
    content = read(entry["content_hash"])
    if content.media_type == PARQUET:
        stored = from_parquet(content.data)
        return from_arrow(stored)
    rows = json.loads(content.data)
    return Table(
        {
            name: labels([row[name] for row in rows])
            if kind == "str"
            else np.array([row[name] for row in rows], dtype=kind)
            for name, kind in entry["columns"]
        }
    )


def from_parquet(data: bytes) -> Any:
    return pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)


def from_arrow(rows: Any) -> Table:
    return Table({name: _column(rows[name]) for name in rows.column_names})


def _column(column: Any) -> Column:
    if not pa.types.is_string(column.type):
        return np.asarray(column.to_numpy())
    encoded = column.combine_chunks().dictionary_encode(null_encoding="encode")
    return Labels(encoded.indices.to_numpy(), encoded.dictionary.to_pylist())


def to_arrow(table: Table) -> Any:
    return pa.table(
        {
            name: _dictionary(column)
            if isinstance(column, Labels)
            else pa.array(column, from_pandas=True)
            for name, column in table.columns.items()
        }
    )


def _dictionary(column: Labels) -> Any:
    names = pa.array(column.names, pa.string())
    if names.null_count:  # Parquet and pandas want a null in the rows, not among the names
        return names.take(column.codes).dictionary_encode()
    return pa.DictionaryArray.from_arrays(column.codes, names)


def to_parquet(table: Table) -> bytes:
    buffer, rows, repeated = io.BytesIO(), to_arrow(table), []
    for place, (name, column) in enumerate(table.columns.items()):
        if isinstance(column, Labels) and 2 * len(column.names) > len(table):
            rows = rows.set_column(place, name, rows[name].cast(pa.string()))
        elif isinstance(column, Labels):
            repeated.append(name)
    pq.write_table(rows, buffer, compression="zstd", store_schema=False, use_dictionary=repeated)
    return buffer.getvalue()
