"""Several rows in one statement, since a round trip costs more than a row."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import sqlalchemy as sa


class Rows(NamedTuple):
    table: sa.Table
    rows: Sequence[Mapping[str, Any]]
    clause: str = ""
    """SQL that follows the values."""


def insert_together(connection: sa.Connection, *parts: Rows) -> None:
    """PostgreSQL fills several tables in one statement, in no set order."""
    filled = [part for part in parts if part.rows]
    if connection.dialect.name == "postgresql" and filled:
        _insert(connection, filled)
    else:
        for part in filled:
            _insert(connection, [part])


def _insert(connection: sa.Connection, parts: Sequence[Rows]) -> None:
    cells = {
        _cell(part.table, name, n): cell
        for part in parts
        for n, row in enumerate(part.rows)
        for name, cell in row.items()
    }
    shapes = tuple((part.table, len(part.rows), part.clause) for part in parts)
    connection.execute(_statement(shapes), cells)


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
    values = (", ".join(f":{_cell(table, name, n)}" for name in names) for n in range(rows))
    return f"INSERT INTO {table.name} ({', '.join(names)}) VALUES ({'), ('.join(values)}) {clause}"
