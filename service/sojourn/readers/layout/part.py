"""A part of a table: some rows, and the columns of figures for one sex and year."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sojourn.core.arrays import Array
from sojourn.errors import AmbiguousFileError
from sojourn.readers.layout.blocks import Block
from sojourn.readers.meaning import columns
from sojourn.readers.meaning.columns import Column
from sojourn.readers.notation import units, vocabulary
from sojourn.readers.notation.cells import Sheet
from sojourn.readers.options import Reading, ambiguous

Draft = tuple[dict[str, Any], pd.DataFrame]
"""A table's fields, and its rows with the `row` and `column` that each came from."""

MEASURES = ("probability", "rate")
_OF_EXPOSURE = r"(?!.*death).*(population|exposure)"
_TIME_LIVED = r"(person|life|lives|member|policy|in|\()[ _-]?(months|weeks|days)\b"
_MOST_STATES = 1_000


@dataclass(frozen=True)
class Part:
    sheet: Sheet
    block: Block
    keys: dict[str, Column]
    values: Sequence[Column]
    labels: Any
    """By row: its `age`, `end`, `sex` and `year`; and as `=heading`, its other text."""

    @property
    def rows(self) -> Any:
        return self.labels.index

    @property
    def reading(self) -> Reading:
        return self.sheet.reading

    def holding(self, field: str | None) -> list[Column]:
        return [column for column in self.values if column.field == field]

    def only(self, candidates: Sequence[Column], field: str) -> Column:
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            raise self.ask_column(f"several columns may hold the {field}", field, candidates)
        raise self.ask_column(f"no column is named as the {field}", field, self.values)

    def ask_column(self, cause: str, field: str, offered: Sequence[Column]) -> AmbiguousFileError:
        among = self.block.columns
        if all(column in self.values for column in offered):
            # A heading may recur for other sexes and years, and stand for them all.
            own = {(column.sex, column.year) for column in self.values}
            among = [c for c in among if (c.sex, c.year) in own or c in self.values]
            positions = {column.position: column for column in (*among, *self.values)}
            among = list(positions.values())
        return ambiguous(cause, "column", columns.choices(field, offered, among))

    def value_column(self, field: str = "value") -> Column:
        column = self.only(self.holding(field) or self.holding(None), field)
        if column.field is None and self.label_of(column):
            self.reading.guess(
                f"the column {column.name!r} was taken as the {field}", "column=", "column_assumed"
            )
        return column

    def note(self, field: str, column: Column) -> None:
        self.reading.account["columns"][field] = column.title

    def numbers(
        self, field: str, column: Column, required: bool = False, scale: float = 1
    ) -> Array:
        self.note(field, column)
        return self.sheet.numbers(column.position, self.rows, required, scale)

    def fractions(self, field: str, column: Column, required: bool = False) -> Array:
        """From figures that may be per 100 or per 1,000."""
        scale = self._scale(column)
        if scale:
            self.reading.account["scale"] = scale
        return self.numbers(field, column, required, scale or 1)

    def counts(self, field: str, column: Column, required: bool = False) -> Array:
        """From figures that may be in thousands."""
        multiple = units.multiple(self.reading, field, column.headings)
        if multiple == 1 and field == "count":
            multiple = units.multiple(self.reading, field, self.block.titles)
        if multiple == 1 and field == "exposure":
            titles = [t for t in self.block.titles if re.match(_OF_EXPOSURE, vocabulary.plain(t))]
            multiple = units.multiple(self.reading, field, titles)
        if field == "exposure":
            lived = [
                text for text in column.headings[:1] if re.search(_TIME_LIVED, text.casefold())
            ]
            multiple /= units.periods_a_year(self.reading, field, lived)
        return self.numbers(field, column, required) * multiple

    def stated_scales(self, column: Column) -> tuple[float | None, float | None]:
        """By its headings, and by the titles."""
        in_heading, in_title = (
            next(filter(None, map(vocabulary.scale_in, texts)), None)
            for texts in ([*column.headings, *self._row_units()], self.block.titles)
        )
        return in_heading, in_title

    def _row_units(self) -> list[str]:
        """What a column headed "unit" says, if it is the same in every row."""
        names = [name for name in self.labels if name.casefold() in ("=unit", "=units")]
        said = set(self.labels[names[0]]) if names else set()
        return list(said) if len(said) == 1 else []

    def _scale(self, column: Column) -> float | None:
        in_heading, in_title = self.stated_scales(column)
        scale = in_heading or in_title
        if column.scale and not self.reading.options.scale:
            return column.scale if column.scale != 1 else None
        if self.reading.options.scale or not scale:
            return self.reading.options.scale
        # A workbook's cell that shows 5% holds 0.05.
        formatted = scale == 100 and self.reading.account.get("format") == "workbook"
        alike = self.holding(column.field)
        if (formatted or not in_heading) and not any(self.exceeds_one(c) for c in alike):
            cause = f"a {'heading' if in_heading else 'title'} says per {scale:g}"
            raise ambiguous(f"{cause}, but no value is above 1", "scale", [1, int(scale)])
        if not in_heading:
            taken = f"values were taken as per {scale:g}, as a title says"
            self.reading.guess(taken, "scale=", "scale_from_title")
        return scale

    def exceeds_one(self, column: Column) -> bool:
        return bool((self.sheet.numbers(column.position, self.rows) > 1).any())

    def states(self, field: str) -> Any:
        self.note(field, self.keys[field])
        return renamed(self.sheet, self.sheet.texts(self.keys[field].position, self.rows, True))

    def frame(self, column: Column | None, **fields: Any) -> pd.DataFrame:
        """Rows with their age, year and duration, and the cell that each came from."""
        fields |= {"row": self.rows, "column": column.position if column else -1}
        if "age" in self.keys:
            self.note("age", self.keys["age"])
            self.sheet.refuse(self.labels["age"].isna(), self.keys["age"].position, "an age")
            fields |= {"age": self.labels["age"], "end": self.labels["end"]}
        if "duration" in self.keys:
            duration = self.keys["duration"]
            per_year = units.periods_a_year(self.reading, "duration", duration.headings)
            fields["duration"] = self.numbers("duration", duration) / per_year
        if "year" in self.labels:
            fields["year"] = self._years()
        return pd.DataFrame(fields, index=self.rows)

    def _years(self) -> Any:
        codes, texts = pd.factorize(self.labels["year"])
        for code, text in enumerate(texts):
            if text and not (text.isascii() and text.isdigit() and len(text) <= 4):
                row = self.rows[np.argmax(codes == code)]
                raise self.sheet.fault(
                    row, None, "its year is not a single year: choose one with year="
                )
        return np.array([float(text or "nan") for text in texts])[codes]

    def label_of(self, column: Column) -> list[str]:
        """What the headings say besides a field, a sex or a year, from the top down."""
        fields = vocabulary.FIELDS[str(self.reading.options.type)]
        return [
            text
            for text in reversed(column.headings)
            if not vocabulary.is_dimension(text, self.block.letters)
            and not (column.sex == "both" and vocabulary.is_total(text))
            and not vocabulary.field_of(text, fields)
        ]


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def renamed(sheet: Sheet, states: Any) -> Any:
    """With the names that the user gave, and with one spelling where only the case differs."""
    given = dict(sheet.reading.options.pairs("state"))
    spellings = sheet.reading.account.setdefault("states", {})
    for state in states.dropna().unique():
        if state not in spellings and len(spellings) < _MOST_STATES:
            alike = (name for known, name in spellings.items() if _folded(known) == _folded(state))
            spellings[state] = given.get(state, next(alike, state))
    if all(known == name for known, name in spellings.items()):
        return states.astype("str")
    return states.map(spellings).fillna(states).astype("str")


def next_ages(ages: Array) -> Array:
    """For each row, in any order: the next older age among them; NaN for the oldest."""
    starts = np.unique(ages)
    return np.asarray(np.append(starts[1:], np.nan)[np.searchsorted(starts, ages)])


def require_adjacent(part: Part, frame: pd.DataFrame) -> None:
    following = next_ages(frame["age"].to_numpy())
    apart = frame["end"].notna() & ~np.isnan(following) & ~np.isclose(frame["end"], following)
    if apart.any():
        raise part.sheet.fault(
            frame["row"][apart].iloc[0],
            part.keys["age"].position,
            "the next age group does not start where this one ends",
        )
