"""A page of a result table's rows, and the filters that choose among them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sojourn.calculations.engine.tables import Labels, Table, TableSpec
from sojourn.errors import InvalidRequestError
from sojourn.parameters.types.scenarios import BASE
from sojourn.presentation.rounding import Grid, as_typed, rounded
from sojourn.presentation.words import plain, words

_ROWS_IN_A_PAGE = 24
_MOST_CHOICES = 300
_NEAR = 5e-4  # a key is shown to three decimals


class Filter(NamedTuple):
    column: str
    choices: list[str] | None
    """None for a column of numbers, which takes two bounds."""


@dataclass(frozen=True)
class ShownTable:
    spec: TableSpec
    count: int
    """Of the rows that pass the filters."""
    grid: Grid | None = None
    """A page of them, unless they are about people or have been erased."""
    first: int = 0
    filters: tuple[Filter, ...] = ()
    given: Mapping[str, str] | None = None

    @property
    def earlier(self) -> int:
        return max(self.first - _ROWS_IN_A_PAGE, 0)

    @property
    def later(self) -> int:
        return self.first + len(self.grid.rows if self.grid else ())

    @property
    def has_intervals(self) -> bool:
        return bool(self.grid and any(name.endswith("lower") for name in self.grid.columns))

    @property
    def meanings(self) -> dict[str, str]:
        fields = {field.alias or name: field for name, field in self.spec.row.model_fields.items()}
        shown = (name for name in (self.grid.columns if self.grid else ()) if name != "scenario")
        return {words(name): plain(fields[name].description) for name in shown if name in fields}


def _filters(spec: TableSpec, table: Table) -> tuple[Filter, ...]:
    filters = []
    for name in ("scenario", *spec.keys):
        if not isinstance(column := table.columns[name], Labels):
            filters.append(Filter(name, None))
        elif 1 < len(names := column.in_order_of_use().names) <= _MOST_CHOICES:
            filters.append(Filter(name, [own for own in names if own]))
    return tuple(filters)


def _number(given: Mapping[str, str], name: str, default: float) -> float:
    try:
        number = float(as_typed(given[name])) if given.get(name) else default
    except ValueError:
        number = np.nan
    if np.isnan(number):
        raise InvalidRequestError(f"{given[name][:50]!r} is not a number", f"/query/{name}")
    return number


def page_of(spec: TableSpec, table: Table, given: Mapping[str, str]) -> ShownTable:
    """`given` has `is.<column>`, `from.<column>` and `to.<column>`, and the `first` row wanted."""
    filters, keep = _filters(spec, table), np.ones(len(table), dtype=bool)
    for name, _ in filters:
        if not isinstance(column := table.columns[name], Labels):
            keep &= ~(column < _number(given, f"from.{name}", -np.inf) - _NEAR)
            keep &= ~(column > _number(given, f"to.{name}", np.inf) + _NEAR)
        elif wanted := given.get(f"is.{name}"):
            keep &= np.array([own == wanted for own in column.names])[column.codes]
    rows = np.flatnonzero(keep)
    first = int(np.clip(_number(given, "first", 0), 0, max(len(rows) - 1, 0)))
    grid = rounded(spec, table, rows[first : first + _ROWS_IN_A_PAGE])
    if len(table.of_scenario(BASE)) == len(table):
        grid = Grid(grid.columns[1:], [row[1:] for row in grid.rows], grid.numeric[1:])
    return ShownTable(spec, len(rows), grid, first, filters, given)
