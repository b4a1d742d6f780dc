"""The table that answers a run's question, laid out as people read it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sojourn.calculations.engine.charts import Layout
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.tables import Table, TableSpec
from sojourn.parameters.types.scenarios import BASE
from sojourn.presentation.rounding import Grid, Rounding, roundings
from sojourn.presentation.words import words

_MOST_DOWN = 500
_MOST_ACROSS = 24
_MOST_READ = 50_000


class Leading(NamedTuple):
    title: str
    grid: Grid
    values: list[list[Any]]
    """Of the grid's cells, not rounded."""
    rounding: Rounding
    is_cut: bool


def _laid_out(layout: Layout, spec: TableSpec, table: Table) -> Leading:
    ways, cells = roundings(spec, table), dict[Any, dict[Any, Any]]()
    for row in table.take(slice(_MOST_READ)).records():
        cells.setdefault(row[layout.down], {})[row[layout.across]] = row[layout.value]
    across = list(dict.fromkeys(key for row in cells.values() for key in row))[:_MOST_ACROSS]
    values = [[key, *map(row.get, across)] for key, row in list(cells.items())[:_MOST_DOWN]]
    rows = [[ways[layout.down](key), *map(ways[layout.value], rest)] for key, *rest in values]
    headings = [words(layout.down), *map(ways[layout.across], across)]
    if across == [BASE]:
        headings[1] = words(layout.value)
    numeric = [spec.types[layout.down] is not str] + [True] * len(across)
    is_cut = len(values) * len(across) < len(table)
    return Leading(
        layout.title, Grid(headings, rows, numeric, headings), values, ways[layout.value], is_cut
    )


def leading(calculation: Calculation[Any], tables: Mapping[str, Table]) -> Leading | None:
    for layout in calculation.leading:
        if (table := tables.get(layout.table)) is not None:
            rows = table if layout.across == "scenario" else table.of_scenario(BASE)
            if len(rows):
                own = _laid_out(layout, calculation.table(layout.table), rows)
                return own if len(rows) == len(table) else own._replace(title=f"{own.title}: base")
    return None
