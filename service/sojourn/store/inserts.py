"""Several rows in one statement, since a round trip costs more than a row."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import sqlalchemy as sa


def insert_together(
    connection: sa.Connection, table: sa.Table, rows: Sequence[Mapping[str, Any]], clause: str = ""
) -> None:
    cells = {f"{name}{n}": cell for n, row in enumerate(rows) for name, cell in row.items()}
    connection.execute(_statement(table, len(rows), clause), cells)


@cache
def _statement(table: sa.Table, rows: int, clause: str) -> sa.TextClause:
    """SQLAlchemy would compile its own such statement anew each time."""
    names = table.c.keys()
    values = (f"({', '.join(f':{name}{n}' for name in names)})" for n in range(rows))
    text = f"INSERT INTO {table.name} ({', '.join(names)}) VALUES {', '.join(values)} {clause}"
    ids = [column for column in table.c if isinstance(column.type, sa.Uuid)]
    typed = (sa.bindparam(f"{own.name}{n}", type_=own.type) for own in ids for n in range(rows))
    return sa.text(text).bindparams(*typed)
