"""Result tables, held by column."""

import hashlib
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property, lru_cache
from math import nan
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from sojourn.calculations.engine.ids import Ids
from sojourn.core.arrays import Mask
from sojourn.documents import canonical, digest

NO_NAME: str = None  # type: ignore[assignment]
"""Null in a column of text, as in the rows that total over states."""


class Labels(NamedTuple):
    """A column of text: for each row, the place of its text among `names`."""

    codes: NDArray[np.int32]
    names: Sequence[str]
    """`NO_NAME` among them stands for null."""

    def in_order_of_use(self) -> "Labels":
        if np.array_equal(self.codes, np.arange(len(self.names))):
            return self
        highest = np.maximum.accumulate(self.codes)
        rises = np.count_nonzero(highest[1:] != highest[:-1])
        if len(self.codes) and rises == len(self.names) - 1:  # so each came in its turn
            return Labels(self.codes, list(self.names))
        used, first = np.unique(self.codes, return_index=True)
        used = used[np.argsort(first)]
        codes = np.zeros(len(self.names), dtype=np.int32)
        codes[used] = np.arange(len(used))
        return Labels(codes[self.codes], [self.names[code] for code in used.tolist()])


Column = NDArray[Any] | Labels


class Meaning(Enum):
    """Marks a row's number, as in `Annotated[float, IN_YEARS]`, for those who round it."""

    PERCENT = "a fraction that people read in percent"
    YEARS = "a length of life"
    MONEY = "an amount"
    CENTS = "an amount that is charged, and so is shown to the cent"
    PEOPLE = "a number of people, which need not be whole"
    GIVEN = "an age or a date, which is shown as it is"


AS_PERCENT = Meaning.PERCENT
IN_YEARS = Meaning.YEARS
IN_MONEY = Meaning.MONEY
IN_CENTS = Meaning.CENTS
OF_PEOPLE = Meaning.PEOPLE
AS_GIVEN = Meaning.GIVEN


class Row(BaseModel):
    """Describes a result table's rows. The docstring under a field is its description."""

    model_config = ConfigDict(use_attribute_docstrings=True, defer_build=True)

    scenario: str
    """The scenario's name; `base` is the request as given."""


class GroupedRow(Row):
    model_config = ConfigDict(extra="allow")

    group: str
    """Such as `sex=female`. Each of its parts is also a column of its own."""


@dataclass(frozen=True)
class TableSpec:
    name: str
    row: type[Row]
    keys: tuple[str, ...] = ()
    """The columns that, with `scenario`, identify a row."""
    usual: bool = True
    """Whether it is given when the request has no `outputs`."""
    personal: bool = False
    """Whether its rows are about individual people."""
    by_group: bool = False
    """Whether its rows add up people by `group`. They are then personal where a group is small."""
    from_totals: Callable[[Mapping[str, Any]], Mapping[str, Any]] | None = None
    """Makes its columns that are not totals from those that are, once small groups are pooled."""
    grouped: bool = False
    """Whether whatever makes up its `group` also has a column, of the name that a request gives."""
    groups: Mapping[str, type] = field(default_factory=dict)
    """Those columns, in a run."""

    uncertain: tuple[str, ...] = ()
    """The columns that `uncertainty` gives intervals."""
    also_uncertain: tuple[str, ...] = ()
    """More such columns, whose ends always have the column's name in front."""
    with_bounds: bool = False
    interval_of: str | None = None
    """The column to which `lower` and `upper` belong, in a table that always has them."""
    less_base: bool = False
    """Whether it gives each scenario's uncertain columns less those of the base. A calculation
    reports the values themselves."""
    residuals: Mapping[str, str | None] = field(default_factory=dict)
    """The columns that are differences, and so may be nothing but rounding. Each names a column
    of the size of what was subtracted, or None where that is about 1."""
    noise: float = 0
    """What another processor's rounding may move its figures by, if they come from nudging."""

    @property
    def bounds(self) -> dict[str, tuple[str, str]]:
        """The names of the ends of each uncertain column's interval."""
        prefixes = {name: f"{name}_" * (len(self.uncertain) > 1) for name in self.uncertain}
        prefixes |= {name: f"{name}_" for name in self.also_uncertain}
        return {name: (f"{prefix}lower", f"{prefix}upper") for name, prefix in prefixes.items()}

    @cached_property
    def types(self) -> dict[str, type]:
        """Each column's type: str, float, int or bool. An interval's ends come last, if at all."""
        types = {"scenario": str, **self.groups}
        for name, column in self.row.model_fields.items():
            first = (get_args(column.annotation) or (column.annotation,))[0]
            if column.is_required():
                types[column.alias or name] = str if isinstance(first, str) else first
        return types | {
            name: float for pair in self.bounds.values() for name in pair if self.with_bounds
        }

    @cached_property
    def meanings(self) -> dict[str, Meaning]:
        """Of the columns that have one. An interval's ends have that of their estimate."""
        found = dict.fromkeys(self.keys, AS_GIVEN)
        for name, column in self.row.model_fields.items():
            for mark in column.metadata:
                if isinstance(mark, Meaning):
                    found[name] = mark
        ends = self.interval_ends
        return {end: found[name] for name in ends.keys() & found for end in ends[name]} | found

    @cached_property
    def interval_ends(self) -> dict[str, tuple[str, str]]:
        return {self.interval_of: ("lower", "upper")} if self.interval_of else self.bounds

    @cached_property
    def nullable(self) -> set[str]:
        columns = self.row.model_fields.items()
        own = {name for name, column in columns if type(None) in get_args(column.annotation)}
        return {*own, *self.groups}


@dataclass(frozen=True)
class Table:
    """Columns of one length. NaN in a column of floats stands for null."""

    columns: Mapping[str, Column]

    def __len__(self) -> int:
        first = next(iter(self.columns.values()))
        return len(first.codes if isinstance(first, Labels) else first)

    def take(self, rows: slice | NDArray[Any]) -> "Table":
        return Table(
            {
                name: Labels(c.codes[rows], c.names) if isinstance(c, Labels) else c[rows]
                for name, c in self.columns.items()
            }
        )

    def records(self) -> list[dict[str, Any]]:
        rows: list[dict[str, Any]] = [{} for _ in range(len(self))]
        for name, column in self.columns.items():  # quicker than a row at a time
            for row, value in zip(rows, _values(column), strict=True):
                row[name] = value
        return rows

    def of_scenario(self, name: str) -> "Table":
        scenarios = self.columns["scenario"]
        assert isinstance(scenarios, Labels)
        if list(scenarios.names) == [name]:
            return self
        code = scenarios.names.index(name) if name in scenarios.names else -1
        return self.take(scenarios.codes == code)

    def frame(self) -> Any:
        import pandas as pd

        return pd.DataFrame(
            {
                name: pd.array(_values(column), dtype="str")
                if isinstance(column, Labels)
                else column
                for name, column in self.columns.items()
            }
        )

    def tuples(self) -> Iterator[tuple[Any, ...]]:
        return zip(*map(_values, self.columns.values()), strict=True)

    def digest(self) -> str:
        """A hash of the names and exact values, which no file format or library affects."""
        total = hashlib.sha256()
        for name, column in self.columns.items():
            if isinstance(column, Labels):
                codes, names = column.in_order_of_use()
                texts = names.canonical() if isinstance(names, Ids) else canonical(list(names))
                total.update(b"[%b,%d,%b]" % (canonical(name), len(self), texts))
                total.update(codes.astype("<i4").data)
            else:
                total.update(canonical([name, len(self)]))
                total.update(
                    np.where(np.isnan(column), np.nan, column).astype("<f8", copy=False).data
                )
        return "sha256:" + total.hexdigest()


class FewRows(Table):
    """So few that plain Python is quicker than arrays, which are made only if they are wanted."""

    def __init__(self, types: Mapping[str, type], rows: Sequence[Sequence[Any]]):
        """The rows are of one scenario. Each has a cell for every column, and None for null."""
        cells = dict(zip(types, zip(*rows, strict=True), strict=True))
        vars(self).update(types=types, rows=rows, cells=cells)

    types: Mapping[str, type]
    rows: Sequence[Sequence[Any]]
    cells: Mapping[str, tuple[Any, ...]]

    @cached_property
    def columns(self) -> Mapping[str, Column]:
        return from_records(
            self.records(), [(n, t.__name__) for n, t in self.types.items()]
        ).columns

    def __len__(self) -> int:
        return len(self.rows)

    def records(self) -> list[dict[str, Any]]:
        return [dict(zip(self.types, row, strict=True)) for row in self.rows]

    def of_scenario(self, name: str) -> Table:
        return self if self.cells["scenario"][0] == name else self.take(slice(0))

    def digest(self) -> str:
        return digest(b"".join(_hashed(n, t is str, self.cells[n]) for n, t in self.types.items()))


@lru_cache(maxsize=16)
def _heading(name: str, rows: int) -> bytes:
    return b"[%b,%d" % (canonical(name), rows)


def _hashed(name: str, is_text: bool, cells: tuple[Any, ...]) -> bytes:
    """A column's bytes, as `Table.digest` has them."""
    start = _heading(name, len(cells))
    if not is_text:
        numbers = [nan if cell is None else cell for cell in cells]
        return start + struct.pack(f"<c{len(cells)}d", b"]", *numbers)
    places = {text: place for place, text in enumerate(dict.fromkeys(cells))}
    codes = struct.pack(f"<{len(cells)}i", *map(places.get, cells))
    return b"%b,%b]%b" % (start, canonical(list(places)), codes)


def _values(column: Column) -> list[Any]:
    if isinstance(column, Labels):
        return list(np.array(list(column.names), dtype=object)[column.codes])
    missing = np.isnan(column)
    return list((np.where(missing, np.array(None), column) if missing.any() else column).tolist())


def from_records(rows: Sequence[Mapping[str, Any]], types: Iterable[Sequence[str]]) -> Table:
    """`types` holds each column's name, and the name of its type."""
    return Table(
        {
            name: labels([row[name] for row in rows])
            if kind == "str"
            else np.array([row[name] for row in rows], dtype=kind)
            for name, kind in types
        }
    )


class Distinct(list[str]):
    """Texts that are known to differ."""


def labels(texts: Sequence[str]) -> Labels:
    """`Ids` must all differ."""
    if isinstance(texts, Distinct | Ids):
        return Labels(np.arange(len(texts), dtype=np.int32), texts)
    if len(set(texts)) == len(texts):
        return labels(Distinct(texts))
    places: dict[str, int] = {}
    codes = [places.setdefault(text, len(places)) for text in texts]
    return Labels(np.array(codes, dtype=np.int32), list(places))


Axis = Sequence[str] | NDArray[Any]


def tidy(
    axes: Sequence[Mapping[str, Axis]], values: Mapping[str, Any], keep: Mask | None = None
) -> Table:
    """One row for each cell of arrays whose axes are labelled, in order, by `axes`.

    An axis may be labelled by several columns. Values, and `keep`, broadcast to the axes' shape.
    """
    shape = tuple(len(next(iter(axis.values()))) for axis in axes)

    def spread(array: Any) -> NDArray[Any]:
        array = np.asarray(array)
        return (array if array.shape == shape else np.full(shape, array)).ravel()

    columns: dict[str, Column] = {}
    for position, axis in enumerate(axes):
        along = [-1 if other == position else 1 for other in range(len(shape))]
        for name, marks in axis.items():
            if isinstance(marks, np.ndarray):
                columns[name] = spread(np.round(marks, 9).reshape(along))
            else:
                codes, names = labels(marks)
                columns[name] = Labels(spread(codes.reshape(along)), names)
    for name, array in values.items():
        text = isinstance(array, Labels)
        columns[name] = Labels(spread(array.codes), array.names) if text else spread(array)
    table = Table(columns)
    return table if keep is None or keep.all() else table.take(spread(keep))


def _column_of(part: Table, name: str, spec: TableSpec) -> Column:
    if name in part.columns or name not in spec.groups:
        return part.columns[name]
    if spec.groups[name] is str:
        return Labels(np.zeros(len(part), dtype=np.int32), [NO_NAME])
    return np.full(len(part), np.nan)


def concatenate(spec: TableSpec, parts: Sequence[Table]) -> Table:
    """The parts' rows, with the columns in the order and of the types that `spec` declares."""
    columns: dict[str, Column] = {}
    for name, kind in spec.types.items():
        pieces: list[Any] = [_column_of(part, name, spec) for part in parts]
        if kind is str and len(pieces) == 1:
            every, names = labels(pieces[0].names)
            columns[name] = Labels(every.take(pieces[0].codes), names)
        elif kind is str:
            every, names = labels([text for piece in pieces for text in piece.names])
            offsets = np.cumsum([0, *(len(piece.names) for piece in pieces)])
            codes = [every[piece.codes + at] for piece, at in zip(pieces, offsets, strict=False)]
            columns[name] = Labels(np.concatenate([np.empty(0, np.int32), *codes]), names)
        else:
            column: NDArray[Any] = np.concatenate([np.empty(0, kind), *pieces]).astype(
                kind, copy=False
            )
            columns[name] = column + 0.0 if kind is float else column  # -0.0 becomes 0.0
    return Table(columns)
