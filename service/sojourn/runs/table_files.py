"""Result tables to and from their stored bytes."""

import io
import json
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic_core import to_json

from sojourn.calculations.engine.tables import Column, FewRows, Labels, Table, from_records
from sojourn.store.contents import PARQUET, Reader
from sojourn.store.details import StoredTable


def load(read: Reader, entry: StoredTable) -> Table:
    content = read(entry.content_hash)
    if content.media_type == PARQUET:
        return from_arrow(from_parquet(content.data))
    return from_records(json.loads(content.data), entry.columns)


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
    buffer = io.BytesIO()
    rows = to_arrow(table)
    repeated = []
    for place, (name, column) in enumerate(table.columns.items()):
        if isinstance(column, Labels) and 2 * len(column.names) > len(table):
            rows = rows.set_column(place, name, rows[name].cast(pa.string()))
        elif isinstance(column, Labels):
            repeated.append(name)
    pq.write_table(rows, buffer, compression="zstd", store_schema=False, use_dictionary=repeated)
    return buffer.getvalue()


def json_rows(table: Table) -> bytes:
    """`to_json(table.records())` without its brackets, put together by column, which is faster."""
    if not len(table):
        return b""
    if isinstance(table, FewRows):
        return to_json(table.records())[1:-1]
    width = len(table.columns)
    cells = [b""] * (len(table) * width)
    for place, column in enumerate(table.columns.values()):
        cells[place::width] = _json_cells(column)
    fields = (to_json(name).replace(b"%", b"%%") + b":%b" for name in table.columns)
    row = b"{" + b",".join(fields) + b"}"
    return b",".join([row] * len(table)) % tuple(cells)


def _json_cells(column: Column) -> list[bytes]:
    if not isinstance(column, Labels):
        return to_json(column.tolist(), inf_nan_mode="null")[1:-1].split(b",")
    # A slice of a long table keeps all the names, and uses few.
    codes, names = column.in_order_of_use() if len(column.names) > len(column.codes) else column
    return list(np.array([to_json(name) for name in names], dtype=object)[codes].tolist())
