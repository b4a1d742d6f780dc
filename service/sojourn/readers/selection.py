"""Choosing one table out of the sexes, years and blocks that a file holds."""

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn.core.arrays import Array
from sojourn.errors import InvalidRequestError
from sojourn.readers import vocabulary
from sojourn.readers.blocks import Block, Column
from sojourn.readers.cells import Sheet, age_of
from sojourn.readers.options import ambiguous

_ROW_FIELDS = ("age", "policy_year", "year", "sex", "duration", "from", "to", "state", "measure")


@dataclass(frozen=True)
class Part:
    """The rows of one block, and the columns of figures for one sex and year."""

    sheet: Sheet
    block: Block
    keys: dict[str, Column]
    values: Sequence[Column]
    labels: Any
    """By row: its `sex`, `year` and `block`, and the text in its other columns."""

    @property
    def rows(self) -> Any:
        return self.labels.index

    def holding(self, field: str | None) -> list[Column]:
        return [column for column in self.values if column.field == field]

    def note(self, field: str, column: Column) -> None:
        self.sheet.reading.account["columns"][field] = (
            " / ".join(reversed(column.headings)) or column.name
        )

    def figures(
        self, field: str, column: Column, scaled: bool = True, required: bool = False
    ) -> Array:
        scale = self._scale(column) if scaled else None
        if scale:
            self.sheet.reading.account["scale"] = scale
        self.note(field, column)
        return self.sheet.numbers(column.position, self.rows, required, scale or 1)

    def _scale(self, column: Column) -> float | None:
        reading = self.sheet.reading
        in_heading, in_title = (
            next(filter(None, map(vocabulary.scale_in, texts)), None)
            for texts in (column.headings, self.block.titles)
        )
        if reading.options.scale or not (scale := in_heading or in_title):
            return reading.options.scale
        # A workbook's cell that shows 5% holds 0.05.
        formatted = scale == 100 and reading.account["format"] == "workbook"
        if (formatted or not in_heading) and not any(
            (self.sheet.numbers(c.position, self.rows) > 1).any()
            for c in self.values
            if c.field == column.field
        ):
            cause = f"a {'heading' if in_heading else 'title'} says per {scale:g}"
            raise ambiguous(f"{cause}, but no value is above 1", "scale", [1, int(scale)])
        if not in_heading:
            reading.warn("scale_from_title", f"values were taken as per {scale:g}, as a title says")
        return scale

    def states(self, field: str) -> Any:
        self.note(field, self.keys[field])
        return renamed(self.sheet, self.sheet.texts(self.keys[field].position, self.rows, True))

    def frame(self, column: Column | None, **fields: Any) -> pd.DataFrame:
        """Rows with their age, year and duration, and the cell that each came from."""
        frame = pd.DataFrame(fields, index=self.rows)
        frame["row"], frame["column"] = self.rows, column.position if column else -1
        if "age" in self.keys:
            self.note("age", self.keys["age"])
            frame["age"], frame["end"] = self.sheet.ages(self.keys["age"].position, self.rows)
        if "duration" in self.keys:
            frame["duration"] = self.figures("duration", self.keys["duration"], scaled=False)
        if "year" in self.labels:
            for row in self.rows[~self.labels["year"].str.fullmatch(r"[0-9]{0,4}")][:1]:
                raise self.sheet.fault(
                    row, None, "its year is not a single year: choose one with where="
                )
            frame["year"] = pd.to_numeric(self.labels["year"].replace("", None))
        return frame

    def label_of(self, column: Column) -> list[str]:
        """What the headings say besides a field, a sex or a year, from the top down."""
        fields = vocabulary.FIELDS[str(self.sheet.reading.options.type)]
        return [
            text
            for text in reversed(column.headings)
            if not vocabulary.is_dimension(text, self.block.letters)
            and not vocabulary.field_of(text, fields)
        ]


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def renamed(sheet: Sheet, states: Any) -> Any:
    """With the names that the user gave, and with one spelling where only the case differs."""
    given, spellings = (
        dict(sheet.reading.options.pairs("state")),
        sheet.reading.account.setdefault("states", {}),
    )
    for state in states.dropna().unique():
        if state not in spellings and len(spellings) < 1_000:
            alike = next(
                (name for known, name in spellings.items() if _folded(known) == _folded(state)),
                state,
            )
            spellings[state] = given.get(state, alike)
    if all(known == name for known, name in spellings.items()):
        return states.astype("str")
    return states.map(spellings).fillna(states).astype("str")


def parts_of(sheet: Sheet, blocks: Sequence[Block], key: str, every_year: bool) -> list[Part]:
    parts = [part for block in blocks for part in _split(sheet, block, key, len(blocks) > 1)]
    options = sheet.reading.options
    for heading, value in options.pairs("where"):
        parts = _where(parts, heading, value)
    parts = _keep(
        parts, "sex", options.sex and (vocabulary.sex_in(options.sex, True) or options.sex)
    )
    if options.year != "all" and (options.year or not every_year):
        parts = _keep(parts, "year", options.year, ["all"])
    if len(years := _choices(parts, "year")) > 1:
        sheet.reading.account["year"] = f"{years[0]} to {years[-1]}"
    else:
        parts = [
            replace(part, labels=part.labels.drop(columns="year", errors="ignore"))
            for part in parts
        ]
    return parts


def _split(sheet: Sheet, block: Block, key: str, stacked: bool) -> list[Part]:
    anchors = [column for column in block.columns if column.field == key] or [
        _unnamed_key(sheet, block, key)
    ]
    groups: dict[tuple[Any, ...], list[Column]] = defaultdict(list)
    for column in block.columns:
        if column.numeric and column not in anchors and column.field not in _ROW_FIELDS:
            anchor = ([a for a in anchors if a.position < column.position] or anchors[:1])[-1]
            groups[anchor, column.sex, column.year].append(column)
    if not groups:
        raise InvalidRequestError("no column of values was found", "/file")
    keys = {
        column.field: column for column in reversed(block.columns) if column.field in _ROW_FIELDS
    }
    cells = sheet.grid.loc[block.rows]
    labels = pd.DataFrame(
        {f"={c.name}": cells[c.position] for c in block.columns if not c.numeric and not c.field},
        index=block.rows,
    )
    if "sex" in keys:
        sexes = cells[keys["sex"].position].replace("", None).ffill().fillna("")
        labels["sex"] = sexes.map(
            {text: vocabulary.sex_in(text, True) or text for text in sexes.unique()}
        )
    if "year" in keys:
        labels["year"] = (
            cells[keys["year"].position].replace("", None).ffill().fillna("").str.removesuffix(".0")
        )
    title = " ".join(block.titles[-2:]) if stacked else ""
    if stacked:
        labels["=block"] = block.titles[-1] if block.titles else ""
    parts = []
    for (anchor, sex, year), values in groups.items():
        said = {"sex": sex or vocabulary.sex_in(title), "year": year or vocabulary.year_in(title)}
        own = labels.assign(
            **{name: value for name, value in said.items() if value and name not in labels}
        )
        parts.append(Part(sheet, block, keys | {key: anchor}, values, own))
    return parts


def _unnamed_key(sheet: Sheet, block: Block, key: str) -> Column:
    first = next((column for column in block.columns if column.field not in _ROW_FIELDS), None)
    cells = [] if first is None else sheet.grid[first.position].loc[block.rows[:50]]
    if (
        first is None
        or first.field
        or not all(age_of(cell) and not cell.startswith("0.") for cell in cells)
    ):
        raise ambiguous(
            f"no column is named {key!r}", "column", (f"{key}:{c.name}" for c in block.columns)
        )
    sheet.reading.warn("column_assumed", f"the column {first.name!r} was taken as the {key}")
    return first


def _choices(parts: Sequence[Part], name: str) -> list[str]:
    return sorted(
        {value for part in parts if name in part.labels for value in part.labels[name].unique()}
        - {""}
    )


def _keep(
    parts: list[Part], name: str, wanted: str | None, more: Collection[str] = ()
) -> list[Part]:
    choices, reading = _choices(parts, name), parts[0].sheet.reading
    if not choices:
        if wanted:
            reading.warn(
                "filter_unused",
                f"the table does not say its {name}, so {name}={wanted} was not applied",
            )
        return parts
    matching = [choice for choice in choices if choice.casefold() == (wanted or choice).casefold()]
    if len(matching) != 1:
        cause = (
            f"the file has no {name} {wanted!r}"
            if wanted
            else f"the file holds more than one {name}"
        )
        raise ambiguous(cause, name, [*more, *choices])
    reading.account[name] = matching[0]
    kept = [
        replace(p, labels=p.labels[p.labels[name] == matching[0]])
        for p in parts
        if name in p.labels
    ]
    kept = [part for part in kept if len(part.rows)]
    return kept + [part for part in parts if name not in part.labels and len(choices) == 1]


def _where(parts: list[Part], heading: str, value: str) -> list[Part]:
    kept, seen = [], set()
    for part in parts:
        named = [column for column in part.block.columns if column.is_called(heading)]
        if not named and not (heading == "block" and "=block" in part.labels):
            raise ambiguous(
                f"no column is called {heading!r}",
                "where",
                (f"{c.name}:{value}" for c in part.block.columns),
            )
        cells = (
            part.sheet.grid[named[0].position].loc[part.rows] if named else part.labels["=block"]
        )
        seen |= set(cells.unique()[:500])
        labels = part.labels[cells.str.casefold() == value.casefold()]
        if len(labels):
            kept.append(
                replace(
                    part,
                    labels=labels.drop(columns="year", errors="ignore")
                    if named and named[0].field == "year"
                    else labels,
                )
            )
    if not kept:
        raise ambiguous(
            f"no row has {heading} {value!r}",
            "where",
            (f"{heading}:{choice}" for choice in sorted(seen)),
        )
    return kept


def joined(
    parts: Sequence[Part], frames: Sequence[pd.DataFrame], keys: Sequence[str]
) -> pd.DataFrame:
    """The frames as one. Where rows repeat and some other column tells them apart, ask which."""
    frame = pd.concat(frames, ignore_index=True)
    parts[0].sheet.reading.limits.check("max_table_rows", len(frame), "rows in one table", "/file")
    if frame.duplicated([key for key in keys if key in frame]).any():
        for name in dict.fromkeys(name for part in parts for name in part.labels if name[0] == "="):
            if 1 < len(choices := _choices(parts, name)) <= np.sqrt(len(frame)) + len(frame) / 2:
                raise ambiguous(
                    f"the file holds a table for each {name[1:]!r}",
                    "where",
                    (f"{name[1:]}:{choice}" for choice in choices),
                )
    return frame
