"""A policy's age and times, from whichever columns its file has."""

from typing import Any

import numpy as np

from sojourn.core.arrays import Array
from sojourn.core.calendar import calendar_years
from sojourn.errors import InvalidRequestError
from sojourn.parameters.types.product import DAYS_A_YEAR
from sojourn.readers.lives.people_columns import PeopleColumns
from sojourn.readers.options import Reading, ambiguous

_ROUNDED = 1.01  # years: a file may count them to the last birthday, or to the next


def valuation_day(reading: Reading) -> float:
    """Since 1970."""
    date = reading.options.valuation_date
    if date is None:
        cause = "the file has dates, so give valuation_date= as YYYY-MM-DD"
        raise ambiguous(cause, "valuation_date", [])
    try:
        return float(np.datetime64(date, "D").astype(float))
    except ValueError:
        raise InvalidRequestError("there is no such date", "/query/valuation_date") from None


def years_in_claim(days: Array, reading: Reading) -> Array:
    """A claim's terms are in days, where birthdays and premiums follow the calendar."""
    return (valuation_day(reading) - days) / DAYS_A_YEAR


def add_times(people: PeopleColumns, values: dict[str, Any]) -> None:
    for source, field in (("issue_date", "years_in_force"), ("birth_date", "age")):
        if source in people.fields and field not in values:
            values[field] = calendar_years(people.days(source), valuation_day(people.sheet.reading))
        elif source in people.fields:
            _compare_with_dates(people, values, source, field)
    if "issue_age" in values:
        _from_issue_age(people, values)


def _compare_with_dates(
    people: PeopleColumns, values: dict[str, Any], source: str, field: str
) -> None:
    """The figures stand, unless they are missing, or are plainly the ages at issue."""
    reading, given = people.sheet.reading, values[field]
    figures, dates = people.fields[field].name, people.fields[source].name
    try:
        days = people.days(source)
        issued = people.days("issue_date") if "issue_date" in people.fields else np.nan * days
    except InvalidRequestError:
        reading.warn("column_unused", f"{dates!r} is not read as dates, so {figures!r} is used")
        return
    at_issue = field == "age" and _mostly(given, (issued - days) / DAYS_A_YEAR)
    is_ambiguous = at_issue and np.nanmax(values.get("years_in_force", 0)) > 2 * _ROUNDED
    if reading.options.valuation_date is None and not is_ambiguous:
        return
    from_dates = calendar_years(days, valuation_day(reading))
    differing = int((np.abs(from_dates - given) > _ROUNDED).sum())
    if differing and at_issue:
        values[field] = from_dates
        taken = f"{figures!r} is the age at issue, so ages are from {dates!r}"
        reading.guess(taken, f"column=other:{dates}", "column_assumed")
        return
    if differing:
        reading.warn(
            "columns_disagree",
            f"in {differing:,} rows, {figures!r} is over a year from what {dates!r} gives at the "
            f"valuation date. {figures!r} was used: column=ignore:{figures} takes the dates",
        )
    values[field] = np.where(np.isnan(given), from_dates, given)


def _mostly(given: Array, other: Array) -> bool:
    gaps = np.abs(given - other)
    return bool((gaps <= _ROUNDED).sum() > 0.9 * np.isfinite(gaps).sum())


def _from_issue_age(people: PeopleColumns, values: dict[str, Any]) -> None:
    reading, name = people.sheet.reading, people.fields["issue_age"].name
    if "age" in values and "years_in_force" in values:
        gaps = values["age"] - values["issue_age"] - values["years_in_force"]
        if differing := int((np.abs(gaps) > 2 * _ROUNDED).sum()):
            reading.warn(
                "columns_disagree",
                f"in {differing:,} rows, the age is over two years from {name!r} plus the years "
                f"in force. {name!r} was not used",
            )
    elif "age" in values:
        since_issue = values["age"] - values["issue_age"]
        if (since_issue >= 1).any():
            values["years_in_force"] = np.maximum(since_issue, 0)
            taken = f"years in force were taken as the age less {name!r}"
            reading.guess(taken, f"column=other:{name}", "column_assumed")
    elif "years_in_force" in values:
        values["age"] = values["issue_age"] + values["years_in_force"]
    else:
        values["age"] = values["issue_age"]
        taken = f"no column gives the time in force, so policies were taken as new, aged {name!r}"
        reading.guess(taken, "column=years_in_force:", "issue_age_as_age")
