"""The index of runs by their headline figures."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import sqlalchemy as sa

from sojourn.errors import SojournError
from sojourn.store import contents
from sojourn.store.database import Database
from sojourn.store.details import RunDetails
from sojourn.store.tables import run_headlines

FromTables = Callable[[str, RunDetails, contents.Reader], dict[str, float]]
"""From a run's kind and details, for a record that does not hold its headline."""

OfRecord = Callable[[sa.Connection, str, str], dict[str, float]]
"""From a run's kind, and its details as they are stored."""


def of_runs(database: Database, ids: Sequence[str], names: Collection[str]) -> dict[str, Any]:
    """By run. `names` are those to look for."""
    found: dict[str, dict[str, float]] = defaultdict(dict)
    own = run_headlines.c.name.in_(names) & run_headlines.c.run_id.in_(ids)
    with database.reading() as connection:
        for name, run_id, value in connection.execute(run_headlines.select().where(own)):
            found[run_id][name] = value
    return found


def reading_with(from_tables: FromTables) -> OfRecord:
    def headline_of(connection: sa.Connection, kind: str, stored: str) -> dict[str, float]:
        try:
            details = RunDetails.from_stored(stored)
            if details.headline is not None:
                return details.headline
            return from_tables(kind, details, partial(contents.read_on, connection))
        except (SojournError, ValueError, LookupError, TypeError):
            return {}  # it is damaged, which `audit verify` reports

    return headline_of
