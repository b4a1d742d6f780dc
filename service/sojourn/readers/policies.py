"""A policy's age and times, from whichever columns its file has."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn.core.calendar import calendar_years
from sojourn.errors import InvalidRequestError
from sojourn.parameters.types.product import DAYS_A_YEAR
from sojourn.readers import vocabulary
from sojourn.readers.cells import Sheet
from sojourn.readers.columns import Column
from sojourn.readers.options import ambiguous
from sojourn.readers.people_columns import PeopleColumns

_FROM_DATES = {"birth_date": "age", "issue_date": "years_in_force", "claim_date": "duration"}
_LOOKS_LIKE = {
    "amount": r"sum (assured|insured)|face|benefit|^(policy|pols?) (count|if)|^count$|^lives$",
    "premium": r"prem(?!.*(basis|type|term|freq|mode|status))",
    "state": r"status|in claim$|claim flag|disabled",
    "years_in_force": r"in ?force|policy year|(start|entry|effective|commencement) date|issue year",
    "duration": r"claim.*(dur|date|start|month|year)|(disability|onset|incurral) date",
}
_FREQUENCY = r"(prem\w*|pay\w*) (freq\w*|mode)|^(frequency|mode)$"


def with_duration_placed(sheet: Sheet, columns: Sequence[Column]) -> list[Column]:
    """A plain "duration" is the policy's where the file needs one, and otherwise the claim's."""
    fields = {column.field: column for column in columns}
    duration = fields.get("duration")
    if (
        duration is None
        or duration.known_by == "caller"
        or vocabulary.without_unit(duration.name) not in ("duration", "dur")
        or fields.keys() & {"years_in_force", "issue_date"}
    ):
        return list(columns)
    needs_age = "issue_age" in fields and not fields.keys() & {"age", "birth_date"}
    if needs_age or ("state" not in fields and duration.known_by == "description"):
        taken = f"{duration.name!r} was taken as the time since issue, and not in claim"
        sheet.reading.guess(taken, f"column=duration:{duration.name}", "column_assumed")
        return [replace(c, field="years_in_force") if c is duration else c for c in columns]
    sheet.reading.guess(
        f"{duration.name!r} was taken as the time in the state or claim, and not since issue",
        f"column=years_in_force:{duration.name}",
        None if "state" in fields else "column_assumed",
    )
    return list(columns)


def complete(people: PeopleColumns, values: dict[str, Any]) -> None:
    # An empty cell takes a default here, so a failed look-up must not pass for one.
    people.sheet.refuse_errors([c.position for c in people.fields.values()], people.rows, ["#N/A"])
    _from_dates(people, values)
    if "issue_age" in values:
        _from_issue_age(people, values)
    _name_unused(people, values)


def _from_dates(people: PeopleColumns, values: dict[str, Any]) -> None:
    for source, field in _FROM_DATES.items():
        if source in people.fields and field not in values:
            days = people.days(source)
            today = _valuation_day(people)
            # A claim's terms are in days, but birthdays and premiums follow the calendar.
            in_claim = field == "duration"
            values[field] = (
                (today - days) / DAYS_A_YEAR if in_claim else calendar_years(days, today)
            )


def _valuation_day(people: PeopleColumns) -> float:
    date = people.sheet.reading.options.valuation_date
    if date is None:
        cause = "the file has dates, so give valuation_date= as YYYY-MM-DD"
        raise ambiguous(cause, "valuation_date", [])
    try:
        return float(np.datetime64(date, "D").astype(float))
    except ValueError:
        raise InvalidRequestError("there is no such date", "/query/valuation_date") from None


def _from_issue_age(people: PeopleColumns, values: dict[str, Any]) -> None:
    reading, name = people.sheet.reading, people.fields["issue_age"].name
    if "age" in values:
        since_issue = values["age"] - values["issue_age"]
        if "years_in_force" not in values and (since_issue >= 1).any():
            values["years_in_force"] = np.maximum(since_issue, 0)
            taken = f"years in force were taken as the age less {name!r}"
            reading.guess(taken, f"column=other:{name}", "column_assumed")
    elif "years_in_force" in values:
        values["age"] = values["issue_age"] + values["years_in_force"]
    else:
        values["age"] = values["issue_age"]
        taken = f"no column gives the time in force, so policies were taken as new, aged {name!r}"
        reading.guess(taken, "column=years_in_force:", "issue_age_as_age")


def _name_unused(people: PeopleColumns, values: dict[str, Any]) -> None:
    """Columns that are kept as attributes, but look like a field that no column gives."""
    reading = people.sheet.reading
    for column in people.columns:
        if column.field or column.known_by == "caller":
            continue
        said = " ".join(vocabulary.words(column.name))
        missing = (
            f for f, like in _LOOKS_LIKE.items() if f not in values and re.search(like, said)
        )
        if field := next(missing, None):
            source = {"years_in_force": "issue_date", "duration": "claim_date"}
            field = source.get(field, field) if "date" in said else field
            advice = f"if it is the {field}, give column={field}:{column.name}"
        elif "premium" in values and re.search(_FREQUENCY, said):
            advice = "premiums are read as yearly totals, whatever it says"
        else:
            continue
        reading.warn("column_unused", f"{column.name!r} is kept only as an attribute: {advice}")
