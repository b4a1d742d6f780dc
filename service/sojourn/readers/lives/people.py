"""Panels and survey answers, read by column, and what policy files share with them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn.errors import InvalidRequestError
from sojourn.parameters.catalogue import DATASETS
from sojourn.parameters.types.datasets import Dataset
from sojourn.parameters.types.product import DAYS_A_YEAR
from sojourn.readers.layout.blocks import Block, find_blocks
from sojourn.readers.lives.people_columns import PeopleColumns
from sojourn.readers.meaning import columns
from sojourn.readers.meaning.columns import Column
from sojourn.readers.notation import dates, units, vocabulary
from sojourn.readers.notation.cells import ERRORS, Sheet
from sojourn.readers.options import ambiguous

_REQUIRED = {"panel": ["id", "time"], "responses": [], "applicants": []}
_LONGEST_STUDY = 200  # years


def table_of(sheet: Sheet, kind: str) -> tuple[Sheet, Sequence[Column], Any]:
    """The sheet with its codes spelt out, its columns, and the rows that are wanted."""
    blocks = find_blocks(sheet, kind, "id")
    found, rows = blocks[0].columns, _rows(sheet, blocks)
    sheet = with_codes(sheet, found, rows)
    rows = filtered(sheet, found, rows)
    sheet.refuse_errors([column.position for column in found], rows, ERRORS)
    if (hidden := rows.intersection(sheet.marks.hidden_rows)).size and sheet.origins is None:
        sheet.reading.warn("rows_hidden", f"{len(hidden):,} hidden rows were read like the others")
    return sheet, found, rows


def read(sheet: Sheet, kind: str) -> Dataset:
    reading, model = sheet.reading, DATASETS[kind]
    sheet, found, rows = table_of(sheet, kind)
    people = PeopleColumns(sheet, found, rows, kind)
    values = people.known()
    if "time" in people.fields or ("age" in values and kind == "panel"):
        _times(people, values, kind)
    for field in _REQUIRED[kind]:
        if field not in values:
            raise people.ask_column(field)
    if kind == "panel" and ("state" not in values or values["state"].isna().all()):
        reading.warn("no_states", "no row has a state; column=state:<heading> names their column")
    frame = as_frame(sheet, model, values, people.further(model.others), rows)
    return model.from_frame(frame, type=kind, source=reading.options.source)


def as_frame(
    sheet: Sheet, model: type[Dataset], values: dict[str, Any], further: dict[str, Any], rows: Any
) -> pd.DataFrame:
    values = {name: values[name] for name in (*model.texts, *model.numbers) if name in values}
    frame = pd.DataFrame(values | further, index=rows, copy=False)
    if sheet.reading.options.ages:
        frame = _within_ages(sheet, frame)
    return frame.reset_index(drop=True).dropna(axis="columns", how="all")


def _rows(sheet: Sheet, blocks: Sequence[Block]) -> Any:
    headings = [column.headings for column in blocks[0].columns]
    for block in blocks[1:]:
        if [column.headings for column in block.columns] != headings:
            raise InvalidRequestError(
                "the file holds several tables with different headings: cells= picks one", "/file"
            )
    for block in blocks[1:]:
        if block.titles:
            detail = "a row without figures stands among the rows of people"
            raise sheet.fault(block.rows[0] - 1, None, detail)
    return blocks[0].rows.append([block.rows for block in blocks[1:]])


def with_codes(sheet: Sheet, found: Sequence[Column], rows: Any) -> Sheet:
    """With the caller's words in place of the codes."""
    words: dict[int, dict[str, str]] = {}
    for heading, pair in sheet.reading.options.pairs("code"):
        if not (named := columns.called(found, heading)):
            offered = [f"{column.name}:{pair}" for column in found]
            cause = f"no column is called {heading!r}"
            raise ambiguous(cause, "code", offered, f"{heading}:{pair}")
        code, _, word = pair.partition("=")
        words.setdefault(named[0].position, {})[code.strip().casefold()] = word.strip()
    if not words:
        return sheet
    grid = sheet.grid.copy(deep=False)
    for position, own in words.items():
        grid.loc[rows, position] = (cells := sheet.cells(position, rows)).mask(
            (codes := cells.str.casefold()).isin(list(own)), codes.map(own)
        )
    return replace(sheet, grid=grid)


def filtered(sheet: Sheet, found: Sequence[Column], rows: Any) -> Any:
    options = sheet.reading.options
    given = {"sex": options.sex, "year": options.year}
    asked = [(name, value) for name, value in given.items() if value and value != "all"]
    for heading, value in [*options.pairs("where"), *asked]:
        pair = f"{heading}:{value}"
        is_own_option = (heading, value) in asked
        named = columns.called(found, heading)
        if not named and is_own_option:
            detail = f"no column is called {heading!r}; where=heading:{value} names another"
            raise InvalidRequestError(detail, f"/query/{heading}")
        if not named:
            offered = [f"{column.name}:{value}" for column in found]
            raise ambiguous(f"no column is called {heading!r}", "where", offered, pair)
        cells = sheet.cells(named[0].position, rows)
        rows = rows[cells.str.casefold() == value.casefold()]
        if rows.empty:
            cause = f"no row has {heading} {value!r}"
            seen = filter(None, cells.unique()[:50])
            if is_own_option:
                raise ambiguous(cause, heading, seen)
            raise ambiguous(cause, "where", (f"{heading}:{text}" for text in seen), pair)
    return rows


def _within_ages(sheet: Sheet, frame: pd.DataFrame) -> pd.DataFrame:
    kept = sheet.reading.options.within_ages(frame["age"]) if "age" in frame else None
    if kept is None or not kept.any():
        raise InvalidRequestError("no row has an age in that range", "/query/ages")
    sheet.reading.account["ages"] = sheet.reading.options.ages
    return frame.drop(frame.index[~kept])


def _times(people: PeopleColumns, values: dict[str, Any], kind: str) -> None:
    sheet = people.sheet
    column = people.fields.get("time")
    reading = sheet.reading
    if column is None:
        if kind == "panel" and not np.isnan(values["age"]).any():
            values["time"] = values["age"]
            taken = "no column is named 'time', so the age stands for it"
            reading.guess(taken, "column=time:", "column_assumed")
    elif dates.are_dates(sheet, column.position, people.rows) or "date" in vocabulary.plain(
        column.name
    ):
        days = people.days("time")
        sheet.refuse(pd.Series(np.isnan(days), people.rows), column.position, "a date")
        values["time"] = 1970 + days / DAYS_A_YEAR
        values.setdefault("year", values["time"])
        if "birth_date" in people.fields:
            values.setdefault("age", (days - people.days("birth_date")) / DAYS_A_YEAR)
    else:
        unit = reading.options.time_unit or units.stated_period(reading, "time", [column.name])
        times = sheet.numbers(column.position, people.rows, required=True)
        if not unit and np.ptp(times) > _LONGEST_STUDY:
            cause = f"the times span more than {_LONGEST_STUDY}, so they may not be years"
            raise ambiguous(cause, "time_unit", ["years", "months", "days"])
        reading.account["time_unit"] = unit = unit or "years"
        values["time"] = times / units.PER_YEAR[unit]
        if np.ptp(values["time"]) > _LONGEST_STUDY:
            reading.warn("implausible_value", f"the times span {np.ptp(values['time']):,.0f} years")
