"""Premiums by instalment and mode, and the currencies in which money is written."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn.core.arrays import Array, ratio
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.types.extract_words import described, frequency_of
from sojourn.readers.lives.people_columns import PeopleColumns
from sojourn.readers.meaning.columns import Column
from sojourn.readers.notation import units
from sojourn.readers.policies.standing import by_text

_SIGNS = "$\u20ac\u00a3"
_MONEY = ("premium", "amount", "premiums_paid", "claims_paid", "pool_left")
_A_YEAR = {1, 2, 3, 4, 6, 12, 24, 26, 52}


def add_premiums(people: PeopleColumns, values: dict[str, Any]) -> list[Column]:
    """It gives the columns that could not be used."""
    reading, fields = people.sheet.reading, people.fields
    mode, instalment = fields.get("premium_frequency"), fields.get("instalment")
    frequency = _frequencies(people, mode) if mode else None
    if frequency is not None and np.isfinite(frequency).any():
        values["premium_frequency"] = np.where(frequency > 0, frequency, np.nan)
    else:
        frequency = None
    unused = [mode] if mode and frequency is None else []
    if "premium" in fields:
        name = fields["premium"].name
        is_plain = not units.stated_period(reading, "premium", [name]) and (
            "annual" not in described(name) and fields["premium"].known_by != "caller"
        )
        if mode and is_plain and not instalment and (frequency is None or (frequency != 1).any()):
            reading.warn(
                "column_unused",
                f"{name!r} is read as a yearly total, whatever {mode.name!r} says: if it is one "
                f"instalment, give column=instalment:{name}",
            )
    elif instalment:
        if period := units.stated_period(reading, "instalment", [instalment.name]):
            frequency = np.full(len(people.rows), units.PER_YEAR[period])
        if frequency is None:
            return [*unused, instalment]
        values["premium"] = people.in_own_unit("instalment", instalment) * frequency
    return unused


def divide_sums(people: PeopleColumns, values: dict[str, Any]) -> None:
    """A pivot table's "Sum of" is for all the policies that its row counts."""
    if "count" not in values:
        return
    for field in _MONEY:
        column = people.fields.get(field)
        if column and re.match("sum (?!assured|insured)|total (?!.*paid)", described(column.name)):
            values[field] = ratio(values[field], values["count"])
            taken = f"{column.name!r} is a row's total, and was divided by its count"
            overruled_by = f"column=other:{people.fields['count'].name}"
            people.sheet.reading.guess(taken, overruled_by, "column_assumed")


def _frequencies(people: PeopleColumns, column: Column) -> Array:
    """Instalments a year. A number may be that, or the months between two of them."""
    reading, texts = people.sheet.reading, people.sheet.texts(column.position, people.rows)
    found = by_text(texts, frequency_of).astype(float)
    numbers = by_text(texts, lambda text: int(text) if re.fullmatch("[0-9]{1,2}", text) else None)
    used = set(numbers) - {None}
    if used and used <= _A_YEAR:
        in_months = bool(used & {3, 6}) and not used & {2, 4}
        in_months |= units.period_in(column.name) == "months"
        found = np.fmax(found, 12 / numbers.astype(float) if in_months else numbers.astype(float))
        if used <= {1, 12} and not re.search("frequency|year|month", described(column.name)):
            taken = f"in {column.name!r}, 12 was taken as monthly, and 1 as yearly"
            reading.guess(taken, f"code={column.name}:12=annual", "column_assumed")
    if (unknown := texts.notna().to_numpy() & np.isnan(found)).any():
        reading.warn(
            "codes_unknown",
            f"in {column.name!r}, {listing(texts[unknown].unique()[:50], 5)} is not a known mode: "
            f"code={column.name}:<code>=monthly gives one, or quarterly, semiannual or annual",
        )
    if "S" in set(texts.str.upper().unique()):
        taken = f"in {column.name!r}, S was taken as twice a year, and not as a single premium"
        is_plain = len(set(found[np.isfinite(found)])) > 2  # A, S, Q and M are the usual codes
        reading.guess(taken, f"code={column.name}:S=single", None if is_plain else "column_assumed")
    return np.asarray(found)


def warn_of_currencies(people: PeopleColumns, columns: Sequence[Column]) -> None:
    sheet, signs, names = people.sheet, set(), []
    for column in (own for own in columns if own.numeric):
        own = set(sheet.marks.currencies.get(column.position, ()))
        if not sheet.is_all_digits(column.position, people.rows):
            cells = sheet.cells(column.position, people.rows)
            own |= {sign for sign in _SIGNS if cells.str.contains(sign, regex=False).any()}
        signs |= own
        names += [column.name] * bool(own)
    if len(signs) > 1:
        sheet.reading.warn(
            "currencies_mixed",
            f"the money in {listing(names)} is written in {listing(sorted(signs))}, and is all "
            "added up as it stands: convert it, or value each currency apart",
        )
