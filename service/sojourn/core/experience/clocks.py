"""Clocks that tick on whole days, counted from 1970: birthdays, anniversaries and durations."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sojourn.core.arrays import Array

Days = NDArray[np.int32]

DAYS_A_YEAR = 365.25
NEVER = 2**30
FIRST_YEAR, _YEARS = 1700, 700
_MONTHS = 12 * _YEARS
_LONGEST_MONTH = 31
_FIRST_MONTH = np.datetime64(f"{FIRST_YEAR}-01")
FIRST_DAY = int(_FIRST_MONTH.astype("datetime64[D]").astype(int))


@cache
def _calendar() -> tuple[Days, Days, Days]:
    """Each day's month, and its day of the month from 0; and the day `[day of month, month]`, flat.
    The 31st recurs on a shorter month's last day."""
    firsts = (_FIRST_MONTH + np.arange(_MONTHS + 1)).astype("datetime64[D]").astype(np.int32)
    month = np.repeat(np.arange(_MONTHS, dtype=np.int32), np.diff(firsts))
    day_of_month = np.arange(firsts[0], firsts[-1], dtype=np.int32) - firsts[month]
    days = np.minimum(
        firsts[:-1] + np.arange(_LONGEST_MONTH, dtype=np.int32)[:, None], firsts[1:] - 1
    )
    return month, day_of_month, days.ravel()


@dataclass(frozen=True)
class Recurring:
    """For each spell: ticks every so many months from its own day."""

    month: Days
    row: Days
    """Where the days of its day of the month start."""
    months: int

    @classmethod
    def since(cls, days: Days, months: int = 12) -> Self:
        month, day_of_month, _ = _calendar()
        places = days - FIRST_DAY
        return cls(month.take(places), day_of_month.take(places) * _MONTHS, months)

    @classmethod
    def of_origins(cls, origins: Any, months: int) -> Self:
        month, day_of_month = np.divmod(origins, _LONGEST_MONTH)
        return cls(month, day_of_month * _MONTHS, months)

    @property
    def origins(self) -> Days:
        """A number for each one's origin, which rises with its date."""
        return self.month * _LONGEST_MONTH + self.row // _MONTHS

    def every(self, months: int) -> Self:
        return replace(self, months=months)

    def where(self, spells: Any) -> Self:
        return replace(self, month=self.month[spells], row=self.row[spells])

    def is_same(self, other: object) -> bool:
        return (
            isinstance(other, Recurring)
            and other.months == self.months
            and np.array_equal(other.month, self.month)
            and np.array_equal(other.row, self.row)
        )

    def ticks(self, days: Days) -> Days:
        """Those that have come by each day, after the one at its origin."""
        month = _calendar()[0].take(days - FIRST_DAY)
        early = days < _calendar()[2].take(self.row + month)
        return np.asarray((month - self.month - early) // self.months)

    def day_of(self, ticks: Days) -> Days:
        return _calendar()[2].take(self.row + self.month + ticks * self.months)

    def years_at(self, ticks: Any) -> Array:
        return np.asarray(ticks * self.months / 12)


@dataclass(frozen=True)
class Elapsed:
    """Ticks once so many years have passed since each spell's origin."""

    origin: Days
    years: Array
    """Rising, from 0."""
    days: Days

    @classmethod
    def since(cls, origin: Days, years: Array) -> Self:
        days = np.ceil(np.round(years * DAYS_A_YEAR, 6))
        last_on_its_day = np.append(np.diff(days) > 0, True)
        days = np.append(days[last_on_its_day], NEVER).astype(np.int32)
        return cls(origin, years[last_on_its_day], days)

    def where(self, spells: Any) -> Self:
        return replace(self, origin=self.origin[spells])

    def ticks(self, days: Days) -> Days:
        return np.searchsorted(self.days[1:], days - self.origin, "right").astype(np.int32)

    def day_of(self, ticks: Days) -> Days:
        return self.origin + self.days.take(ticks)

    def years_at(self, ticks: Any) -> Array:
        return np.asarray(self.years[ticks])


Clock = Recurring | Elapsed
