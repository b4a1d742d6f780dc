"""From an extract's rows and columns to policies, with an account of what was left out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sojourn.core.arrays import Mask
from sojourn.errors import InvalidRequestError
from sojourn.parameters.kit.schema import LONGEST_TEXT, SourceWarning
from sojourn.parameters.types.datasets import SET_SEPARATOR
from sojourn.parameters.types.extract_words import IN_FORCE, field_like, status_of
from sojourn.parameters.types.policies import Policies
from sojourn.readers.files.kinds import Kind
from sojourn.readers.layout.blocks import first_table
from sojourn.readers.lives import people as shared
from sojourn.readers.lives.people_columns import PeopleColumns
from sojourn.readers.meaning.columns import Column
from sojourn.readers.notation.cells import ERRORS, Sheet
from sojourn.readers.policies import headings, money, standing, times
from sojourn.readers.policies.rows import some_rows, sorted_rows, warn_of_rows

_EVERY_POLICY_HAS = ("amount", "count", "years_in_force", "issue_date", "product", "state")
"""A dash or an `n/a` in these stands for something. In a claim's or an ending's, it is none."""
_DEFAULTS = {"amount": 1, "count": 1, "years_in_force": 0}
_MOST_STATUSES = 50
_UNKNOWN = ["?", "*", "#N/A"]
_NAMED_AS = {"issue_date": "years_in_force", "claim_date": "duration", "birth_date": "age"}
_GIVEN_BY = {
    "issue_date": ("years_in_force",),
    "instalment": ("premium",),
    "status": ("state",),
    "in_claim": ("state",),
    "claim_date": ("duration",),
    "pool_left": ("pool_used_years",),
}
"""A column that looks like one of these is no loss, where the file has the other."""
_SAID_BY_A_RUN = ("encoding_guessed", "serial_dates", "labels_unused", "no_states")
"""These warnings stay with the upload. The others are repeated by every run on the policies."""


def read(sheet: Sheet) -> Policies:
    reading = sheet.reading
    block = first_table(sheet, "policies")
    found = headings.with_status_apart(block.columns)
    guessed = [*found, *headings.further_fields(sheet, found, block.rows)]
    in_file = sorted_rows(sheet, guessed, block.rows)
    if in_file.policies.empty:
        raise InvalidRequestError("no row holds a policy", "/file")
    warn_of_rows(sheet, guessed, in_file)
    sheet = shared.with_codes(sheet, found, in_file.policies)
    rows = shared.filtered(sheet, found, in_file.policies)
    sheet.refuse_errors([column.position for column in found], rows, ERRORS)
    further = headings.further_fields(sheet, found, rows)
    found = headings.with_duration_placed(sheet, [*found, *further], rows)[: len(found)]
    # An empty cell takes a default here, so a failed look-up must not pass for one.
    sheet.refuse_errors([c.position for c in found if c.field], rows, ["#N/A"])
    people = PeopleColumns(sheet, [*found, *further], rows, "policies", headings.SEVERAL)

    values, unreadable, unused = _fields(people)
    for field in ("id", "age"):
        if field not in values:
            raise people.ask_column(field)
    used = [column for column in further if column not in unused]
    for column in used:
        reading.guess(f"{column.name!r} holds the {column.field}", f"column=other:{column.name}")
    _name_unused(people, used, values)
    money.warn_of_currencies(people, found)
    attributes = people.further(Policies.others)
    values["unreadable"] = _unreadable(people, attributes, values, unreadable)
    frame = shared.as_frame(sheet, Policies, values, attributes, rows)

    left_out = {
        "a total": len(in_file.totals),
        "a note or a heading": len(in_file.notes),
        "not chosen by the upload": len(in_file.policies) - len(frame),
    }
    reading.account["rows_left_out"] = left_out = {why: n for why, n in left_out.items() if n}
    told = {c.name: "other" for c in found if not c.field and c.known_by == "caller"}
    doubts = [
        SourceWarning(code=warning["code"], message=warning["message"][:LONGEST_TEXT])
        for warning in reading.warnings
        if warning["code"] not in _SAID_BY_A_RUN and _ATTRIBUTE not in warning["message"]
    ]
    return Policies.from_frame(
        frame,
        type="policies",
        source=reading.options.source,
        source_warnings=doubts or None,
        rows_left_out=left_out or None,
        columns_read=told | {column.name: column.field for column in used} or None,
    )


def _fields(people: PeopleColumns) -> tuple[dict[str, Any], Mask, list[Column]]:
    """The values by field; the rows whose status is not known; and columns that were of no use."""
    values = people.known(apart=(*standing.FIELDS, "premium_frequency"))
    times.add_times(people, values)
    own = standing.Standing(people, people.columns, values)
    own.add_to_values()
    unused = [*own.unused, *money.add_premiums(people, values)]
    money.divide_sums(people, values)
    return values, own.unreadable, unused


_ATTRIBUTE = "is kept only as an attribute"


def _name_unused(people: PeopleColumns, used: Sequence[Column], values: dict[str, Any]) -> None:
    """Columns that look like a field that no column gives. A run looks for itself, since its
    request may use them."""
    given = {*people.fields, *(name for name in values if name not in standing.FIELDS)}
    given -= {c.field for c in people.columns if c.known_by == "description" and c not in used}
    given |= {c.field for c in people.columns if c.field and c.field in values}
    read = {column.position for column in used}
    for column in people.columns:
        if column.field or column.known_by == "caller" or column.position in read:
            continue
        field = field_like(column.name)
        if field and not given & {field, *_GIVEN_BY.get(field, ())}:
            advice = f"if it is the {field}, give column={field}:{column.name}"
            if field == "amount":
                advice += ", and say by the request's amounts_at whether it is today's"
            people.sheet.reading.warn("column_unused", f"{column.name!r} {_ATTRIBUTE}: {advice}")


def _unreadable(
    people: PeopleColumns, attributes: dict[str, Any], values: dict[str, Any], status: Mask
) -> Any:
    """By row: the fields and attributes whose cells look empty, and are not."""
    sheet, rows = people.sheet, people.rows
    marks = {"status": status}
    for column in people.columns:
        name = _NAMED_AS.get(column.field or "", column.field) or f"attributes.{column.name}"
        if column.field == "id" or not (column.field or name in attributes):
            continue
        missing = sheet.missing(column.position, rows).to_numpy()
        if missing.any():
            numeric = name in attributes and attributes[name].dtype == float
            own = _looks_empty(sheet, column, rows[missing], numeric, len(rows))
            marks.setdefault(name, np.zeros(len(rows), dtype=bool))[missing] |= own
            if name in ("age", "years_in_force"):  # which another column may have given
                marks[name] &= np.isnan(values[name])
    _warn_of_short_rows(people)
    _warn_of_empty_statuses(people)
    _warn_of_empty_cells(people, values, marks)
    said = np.full(len(rows), "", dtype=object)
    for name, own in marks.items():
        said[own] += SET_SEPARATOR + name
    if not said.any():
        return np.full(len(rows), np.nan)
    return pd.Series(said, rows, dtype="str").str[1:LONGEST_TEXT].mask(said == "")


def _looks_empty(sheet: Sheet, column: Column, missing: Any, numeric: bool, count: int) -> Mask:
    """Of a column's `missing` rows, among `count`."""
    cells = sheet.cells(column.position, missing)
    hidden = sheet.of_kind(Kind.MERGED, column.position, missing)
    hidden |= sheet.of_kind(Kind.UNSAVED, column.position, missing)
    if not (numeric or column.field):
        return hidden
    hidden |= cells.isin(_UNKNOWN).to_numpy()
    marked = (cells != "").to_numpy() | sheet.of_kind(Kind.ABSENT, column.position, missing)
    # A column for the setting of a claim has a dash for all who are well.
    is_none = column.field == "state" and 2 * marked.sum() > count
    needed = (numeric or column.field in _EVERY_POLICY_HAS) and not is_none
    return np.asarray(hidden | (marked & needed))


def _warn_of_empty_cells(
    people: PeopleColumns, values: dict[str, Any], unreadable: dict[str, Mask]
) -> None:
    for field, default in _DEFAULTS.items():
        if field in values and not np.isnan(values[field]).all():
            empty = np.isnan(values[field]) & ~unreadable.get(field, np.False_)
            if "end_reason" in values:
                empty &= values["end_reason"].isna().to_numpy()
            if empty.any():
                people.sheet.reading.warn(
                    "cells_empty",
                    f"{empty.sum():,} policies have no {field}, and take {default} "
                    f"({some_rows(people.sheet, people.rows[empty])})",
                )


def _warn_of_empty_statuses(people: PeopleColumns) -> None:
    """Where some rows say that they are in force, an empty cell may mean "as above"."""
    sheet = people.sheet
    for column in (own for own in people.columns if own.field in ("state", "status")):
        cells = sheet.cells(column.position, people.rows)
        empty = people.rows[(cells == "").to_numpy()]
        if empty.size and IN_FORCE in map(status_of, cells.unique()[:_MOST_STATUSES]):
            sheet.reading.warn(
                "cells_empty",
                f"{len(empty):,} rows have no {column.name!r}, and are taken as in force and out "
                f"of claim ({some_rows(sheet, empty)}): fill them in",
            )


def _warn_of_short_rows(people: PeopleColumns) -> None:
    sheet = people.sheet
    last = max(column.position for column in people.columns)
    if (short := people.rows[sheet.of_kind(Kind.ABSENT, last, people.rows)]).size:
        sheet.reading.warn(
            "rows_short",
            f"{len(short):,} rows have fewer cells than there are headings "
            f"({some_rows(sheet, short)}): check that no cell has slipped into another's column",
        )
