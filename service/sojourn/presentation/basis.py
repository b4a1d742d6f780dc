"""A request in plain words: in parts that make a report's basis, or as a line for each value."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import BaseModel

from sojourn.parameters.kit.marks import Holds
from sojourn.parameters.kit.references import is_reference
from sojourn.presentation.fields import Kind, Kinds, applies, fields_of, kind_of, title_of
from sojourn.presentation.rounding import Grid, as_given
from sojourn.presentation.words import words

Line = tuple[str, str]
Opener = Callable[[dict[str, Any]], Mapping[str, Any] | None]
"""From a reference to what it stands for, or None where that cannot be shown."""

WITHIN = " \N{SINGLE RIGHT-POINTING ANGLE QUOTATION MARK} "
_ELSEWHERE = ("label", "tags", "outputs", "source_warnings")  # a report has other places for these
_LONGEST_CELL = 200
_MOST_ACROSS = 8


@dataclass
class Part:
    title: str
    lines: list[Line] = field(default_factory=list)
    grid: Grid | None = None
    left_out: int = 0
    """Rows beyond those of the grid."""


def _is_empty(value: Any) -> bool:
    return value is None or value in ([], {})


def _inner(kinds: Kinds, name: str, holder: Mapping[str, Any]) -> Kinds:
    """Those of an object's field. In a patch, the object may not say its type."""
    own = kind_of(kinds, holder)
    for kind in [own, *kinds] if own else kinds:
        if kind.shape and name in fields_of(kind.shape):
            return fields_of(kind.shape)[name].kinds
    return own.items if own else ()


class Wording:
    """Of one calculation's requests."""

    def __init__(self, request: type[BaseModel], opened: Opener, most_rows: int):
        self._request = request
        self._opened = opened
        self._most_rows = most_rows

    def text(self, kinds: Kinds, value: Any) -> str:
        kind = kind_of(kinds, value) or Kind("text")
        if is_reference(value):
            name = value.get("ref") or f"the run {value['run']}"
            return f"{name}, at {as_given(own)}" if (own := value.get("covariates")) else name
        if isinstance(value, list):
            between = "; " if any(isinstance(item, dict | list) for item in value) else ", "
            return between.join(self.text(kind.items, item) for item in value)
        if isinstance(value, dict):
            lines = self.lines(kinds, value, with_defaults=False)
            return ", ".join(f"{name}: {text}" for name, text in lines)
        if kind.form == "choice" and isinstance(value, str):
            return value.replace("_", " ")
        if kind.holds is Holds.PERCENT and value is not None:
            return f"{100 * value:z,.10g}%"
        return as_given(value)

    def lines(
        self, kinds: Kinds, value: Any, path: tuple[str, ...] = (), with_defaults: bool = True
    ) -> Iterator[Line]:
        """Each value, under the names that lead to it."""
        kind = kind_of(kinds, value)
        if kind and kind.form == "patch":
            patched = self._patched(kind)
            yield from self._patch_lines(patched, value, path)
        elif isinstance(value, dict) and not is_reference(value):
            own = fields_of(kind.shape) if kind and kind.shape else {}
            ordered = dict.fromkeys(own) | value
            for name, item in ordered.items():
                is_default = name in own and item == own[name].default and not with_defaults
                if not (_is_empty(item) or is_default):
                    label = words(name) if own else name
                    inner = _inner(kinds, name, value)
                    yield from self.lines(inner, item, (*path, label), with_defaults)
        elif (
            kind
            and isinstance(value, list)
            and value
            and all(isinstance(item, dict) for item in value)
        ):
            for place, item in enumerate(value):
                own_path = (*path, _name(item, place))
                if "name" in item:
                    yield from self.lines(
                        kind.items, item | {"name": None}, own_path, with_defaults
                    )
                else:
                    yield WITHIN.join(own_path), self.text(kind.items, item)
        else:
            yield WITHIN.join(path), self.text(kinds, value)

    def _patched(self, patch: Kind) -> Kinds:
        if patch.holds is Holds.PRODUCT_PATCH:
            return fields_of(self._request)["product"].kinds
        return [Kind("object", shape=self._request)]

    def _patch_lines(self, kinds: Kinds, patch: Any, path: tuple[str, ...]) -> Iterator[Line]:
        kind = kind_of(kinds, patch)
        is_named = isinstance(patch, list) and all(
            isinstance(i, dict) and "name" in i for i in patch
        )
        if patch is None:
            yield WITHIN.join(path), "removed"
        elif isinstance(patch, dict) and not is_reference(patch):
            for name, item in patch.items():
                label = name if kind and kind.form == "map" else words(name)
                yield from self._patch_lines(_inner(kinds, name, patch), item, (*path, label))
        elif kind and patch and is_named:
            for item in patch:
                rest = {name: own for name, own in item.items() if name != "name"}
                yield from self._patch_lines(kind.items, rest, (*path, item["name"]))
        else:
            yield WITHIN.join(path), self.text(kinds, patch) or "none"

    def all_lines(self, request: Mapping[str, Any]) -> dict[str, str]:
        own = {name: value for name, value in request.items() if name not in ("label", "tags")}
        return dict(self.lines([Kind("object", shape=self._request)], own))

    def parts(self, request: Mapping[str, Any], title: str = "") -> list[Part]:
        found = list(self._of_object(title, self._request, request, Part(title)))
        return [part for part in found if part.lines or part.grid]

    def _of_object(
        self, title: str, shape: type[BaseModel], document: Mapping[str, Any], first: Part
    ) -> Iterator[Part]:
        yield first
        own = fields_of(shape)
        for name in sorted(own, key=lambda name: name == "scenarios"):
            described = own[name]
            value = document.get(name, own[name].default)
            idle = value == described.default and not applies(shape, described, document)
            if name in _ELSEWHERE or _is_empty(value) or idle:
                continue
            heading = title + WITHIN + described.label if title else described.label
            if parts := list(self._of_value(heading, described.kinds, value)):
                yield from parts
            else:
                first.lines.append((described.label, self.text(described.kinds, value)))

    def _of_value(self, title: str, kinds: Kinds, value: Any) -> Iterator[Part]:
        """Nothing, for a value that a line can hold."""
        first = Part(title)
        if is_reference(value) and (content := self._opened(value)):
            first.lines.append(("Stored as", self.text(kinds, value)))
            value = content
        kind = kind_of(kinds, value)
        if kind and kind.shape:
            if "type" in value:
                first.lines.append(("Type", title_of(kind.shape).lower()))
            yield from self._of_object(title, kind.shape, value, first)
        elif kind and kind.form == "list" and (inner := kind_of(kind.items, value[0])):
            if inner.shape:
                yield from self._of_rows(title, inner.shape, value)
            elif inner.form == "map" and title.endswith(f"{WITHIN}Rows"):
                yield self._of_cells(inner, value)
            elif inner.form == "list" and not isinstance(value[0][0], dict):
                yield self._of_matrix(title, value)

    def _of_cells(self, row: Kind, rows: Sequence[Mapping[str, Any]]) -> Part:
        """Of a manual's table, whose columns are its own keys."""
        names = sorted(rows[0], key=lambda name: name == "value")
        shown = rows[: self._most_rows]
        texts = [[self.text(row.items, own.get(name)) for name in names] for own in shown]
        grid = Grid(names, texts, [all(map(_is_number, own)) for own in zip(*texts, strict=True)])
        return Part("", grid=grid, left_out=len(rows) - len(shown))

    def _of_matrix(self, title: str, rows: Sequence[Sequence[float]]) -> Part:
        across = max(map(len, rows))
        if across > _MOST_ACROSS:
            size = f"{len(rows)} by {across}, which the run's bundle holds"
            return Part(title, [("Matrix", size)])
        texts = [[*map(as_given, row), *[""] * (across - len(row))] for row in rows]
        return self._with_grid(title, Grid([""] * across, texts, [True] * across))

    def _of_rows(
        self, title: str, shape: type[BaseModel], rows: Sequence[Mapping[str, Any]]
    ) -> Iterator[Part]:
        if title.endswith(f"{WITHIN}Rows"):
            title = ""  # they follow their table's own lines
        count = len(rows)
        rows = rows[: self._most_rows * _MOST_ACROSS]
        cells = [self._cells(shape, row) for row in rows]
        is_long = any(len(text) > _LONGEST_CELL for own in cells for text in own.values())
        if is_long or any(_holds_a_table(own) for row in rows for own in (row, *row.values())):
            for place, row in enumerate(rows[: self._most_rows]):
                heading = title + WITHIN + _name(row, place)
                yield from self._of_object(heading, shape, row, Part(heading))
            if count > self._most_rows:
                yield Part(title, [("Not shown", f"{count - self._most_rows:,} more")])
            return
        set_somewhere = {
            name
            for name, own in fields_of(shape).items()
            if any(row.get(name, own.default) != own.default for row in rows)
        }
        named = dict.fromkeys([*fields_of(shape), *(name for own in cells for name in own)])
        shown = [
            name
            for name in named
            if any(name in own for own in cells)
            and (name in set_somewhere or name not in fields_of(shape))
        ]
        texts = [[own.get(name, "") for name in shown] for own in cells]
        numeric = [all(_is_number(own.get(name, "")) for own in cells) for name in shown]
        grid = Grid(shown, texts, numeric)
        part = self._with_grid(title, _by_age(grid) if count == len(rows) else grid)
        yield replace(part, left_out=part.left_out + count - len(rows))

    def _cells(self, shape: type[BaseModel], row: Mapping[str, Any]) -> dict[str, str]:
        """An object with a `type`, such as a law, gives a cell for each of its own fields."""
        cells = {}
        for name, own in fields_of(shape).items():
            value = row.get(name, own.default)
            kind = kind_of(own.kinds, value)
            if kind and kind.shape and "type" in value:
                cells[name] = title_of(kind.shape).lower()
                inner = fields_of(kind.shape)
                given = (n for n in inner if value.get(n, inner[n].default) != inner[n].default)
                cells |= {n: self.text(inner[n].kinds, value[n]) for n in given}
            elif applies(shape, own, row) or value != own.default:
                cells[name] = self.text(own.kinds, value)
        return cells

    def _with_grid(self, title: str, grid: Grid) -> Part:
        kept = replace(grid, rows=grid.rows[: self._most_rows])
        return Part(title, grid=kept, left_out=len(grid.rows) - len(kept.rows))


def _holds_a_table(value: Any) -> bool:
    lists = ("rows", "cash_flows", "transitions")
    return is_reference(value) or (isinstance(value, dict) and any(own in value for own in lists))


def _is_number(text: str) -> bool:
    return re.fullmatch(r"[-+0-9.,e]*%?", text) is not None


def _name(item: Mapping[str, Any], place: int) -> str:
    return str(item.get("name") or place + 1)


def _by_age(grid: Grid) -> Grid:
    """A table of moves, with a row for each age and a column for each move."""
    if grid.columns != ["age", "from", "to", "value"]:
        return grid
    moves = list(dict.fromkeys((origin, target) for _, origin, target, _ in grid.rows))
    if len(moves) > _MOST_ACROSS:
        return grid
    values = {(age, origin, target): value for age, origin, target, value in grid.rows}
    ages = dict.fromkeys(row[0] for row in grid.rows)
    rows = [[age, *(values.get((age, *move), "") for move in moves)] for age in ages]
    columns = ["Age", *(f"{origin} to {target}" for origin, target in moves)]
    return Grid(columns, rows, [True] * len(columns), headings=columns)
