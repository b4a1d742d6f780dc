"""The columns of a file of people, as fields in their own units."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sojourn.core.arrays import Array
from sojourn.errors import InvalidRequestError
from sojourn.parameters.catalogue import DATASETS
from sojourn.parameters.types.product import DAYS_A_YEAR
from sojourn.readers.files.kinds import Kind
from sojourn.readers.layout.part import renamed
from sojourn.readers.meaning import columns
from sojourn.readers.meaning.columns import Column
from sojourn.readers.notation import dates, units, vocabulary
from sojourn.readers.notation.cells import Sheet, in_rows
from sojourn.readers.options import ambiguous

_IN_YEARS = ("age", "issue_age", "years_in_force", "duration", "pool_used_years")
_MONEY = ("amount", "instalment", "premiums_paid", "claims_paid", "pool_left")
_YOUNGEST, _OLDEST = 15, 130


class PeopleColumns:
    def __init__(
        self,
        sheet: Sheet,
        found: Sequence[Column],
        rows: Any,
        kind: str,
        several: Collection[str] = (),
    ):
        """Only the fields in `several` may have more than one column."""
        self.sheet = sheet
        self.rows = rows
        self.columns = found
        self._kind = kind
        self.fields: dict[str, Column] = {}
        for column in found:
            if column.field in self.fields and column.field not in several:
                rivals = [other for other in found if other.field == column.field]
                offered = columns.choices(column.field, rivals, found)
                raise ambiguous(f"several columns may hold the {column.field}", "column", offered)
            if column.field:
                self.fields[column.field] = column
                sheet.reading.account["columns"][column.field] = column.name

    def known(self, apart: Collection[str] = ()) -> dict[str, Any]:
        """The fields that are plain names or numbers, other than those that are read `apart`."""
        model = DATASETS[self._kind]
        reading = self.sheet.reading
        values = {}
        for field, column in self.fields.items():
            if field in apart:
                continue
            if field in model.texts:
                texts = self.sheet.texts(column.position, self.rows, required=field == "id")
                values[field] = renamed(self.sheet, texts) if field == "state" else texts
            elif field in model.dates:
                values[field] = self.days(field)
            elif field in (*model.numbers, "issue_age") and field != "time":
                values[field] = self.in_own_unit(field, column)
        if "weight" in self.fields and vocabulary.plain(self.fields["weight"].name) == "weight":
            taken = "'weight' was taken as the survey weight, and not as a covariate"
            reading.guess(taken, "column=other:weight", "column_assumed")
        for field in set(_IN_YEARS) & set(values):
            if 2 * np.sum(values[field] > _OLDEST) > np.sum(values[field] > 0):
                reading.warn(
                    "implausible_value",
                    f"most values of {field} are above {_OLDEST} years: unit={field}:months, or "
                    "days, says what they are in",
                )
        return values

    def in_own_unit(self, field: str, column: Column) -> Array:
        reading, heading = self.sheet.reading, [column.name]
        figures = self.sheet.numbers(column.position, self.rows)
        if field in _IN_YEARS:
            figures /= units.periods_a_year(reading, field, heading)
        elif field == "elimination_served_days":
            figures *= (
                DAYS_A_YEAR / units.PER_YEAR[units.stated_period(reading, field, heading) or "days"]
            )
        elif field == "premium":
            figures *= units.periods_a_year(reading, field, heading) * units.multiple(
                reading, field, heading
            )
        elif field in _MONEY:
            figures *= units.multiple(reading, field, heading)
        return figures

    def days(self, field: str) -> Array:
        return dates.days(self.sheet, self.fields[field].position, self.rows)

    def ask_column(self, field: str) -> InvalidRequestError:
        """For a field that every row needs."""
        free = [column for column in self.columns if not column.field]
        whole = [c for c in free if not self.sheet.missing(c.position, self.rows).any()]
        if field == "id":
            times = [self.fields["time"].position] if "time" in self.fields else []
            cells = self.sheet.grid.loc[self.rows]
            distinct = [c for c in whole if not cells.duplicated([c.position, *times]).any()]
            fitting = distinct or whole
        elif field.endswith("date"):
            fitting = [c for c in free if dates.are_dates(self.sheet, c.position, self.rows)]
        elif field == "age":
            return self._ask_age(free)
        else:
            fitting = [c for c in whole if c.numeric]
        offered = columns.choices(field, fitting or self.columns, self.columns)
        return ambiguous(f"no column is named {field!r}", "column", offered)

    def _ask_age(self, free: Sequence[Column]) -> InvalidRequestError:
        """Dates may be births. Small codes and large amounts are no ages."""
        sheet, offered = self.sheet, []
        for column in free:
            figures = sheet.numbers_if_sound(column.position, self.rows) if column.numeric else None
            if dates.are_dates(sheet, column.position, self.rows):
                offered += columns.choices("birth_date", [column], self.columns)
            elif figures is not None and _YOUNGEST < np.nanmax([0, *figures]) <= _OLDEST:
                offered += columns.choices("age", [column], self.columns)
        if not offered:
            detail = "no column holds ages or dates of birth: column=age:<heading> names one"
            return InvalidRequestError(detail, "/query/column")
        return ambiguous("no column is named 'age'", "column", offered)

    def further(self, prefix: str) -> dict[str, Any]:
        values: dict[str, Any] = {}
        headless = not any(column.headings for column in self.columns)
        for column in (c for c in self.columns if not c.field and (c.headings or headless)):
            name = f"item_{column.position + 1}" if headless else column.name
            if f"{prefix}.{name}" in values or len(name) > 100 or not name.isprintable():
                raise InvalidRequestError(
                    f"the heading {name[:100]!r} is given twice, or is not a short name", "/file"
                )
            values[f"{prefix}.{name}"] = self._as_it_stands(column)
        return dict(sorted(values.items()))

    def _as_it_stands(self, column: Column) -> Any:
        """An attribute may never be used, so a formula without a value is no reason to refuse."""
        read = self.sheet.numbers if self._holds_numbers(column) else self.sheet.texts
        unsaved = self.sheet.of_kind(Kind.UNSAVED, column.position, self.rows)
        if not unsaved.any():
            return read(column.position, self.rows)
        self.sheet.reading.warn(
            "formulas_unsaved",
            f"the file does not hold the values of the formulas in {column.name!r}: open it in a "
            "spreadsheet and save it",
        )
        saved = self.rows[~unsaved]
        return pd.Series(read(column.position, saved), saved).reindex(self.rows)

    def _holds_numbers(self, column: Column) -> bool:
        cells = self.sheet.cells(column.position, self.rows)
        given = cells[~self.sheet.missing(column.position, self.rows)]
        return bool(
            in_rows(self.sheet.figures(column.position), self.rows).sum() > 0.6 * len(given)
            and not given.str.fullmatch(r"0[0-9]+|[0-9]{16,}").any()  # these are codes
            and not dates.are_dates(self.sheet, column.position, self.rows)
        )
