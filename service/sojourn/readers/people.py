"""Panels, policy files and survey answers, read by column."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sojourn.core.arrays import Array
from sojourn.core.calendar import calendar_years
from sojourn.errors import InvalidRequestError
from sojourn.parameters.datasets import DATASETS, Dataset
from sojourn.parameters.product import DAYS_A_YEAR
from sojourn.readers import vocabulary
from sojourn.readers.blocks import Block, Column
from sojourn.readers.cells import MISSING, Sheet, in_rows
from sojourn.readers.options import ambiguous
from sojourn.readers.selection import renamed

_REQUIRED = {"panel": ["id", "time"], "policies": ["id", "age"], "responses": []}
_PER_YEAR = {"years": 1, "months": 12, "days": DAYS_A_YEAR}


def dataset(sheet: Sheet, blocks: Sequence[Block], kind: str) -> Dataset:
    options, columns = sheet.reading.options, blocks[0].columns
    if any(
        [c.headings for c in block.columns] != [c.headings for c in columns] for block in blocks
    ):
        raise InvalidRequestError("the file holds several tables with different headings", "/file")
    if len(blocks) > 1 and any(block.titles for block in blocks[1:]):
        row = next(block for block in blocks[1:] if block.titles).rows[0] - 1
        raise sheet.fault(row, None, "a row without figures stands among the rows of people")
    rows = _filtered(sheet, columns, blocks[0].rows.append([block.rows for block in blocks[1:]]))
    reader = _Columns(sheet, columns, rows, kind)
    values = reader.known()
    if kind == "policies":
        _policy_dates(reader, values)
    elif "time" in reader.fields or "age" in values:
        _times(reader, values, kind)
    for field in _REQUIRED[kind]:
        if field not in values:
            raise ambiguous(
                f"no column is named {field!r}", "column", (f"{field}:{c.name}" for c in columns)
            )
    if kind == "panel" and ("state" not in values or values["state"].isna().all()):
        sheet.reading.warn(
            "no_states", "no row has a state; column=state:<heading> names their column"
        )
    model = DATASETS[kind]
    values = {name: values[name] for name in (*model.texts, *model.numbers) if name in values}
    frame = pd.DataFrame(values | reader.further(model.others), index=rows, copy=False)
    frame = frame.reset_index(drop=True)
    return model.from_frame(
        frame.dropna(axis="columns", how="all"), type=kind, source=options.source
    )


def _filtered(sheet: Sheet, columns: Sequence[Column], rows: Any) -> Any:
    options = sheet.reading.options
    asked = [
        (name, value)
        for name in ("sex", "year")
        if (value := getattr(options, name)) not in (None, "all")
    ]
    for heading, value in [*options.pairs("where"), *asked]:
        column = next((column for column in columns if column.is_called(heading)), None)
        if column is None:
            raise ambiguous(
                f"no column is called {heading!r}", "where", (f"{c.name}:{value}" for c in columns)
            )
        cells = sheet.grid[column.position].loc[rows]
        rows = rows[cells.str.casefold() == value.casefold()]
        if rows.empty:
            raise ambiguous(
                f"no row has {heading} {value!r}",
                "where",
                (f"{heading}:{v}" for v in cells.unique()[:50]),
            )
    return rows


class _Columns:
    def __init__(self, sheet: Sheet, columns: Sequence[Column], rows: Any, kind: str):
        self.sheet, self.rows, self._kind, self._columns = sheet, rows, kind, columns
        self.fields: dict[str, Column] = {}
        for column in columns:
            if column.field in self.fields:
                rivals = (f"{column.field}:{c.name}" for c in columns if c.field == column.field)
                raise ambiguous(f"several columns may hold the {column.field}", "column", rivals)
            if column.field:
                self.fields[column.field] = column
                sheet.reading.account["columns"][column.field] = column.name

    def known(self) -> dict[str, Any]:
        model, values = DATASETS[self._kind], {}
        for field, column in self.fields.items():
            if field in model.texts:
                texts = self.sheet.texts(column.position, self.rows, required=field == "id")
                values[field] = renamed(self.sheet, texts) if field == "state" else texts
            elif field in (*model.numbers, "issue_age") and field != "time":
                values[field] = self.sheet.numbers(column.position, self.rows)
        if "weight" in self.fields and vocabulary.plain(self.fields["weight"].name) == "weight":
            self.sheet.reading.warn(
                "column_assumed",
                "'weight' was taken as the survey weight; column=other:weight makes it a covariate",
            )
        return values

    def days(self, field: str) -> Array:
        return self.sheet.days(self.fields[field].position, self.rows)

    def further(self, prefix: str) -> dict[str, Any]:
        values: dict[str, Any] = {}
        headless = not any(column.headings for column in self._columns)
        for column in (c for c in self._columns if not c.field and (c.headings or headless)):
            name = f"item_{column.position + 1}" if headless else column.name
            if f"{prefix}.{name}" in values or len(name) > 100 or not name.isprintable():
                raise InvalidRequestError(
                    f"the heading {name[:100]!r} is given twice, or is not a short name", "/file"
                )
            cells = self.sheet.cells(column.position, self.rows)
            given = cells[~cells.isin(MISSING)]
            numeric = (
                in_rows(self.sheet.figures(column.position), self.rows).sum() > 0.6 * len(given)
                and not given.str.fullmatch(r"0[0-9]+|[0-9]{16,}").any()  # these are codes
                and not self.sheet.is_dates(column.position, self.rows)
            )
            values[f"{prefix}.{name}"] = (self.sheet.numbers if numeric else self.sheet.texts)(
                column.position, self.rows
            )
        return dict(sorted(values.items()))


def _times(reader: _Columns, values: dict[str, Any], kind: str) -> None:
    sheet, column = reader.sheet, reader.fields.get("time")
    if column is None:
        if kind == "panel" and not np.isnan(values["age"]).any():
            values["time"] = values["age"]
            sheet.reading.warn(
                "column_assumed", "no column is named 'time', so the age stands for it"
            )
    elif sheet.is_dates(column.position, reader.rows) or "date" in vocabulary.plain(column.name):
        days = reader.days("time")
        for row in reader.rows[np.isnan(days)][:1]:
            raise sheet.fault(row, column.position, "the date is missing")
        values["time"] = 1970 + days / DAYS_A_YEAR
        values.setdefault("year", values["time"])
        if "birth_date" in reader.fields:
            values.setdefault("age", (days - reader.days("birth_date")) / DAYS_A_YEAR)
    else:
        said = (unit for unit in _PER_YEAR if unit in vocabulary.words(column.name))
        unit: str | None = sheet.reading.options.time_unit or min(said, default="")
        times = sheet.numbers(column.position, reader.rows, required=True)
        if not unit and np.ptp(times) > 200:
            raise ambiguous(
                "the times span more than 200, so they may not be years", "time_unit", _PER_YEAR
            )
        sheet.reading.account["time_unit"] = unit or "years"
        values["time"] = times / _PER_YEAR[unit or "years"]


def _policy_dates(reader: _Columns, values: dict[str, Any]) -> None:
    dated = {"birth_date": "age", "issue_date": "years_in_force", "claim_date": "duration"}
    for source, field in dated.items():
        if source in reader.fields and field not in values:
            try:
                today = np.datetime64(
                    reader.sheet.reading.options.valuation_date or "none", "D"
                ).astype(float)
            except ValueError:
                raise InvalidRequestError(
                    "the file has dates, so give valuation_date= as YYYY-MM-DD",
                    "/query/valuation_date",
                ) from None
            days = reader.days(source)
            # A claim's terms are in days, but birthdays and premiums follow the calendar.
            in_claim = field == "duration"
            values[field] = (
                (today - days) / DAYS_A_YEAR if in_claim else calendar_years(days, today)
            )
    if "issue_age" in values and "age" not in values:
        values["age"] = values["issue_age"] + values.get("years_in_force", 0)
