"""Two runs side by side."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.tables import TableSpec
from sojourn.presentation.answers import change_in_words, figure_roundings
from sojourn.presentation.basis import WITHIN
from sojourn.presentation.rounding import Grid, as_given, rounding_of
from sojourn.presentation.words import words

_MOST_CHANGES = 12


class Cell(Protocol):
    """A value that differs between the runs."""

    @property
    def row(self) -> Mapping[str, Any]: ...
    @property
    def column(self) -> str: ...
    @property
    def value(self) -> Any: ...
    @property
    def other(self) -> Any: ...
    @property
    def difference(self) -> float | None: ...


def headlines_grid(
    calculation: Calculation[Any], first: Mapping[str, float], second: Mapping[str, float]
) -> Grid:
    ways = figure_roundings(calculation, first, second)
    rows = []
    for name in {**first, **second}:
        in_both = name in first and name in second
        change = change_in_words(first[name], second[name], ways[name]) if in_both else ""
        rows.append([words(name), *(ways[name](own.get(name)) for own in (first, second)), change])
    return Grid(["figure", "first", "second", "change"], rows, [False, True, True, True])


def cells_grid(spec: TableSpec, cells: Sequence[Cell]) -> Grid:
    keys = list(cells[0].row)
    rows = []
    for cell in cells:
        pair, change = (cell.value, cell.other), ""
        texts = [as_given(value) for value in pair]
        if cell.difference is not None and not isinstance(pair[0], bool):
            rounding = rounding_of(pair, spec.meanings.get(cell.column))
            texts = [rounding(value) for value in pair]
            change = change_in_words(*pair, rounding)
            if texts[0] == texts[1]:
                change = f"{cell.difference:+.1e}"
        rows.append([*map(as_given, cell.row.values()), words(cell.column), *texts, change])
    numeric = [False] * (len(keys) + 1) + [True] * 3
    return Grid([*keys, "column", "first", "second", "change"], rows, numeric)


def inputs_grid(
    first: Mapping[str, str], second: Mapping[str, str], *, most: int = _MOST_CHANGES
) -> Grid:
    """From each request's lines. Of a field with many changes, the first few are given."""
    by_field: dict[str, list[list[str]]] = {}
    for name in {**first, **second}:
        if first.get(name) != second.get(name):
            row = [name, first.get(name, ""), second.get(name, "")]
            by_field.setdefault(name.partition(WITHIN)[0], []).append(row)
    rows = []
    for name, own in by_field.items():
        rows += own[:most]
        if len(own) > most:
            rows.append([f"{name}: {len(own) - most:,} more changes", "", ""])
    return Grid(["setting", "first", "second"], rows, [False] * 3)
