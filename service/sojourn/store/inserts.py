"""Several rows in one statement, since a round trip costs more than a row."""

import json
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import sqlalchemy as sa

_AS_JSON = 0
"""In place of a number of rows: they come as one document, so that one statement serves any."""
_MOST_BYTES_AS_JSON = 2**16


class Rows(NamedTuple):
    table: sa.Table
    rows: Sequence[Mapping[str, Any]]
    clause: str = ""
    """SQL that follows the values."""


def insert_together(connection: sa.Connection, *parts: Rows) -> None:
    """PostgreSQL fills several tables in one statement, in no set order."""
    filled = [part for part in parts if part.rows]
    if connection.dialect.name != "postgresql":
        for part in filled:
            connection.exec_driver_sql(_for_sqlite(part.table, part.clause), list(part.rows))
    elif any(len(part.rows) > 1 for part in filled) and all(map(_is_light, filled)):
        shapes = tuple((part.table, _AS_JSON, part.clause) for part in filled)
        documents = {part.table.name: _json(part.rows) for part in filled}
        connection.execute(_statement(shapes), documents)
    elif filled:
        shapes = tuple((part.table, len(part.rows), part.clause) for part in filled)
        connection.execute(_statement(shapes), _cells(*filled))


@cache
def _for_sqlite(table: sa.Table, clause: str) -> str:
    """SQLite holds an id without its hyphens."""
    cells = (
        f"replace(:{own.name}, '-', '')" if isinstance(own.type, sa.Uuid) else f":{own.name}"
        for own in table.c
    )
    names = ", ".join(table.c.keys())
    return f"INSERT INTO {table.name} ({names}) VALUES ({', '.join(cells)}) {clause}"


def _is_light(part: Rows) -> bool:
    return sum(len(row.get("data", b"")) for row in part.rows) < _MOST_BYTES_AS_JSON


def _json(rows: Sequence[Mapping[str, Any]]) -> str:
    return json.dumps(rows, default=lambda data: "\\x" + data.hex())


def _cells(*parts: Rows) -> dict[str, Any]:
    return {
        _cell(part.table, name, n): cell
        for part in parts
        for n, row in enumerate(part.rows)
        for name, cell in row.items()
    }


def _cell(table: sa.Table, column: str, row: int) -> str:
    return f"{table.name}_{column}{row}"


@lru_cache(maxsize=500)
def _statement(shapes: tuple[tuple[sa.Table, int, str], ...]) -> sa.TextClause:
    """SQLAlchemy would compile its own such statement anew each time."""
    *earlier, text = (_sql(*shape) for shape in shapes)
    if earlier:
        named = (f"part{n} AS ({own})" for n, own in enumerate(earlier))
        text = f"WITH {', '.join(named)} {text}"
    ids = (
        sa.bindparam(_cell(table, column.name, n), type_=column.type)
        for table, rows, _ in shapes
        for column in table.c
        if isinstance(column.type, sa.Uuid)
        for n in range(rows)
    )
    return sa.text(text).bindparams(*ids)


def _sql(table: sa.Table, rows: int, clause: str) -> str:
    names = table.c.keys()
    if rows == _AS_JSON:
        source = f"json_populate_recordset(NULL::{table.name}, CAST(:{table.name} AS json))"
        return f"INSERT INTO {table.name} SELECT * FROM {source} {clause}"
    values = (", ".join(f":{_cell(table, name, n)}" for name in names) for n in range(rows))
    return f"INSERT INTO {table.name} ({', '.join(names)}) VALUES ({'), ('.join(values)}) {clause}"
