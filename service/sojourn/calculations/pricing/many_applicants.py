"""A file of applicants' premiums, by column.

They are worked out in floats. Those that then lie next to a point of rounding are worked out again
in decimals, so that every cent is the one that a single quote gives.
"""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal, localcontext
from math import prod
from typing import Any

import numpy as np

from sojourn.calculations.engine.ids import Ids
from sojourn.calculations.engine.tables import Labels, labels
from sojourn.calculations.pricing.arithmetic import EXACT, age_on, exact, rounded
from sojourn.calculations.pricing.one_applicant import LARGEST
from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.calendar import date_of
from sojourn.parameters.compiled.rate_grid import AGE, Key, Numbers, as_number
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.kit.spellings import as_a_name
from sojourn.parameters.types.applicants import Applicants
from sojourn.parameters.types.datasets import texts
from sojourn.parameters.types.rate_manual import RateManual, RateTable, Rounding

WORK_IN_AN_APPLICANT = 50
_FLOAT_ERROR = 1e-13  # of an amount, after fifty factors


def ids_of(applicants: Applicants) -> Labels:
    frame = applicants.frame
    if "id" in frame and not frame["id"].hasnans and (ids := Ids.of(frame["id"])).all_differ():
        return labels(ids)
    given = texts(frame["id"]) if "id" in frame else [""] * len(frame)
    return labels([own or str(row) for row, own in enumerate(given, start=1)])


def attributes_of(applicants: Applicants, manual: RateManual) -> dict[str, Any]:
    """A heading such as `Daily Benefit` takes the manual's name for it."""
    given = applicants.further()
    headings = {as_a_name(name): name for name in given if name not in manual.attributes}
    for name in manual.attributes:
        if name not in given and as_a_name(name) in headings:
            given[name] = given.pop(headings.pop(as_a_name(name)))
    return given


class Priced:
    """Arrays are `[applicant]`, with NaN for one who cannot be quoted."""

    def __init__(self, manual: RateManual, applicants: Applicants, day: date, mode: str | None):
        self._manual, self._frame = manual, applicants.frame
        self._reasons = [""]
        self._reason = np.zeros(len(self._frame), dtype=np.int32)
        self.columns = {**attributes_of(applicants, manual), AGE: self._ages(day)}
        """The attributes, with each age as the manual counts it."""
        for limit in manual.limits:
            self._places(limit)
        factors = [self._values(table) for table in (manual.rates, *manual.factors)]
        if units := manual.units:
            factors.append(self._numbers(units.attribute))
            self._reject(~(factors[-1] > 0), f"its {units.attribute} is not a number above 0")
        shares = self._shares(mode)
        per, rounding = units.per if units else 1.0, manual.rounding
        self._reject(np.prod(factors, axis=0) / per > LARGEST, f"its premium is above {LARGEST:,}")
        self.quoted: Mask = self._reason == 0
        factors = [np.where(self.quoted, own, np.nan) for own in factors]
        self.premium = _rounded(factors, rounding, per, manual.fee, manual.minimum_premium)
        self.instalment = _rounded([self.premium, shares], rounding)

    @property
    def reasons(self) -> Labels:
        """Empty for those who are quoted."""
        return Labels(self._reason, self._reasons)

    def _reject(self, bad: Mask, reason: str) -> None:
        if (bad := bad & (self._reason == 0)).any():
            self._reason[bad] = len(self._reasons)
            self._reasons.append(reason)

    def _ages(self, day: date) -> Any:
        frame = self._frame.reindex(columns=["birth_date", AGE])
        given, (codes, births) = frame[AGE].to_numpy(), frame["birth_date"].factorize()
        known = [age_on(day, date_of(born), self._manual.age_rule) for born in np.asarray(births)]
        ages = np.array([*known, np.nan])[codes]
        if AGE in self._manual.attributes:
            self._reject(ages < 0, "its birth_date is after the quote's date")
            self._reject(np.abs(ages - given) > 0, "its age and its birth_date disagree")
            self._reject(given % 1 > 0, "its age is not whole")
        return frame[AGE].mask(codes >= 0, ages)

    def _numbers(self, name: str) -> Array:
        if (column := self.columns.get(name)) is None:
            return np.full(len(self._frame), np.nan)
        if column.dtype == float:
            return np.asarray(column.to_numpy())
        codes, values = column.factorize()
        return np.asarray(np.array([*map(as_number, values), np.nan])[codes])

    def _places(self, key: Key) -> Indices:
        places = np.full(len(self._frame), -1)
        column = self.columns.get(key.name)
        self._reject(
            places < 0 if column is None else column.isna().to_numpy(), f"its {key.name} is missing"
        )
        if isinstance(key, Numbers):
            places = key.places(self._numbers(key.name))
        elif column is not None:
            codes, values = column.factorize()
            places = np.array([*map(key.place, values.tolist()), -1])[codes]
        self._reject(places < 0, f"its {key.name} is outside the manual's: {key.allowed}")
        return places

    def _values(self, table: RateTable) -> Array:
        rows = table.grid.row_at[tuple(map(self._places, table.grid.keys))]
        values = np.broadcast_to(np.array([*table.values, None], float)[rows], len(self._frame))
        self._reject(np.isnan(values), f"the manual does not offer its {' and '.join(table.keys)}")
        return values

    def _shares(self, mode: str | None) -> Array:
        modes = self._manual.modes
        usual = 1.0 if mode is None else modes[mode]
        if mode is None or "mode" not in self._frame:
            return np.full(len(self._frame), usual)
        codes, named = self._frame["mode"].factorize()
        shares = np.array([*(modes.get(own, np.nan) for own in named), usual]).take(codes)
        self._reject(np.isnan(shares), f"its mode is outside the manual's: {listing(modes)}")
        return shares


def _rounded(
    factors: Sequence[Array], rounding: Rounding, per: float = 1, fee: float = 0, least: float = 0
) -> Array:
    """Their product over `per`, plus the `fee`, and at least the `least`."""
    steps = np.maximum(np.prod(factors, axis=0) / per + fee, least) / rounding.to
    steps += {"up": 1, "down": 0}.get(rounding.rule, 0.5)
    above, below = exact(rounding.to).as_integer_ratio()
    found = np.floor(steps) * above / below
    doubtful = np.flatnonzero(np.abs(steps - np.rint(steps)) <= _FLOAT_ERROR * steps)
    rows = list(zip(*(own[doubtful].tolist() for own in factors), strict=True))
    with localcontext(EXACT):

        def in_decimals(row: tuple[float, ...]) -> float:
            amount = prod(map(exact, row), start=Decimal(1)) / exact(per) + exact(fee)
            return float(rounded(max(amount, exact(least)), rounding))

        known = {row: in_decimals(row) for row in set(rows)}
    found[doubtful] = [known[row] for row in rows]
    return np.asarray(found)
