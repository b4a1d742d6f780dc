"""The few named numbers that stand for a run, and the sentence that says them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import isclose, isfinite
from string import Formatter
from typing import Any

import numpy as np

from sojourn.calculations.engine.tables import FewRows, Labels, Meaning, Table

Pick = Callable[[Table], Any]
"""Chooses rows of one scenario's table, by their places or by a mask."""


def first_row(rows: Table) -> Any:
    return [0]


def last_row(rows: Table) -> Any:
    return [-1]


def where_first(column: str) -> Pick:
    return lambda rows: rows.columns[column] == np.asarray(rows.columns[column])[0]


def where_last(column: str) -> Pick:
    return lambda rows: rows.columns[column] == np.asarray(rows.columns[column])[-1]


@dataclass(frozen=True)
class Named:
    """Picks the row that has a name in a column."""

    column: str
    name: str

    def __call__(self, rows: Table) -> Any:
        texts = rows.columns[self.column]
        assert isinstance(texts, Labels)
        return texts.codes == (texts.names.index(self.name) if self.name in texts.names else -1)


@dataclass(frozen=True)
class Figure:
    """A column's value in the rows picked, added up. One of text is for the sentence alone."""

    name: str
    table: str
    column: str
    pick: Pick = first_row
    meaning: Meaning | None = None
    """Where the rows picked have one that the whole column lacks."""
    label: str | None = None
    """Its heading, with `{names}` of figures. Default: its name in plain words."""
    bounded_in: str | None = None
    """Where it is a sum: a table whose first row has it whole, with its interval."""

    def value(self, rows: Table) -> Any:
        if isinstance(rows, FewRows) and isinstance(self.pick, Named):
            named = zip(rows.cells[self.pick.column], rows.cells[self.column], strict=True)
            return dict(named).get(self.pick.name)
        if not len(rows) or self.column not in rows.columns:
            return None
        column = rows.columns[self.column]
        picked = self.pick(rows)
        if not np.size(np.arange(len(rows))[picked]):
            return None
        if isinstance(column, Labels):
            return column.names[column.codes[picked][0]]
        total = float(column[picked].sum()) + 0.0
        return total if isfinite(total) else None


def figures(table: str, *columns: str, pick: Pick = first_row) -> tuple[Figure, ...]:
    """Named as their columns are."""
    return tuple(Figure(column, table, column, pick) for column in columns)


@dataclass(frozen=True)
class Clause:
    """A part of the sentence, said only where two figures are equal, or where they differ."""

    text: str
    same: tuple[str, str] | None = None
    different: tuple[str, str] | None = None

    def is_said(self, values: Mapping[str, Any]) -> bool:
        needed = {name for _, name, _, _ in Formatter().parse(self.text) if name}
        if not needed <= values.keys():
            return False
        if self.same:
            return isclose(*(values[name] for name in self.same))
        return not self.different or not isclose(*(values[name] for name in self.different))


YEARS_BY_STATE = (
    "At {age}: {life_expectancy} years",
    Clause(
        ", {first_state_years} of them {state}", different=("first_state_years", "life_expectancy")
    ),
)


@dataclass(frozen=True)
class Headline:
    """Stored runs of release 0.1.0 are indexed, and verified, by what this gives of their tables.
    A change to a figure therefore needs a migration."""

    figures: tuple[Figure, ...]
    """Of two with one name, the first that has a value counts."""
    clauses: tuple[str | Clause, ...]
    """The sentence, with `{names}` of figures. A clause is left out where one is missing."""
    given: tuple[str, ...] = ()
    """The request's fields that the sentence names too."""

    @cached_property
    def tables(self) -> set[str]:
        return {figure.table for figure in self.figures}

    def repeated(self, values: Mapping[str, Any]) -> set[str]:
        """The figures that only say again what another does, as the years alive do."""
        pairs = (c.different for c in self.clauses if isinstance(c, Clause) and c.different)
        known = ((own, other) for own, other in pairs if own in values and other in values)
        return {own for own, other in known if isclose(values[own], values[other])}

    def values(self, tables: Mapping[str, Table], scenario: str) -> dict[str, Any]:
        own = {name: tables[name].of_scenario(scenario) for name in self.tables & tables.keys()}
        found: dict[str, Any] = {}
        for figure in self.figures:
            if figure.table in own and figure.name not in found:
                value = figure.value(own[figure.table])
                if value is not None:
                    found[figure.name] = value
        return found

    def numbers(self, tables: Mapping[str, Table], scenario: str) -> dict[str, float]:
        values = self.values(tables, scenario).items()
        return {name: value for name, value in values if not isinstance(value, str)}
