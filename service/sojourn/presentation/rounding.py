"""Figures rounded by column and by meaning. Files and the API keep every digit."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import floor, log10
from typing import Any

import numpy as np

from sojourn.calculations.engine.tables import Labels, Meaning, Table, TableSpec
from sojourn.presentation.words import words

_NOISE = 1e-9
"""A figure this small, beside what it was computed from, is rounding error."""
_MOST_DECIMALS = 6
_LARGEST_PLAIN = 1e15


@dataclass(frozen=True)
class Rounding:
    """How every figure of one column is written."""

    decimals: int = 0
    meaning: Meaning | None = None
    noise: float = 0.0

    def __call__(self, value: Any) -> str:
        if value is None or isinstance(value, str):
            return value or ""
        if isinstance(value, bool):
            return "yes" if value else "no"
        if self.meaning is Meaning.GIVEN:
            return f"{round(value, 3):z.10g}"
        if abs(value) <= self.noise:
            value = 0
        if self.meaning is Meaning.PERCENT:
            return f"{value:z,.{self.decimals}%}"
        lost = self.meaning is None and 0 < abs(value) < 10.0 ** (1 - _MOST_DECIMALS)
        if lost or abs(value) >= _LARGEST_PLAIN:
            return f"{value:.2e}"
        return f"{value:z,.{self.decimals}f}"

    def signed(self, change: float) -> str:
        text = self(change)
        return f"+{text}" if change > 0 and text != self(0) else text

    @property
    def in_excel(self) -> str:
        places = "." + "0" * self.decimals if self.decimals else ""
        if self.meaning is Meaning.GIVEN:
            return "General"
        return f"0{places}%" if self.meaning is Meaning.PERCENT else f"#,##0{places}"


def rounding_of(
    values: Iterable[float], meaning: Meaning | None = None, scale: float = 0
) -> Rounding:
    """`scale` is the size of what was subtracted to give the values, if anything was."""
    sizes = np.abs(np.asarray(values, dtype=float))
    sizes = sizes[np.isfinite(sizes)]
    largest = max(float(sizes.max(initial=0)), scale)
    noise = _NOISE * largest if meaning or scale else 0.0
    if meaning is Meaning.YEARS:
        decimals = max(2, min(_decimals_for(largest, 2), 4)) if not scale else 2
    elif meaning is Meaning.PERCENT:
        shown = float(sizes[sizes > _NOISE].max(initial=0))
        decimals = max(1, min(_decimals_for(100 * shown, 2), 4))
    elif meaning is Meaning.MONEY:
        decimals = 0 if largest >= 10_000 else 2 if largest >= 100 else _decimals_for(largest, 5)
    elif meaning is Meaning.CENTS:
        decimals, noise = 2, 0.0
    elif meaning is Meaning.PEOPLE:
        decimals = _decimals_for(largest, 4)
    else:
        smallest = float(sizes[sizes > noise].min(initial=largest))
        # The smallest keeps three figures, as long as the largest has no more than eight.
        wanted = min(_decimals_for(smallest, 3), _decimals_for(largest, 8))
        decimals = max(_decimals_for(largest, 6 if largest >= 10 else 4), wanted)
    return Rounding(decimals, meaning, noise)


def _decimals_for(size: float, figures: int) -> int:
    return min(max(figures - 1 - floor(log10(size)), 0), _MOST_DECIMALS) if size else 0


def roundings(spec: TableSpec, table: Table) -> dict[str, Rounding]:
    found = {}
    for name, column in table.columns.items():
        meaning = spec.meanings.get(name)
        if isinstance(column, Labels) or column.dtype.kind != "f":
            found[name] = Rounding(0, meaning)
        else:
            found[name] = rounding_of(column, meaning, _scale(spec, table, name))
    return found


def _scale(spec: TableSpec, table: Table, name: str) -> float:
    if name not in spec.residuals:
        return 0.0
    sized_by = spec.residuals[name]
    if sized_by is None or sized_by not in table.columns:
        return 1.0
    return float(np.abs(np.nan_to_num(np.asarray(table.columns[sized_by]))).max(initial=0))


@dataclass(frozen=True)
class Grid:
    """Rows of text under their columns' names."""

    columns: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    headings: list[str] | None = None
    """Where they are not the columns' names in plain words."""

    @property
    def labels(self) -> list[str]:
        return self.headings or [words(name) for name in self.columns]


def rounded(spec: TableSpec, table: Table, places: Any = slice(None)) -> Grid:
    """Some of its rows. Keys come first, and an interval's ends follow their estimate."""
    shown = [name for name in table.columns if name in spec.types or not spec.grouped]
    order = sorted(shown, key=lambda name: name not in ("scenario", *spec.keys))
    for estimate, ends in spec.interval_ends.items():
        if ends[0] in order:
            order = [name for name in order if name not in ends]
            place = order.index(estimate) + 1
            order[place:place] = ends
    ways = roundings(spec, table)
    rows = [[ways[name](row[name]) for name in order] for row in table.take(places).records()]
    return Grid(order, rows, [not isinstance(table.columns[name], Labels) for name in order])


def as_given(value: Any) -> str:
    """An assumption, with every digit that a person would have typed."""
    if value is None or isinstance(value, str | bool):
        return Rounding()(value)
    if isinstance(value, int | float):
        return f"{value:z,.12g}" if abs(value) >= 10_000 else f"{value:z.10g}"
    if isinstance(value, Mapping):
        return ", ".join(f"{key}: {as_given(item)}" for key, item in value.items())
    return ", ".join(map(as_given, value))


def given_grid(rows: Sequence[Mapping[str, Any]]) -> Grid:
    columns = list(dict.fromkeys(name for row in rows for name in row if row[name] is not None))
    numeric = [any(isinstance(row.get(name), int | float) for row in rows) for name in columns]
    return Grid(columns, [[as_given(row.get(name)) for name in columns] for row in rows], numeric)


def as_typed(text: str) -> str:
    """A person's `60,000` or `4%` as a plain number. Anything else is left as it is."""
    text = text.strip()
    if re.fullmatch(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?%?", text):
        text = text.replace(",", "")
    return text.removesuffix("%").rstrip() + "e-2" if text.endswith("%") else text
