"""How far an answer rests on the end of a table, or on ages that were never observed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn.calculations.doubts.plausibility import OLD_AGE, mortality_doubts
from sojourn.core.arrays import INSTANT, Array, ratio
from sojourn.core.mortality.life_table import OrdinaryTable
from sojourn.core.mortality.old_ages import expectancy_on_trend
from sojourn.parameters.compiled.basis import Basis
from sojourn.parameters.compiled.grid import ULTIMATE, Points
from sojourn.parameters.compiled.schedule import LawSchedule, Schedule, TableSchedule
from sojourn.parameters.kit.schema import Warn

MATERIAL = 0.01
"""The share of an answer that may rest on a closure without a word."""

_MATERIAL_ON_TREND = 0.1  # a fitted trend carried on is a better guess than a rate held level
# In British and US tables since 1925, an open group's expectancy is 0.86 to 1.04 of the trend's.
_SAME_AS_TREND = 1.15
_ONE_YEAR_OLDER = 1.15  # a rate rises by less than this from one age to the next
_FAR_BELOW_TREND = 0.5
_SLOPE_GUESSED = 0.4  # the further leeway where one closed row is all that there is
_FEWEST_DEATHS = 16  # fewer do not excuse a still wider gap


@dataclass(frozen=True)
class Accrual:
    """How each case's answer builds up with age."""

    what: str
    """Such as "the expected years"."""
    ages: Array
    """`[edge]` or `[case, edge]`"""
    parts: Array
    """`[case, edge]`: what accrues from each edge to the next, and last from the last edge on."""
    remedy: str = ""
    """How the request itself can stop short of doubtful ages."""
    cut_off: bool = False
    """Whether the answer leaves out what lies beyond the model's end."""
    stops: bool = False
    """Whether the request itself ends the answer at the last edge."""
    years_pass: bool = False
    """Whether the calendar year advances with age."""

    def share_from(self, age: float) -> Array:
        """`[case]`"""
        ages = np.broadcast_to(self.ages, self.parts.shape)
        closed = np.clip((ages[:, 1:] - age) / np.diff(ages), 0, 1)
        after = np.column_stack([closed, ages[:, -1] >= age - 1e3 * INSTANT])
        return ratio((self.parts * after).sum(axis=1), self.parts.sum(axis=1), 0)

    def of(self, cases: Sequence[int]) -> "Accrual":
        ages = self.ages if self.ages.ndim == 1 else self.ages[cases]
        return replace(self, ages=ages, parts=self.parts[cases])


def warn_of_reliance(bases: Sequence[Basis], accrual: Accrual, year: float | None) -> None:
    """Judge each case's model, as it is in the calendar `year`."""
    sharing: dict[Schedule, list[int]] = {}
    for index, basis in enumerate(bases):
        sharing.setdefault(basis.schedule, []).append(index)
    for schedule, members in sharing.items():
        warns = [bases[index].warn for index in members]
        own = accrual.of(members)
        field = bases[0].pointer[1:].replace("/", ".")
        if isinstance(schedule, LawSchedule):
            warn_of_unobserved(warns, own, schedule.observed_ages)
            _warn_of_years(warns, own, schedule.observed_years, year)
            for table in schedule.tables:
                _warn_of_table(warns, own, _OpenRow(table, year), f"a table in {field}")
            warn_of_end(warns, own, schedule.end_age, f"raise the end_age of {field}")
        elif schedule.open_ended:
            _warn_of_table(warns, own, _OpenRow(schedule, year), field)
            if own.cut_off:
                warn_of_end(warns, own, schedule.end_age, "use closure 'constant'")
        else:
            warn_of_end(warns, own, schedule.end_age, f"add older ages to {field}")


def warn_of_end(warns: Sequence[Warn], accrual: Accrual, end_age: float, remedy: str) -> None:
    shares = accrual.share_from(end_age)
    for case in np.flatnonzero(shares > MATERIAL).tolist():
        stake = f"{shares[case]:.1%} of {accrual.what}"
        if accrual.cut_off:
            message = f"stopping at age {end_age:g} cuts off {stake} that its last rates would give"
        else:
            message = f"{stake} lie beyond age {end_age:g}, where the last rates are held for ever"
        warns[case]("closure_matters", f"{message}: {remedy}{accrual.remedy}")


def warn_of_unobserved(
    warns: Sequence[Warn], accrual: Accrual, observed_ages: Sequence[float] | None
) -> None:
    if observed_ages is None:
        return
    youngest, oldest = observed_ages
    before = 1 - accrual.share_from(youngest)
    after = accrual.share_from(oldest)
    before = before * accrual.parts.any(axis=1)
    for case in np.flatnonzero(before + after > _MATERIAL_ON_TREND).tolist():
        remedy = "fit the model to a wider range of ages" + (
            ", or start from an older age" if before[case] > after[case] else accrual.remedy
        )
        warns[case](
            "ages_extrapolated",
            f"{before[case] + after[case]:.1%} of {accrual.what} lie outside the ages in the "
            f"model's data, {youngest:g} to {oldest:g}, and rest on its trend alone: {remedy}",
        )


def _warn_of_years(
    warns: Sequence[Warn], accrual: Accrual, seen: Sequence[float] | None, year: float | None
) -> None:
    if seen is None or year is None:
        return
    first, last = np.floor(seen[0]), np.floor(seen[1]) + 1
    shares = np.full(len(warns), float(not first <= year <= last))
    if accrual.years_pass:
        years = np.broadcast_to(accrual.ages, accrual.parts.shape) - _first_ages(accrual)[:, None]
        by_year = replace(accrual, ages=year + years)
        shares = (1 - by_year.share_from(first) + by_year.share_from(last)) * accrual.parts.any(
            axis=1
        )
    for case in np.flatnonzero(shares > _MATERIAL_ON_TREND).tolist():
        warns[case](
            "years_extrapolated",
            f"{shares[case]:.0%} of {accrual.what} lie outside the calendar years in the model's "
            f"data, {first:g} to {last - 1:g}, and rest on its trend alone",
        )


@dataclass(frozen=True)
class _OpenRow:
    """A mortality table's last row, as given, beside the rows below it.

    A table may end in a whole group, such as 85 and over, whose rate gives its life expectancy. Or
    it may just stop, so that one age's rate stands for all later ones. Only the trend tells which.
    """

    schedule: TableSchedule
    year: float | None

    @property
    def age(self) -> float:
        return float(self.schedule.grid.ages[-1])

    def _points(self, age: float) -> Points:
        ages = self.schedule.grid.ages[self.schedule.rows(np.array([age]))[0] :]
        return Points(ages, None if self.year is None else np.full(len(ages), self.year), ULTIMATE)

    def table_from(self, age: float) -> OrdinaryTable:
        schedule = self.schedule
        points = self._points(age)
        values = np.nan_to_num(schedule.at(points.ages[:, None], points).T)
        is_rate = schedule.is_rate[-len(points.ages) :]
        return OrdinaryTable.of(points.ages, values, is_rate, schedule.shares(points)[None])

    def extra_from(self, name: str, age: float) -> Array:
        return self.schedule.extra(name, self._points(age))[:, 0]

    @cached_property
    def _whole(self) -> OrdinaryTable:
        return self.table_from(self.schedule.first_age)

    @property
    def years(self) -> float:
        return float(self._whole.years_if_dying[0, -1])

    @cached_property
    def years_on_trend(self) -> float:
        middles = self._whole.ages + self._whole.widths / 2
        return expectancy_on_trend(middles[:-1], self._whole.rates[0, :-1], self.age)

    @property
    def is_stated(self) -> bool:
        return bool(self.extra_from("life_expectancy", self.age)[0] > 0)

    @property
    def is_too_short(self) -> bool:
        return self.years < _FAR_BELOW_TREND * self.years_on_trend

    @property
    def is_whole_group(self) -> bool:
        widths, rates = self.schedule.widths, self._whole.rates[0]
        if self.age < OLD_AGE or len(widths) == 1:
            return False
        rises_as_a_group = self.schedule.is_rate[-1] and rates[-1] > _ONE_YEAR_OLDER * rates[-2]
        if widths[-2] <= 1 and not rises_as_a_group:
            return False
        deaths = self.extra_from("deaths", self.age)[0]
        by_chance = 2 / np.sqrt(max(deaths, _FEWEST_DEATHS)) if deaths >= 0 else 0
        leeway = _SAME_AS_TREND + by_chance + _SLOPE_GUESSED * (len(widths) == 2)
        return bool(self.years < leeway * self.years_on_trend)


def _first_ages(accrual: Accrual) -> Array:
    return np.broadcast_to(accrual.ages, accrual.parts.shape)[:, 0]


def _warn_of_table(warns: Sequence[Warn], accrual: Accrual, row: _OpenRow, field: str) -> None:
    """Judge a mortality table from each case's first age on."""
    doubts = {
        age: mortality_doubts(row.table_from(age), row.extra_from("deaths", age), field)
        for age in np.unique(_first_ages(accrual)).tolist()
    }
    for warn, age in zip(warns, _first_ages(accrual).tolist(), strict=True):
        for doubt in doubts[age]:
            warn(*doubt)
    _warn_of_open_row(warns, accrual, row, field)


def _warn_of_open_row(warns: Sequence[Warn], accrual: Accrual, row: _OpenRow, field: str) -> None:
    last_ages = np.broadcast_to(accrual.ages, accrual.parts.shape)[:, -1]
    reached = (last_ages > row.age + INSTANT) | (not accrual.stops)
    if row.is_stated or not reached.any():
        return
    trend = f"the rows below it suggest about {row.years_on_trend:.1f}"
    remedy = "give that row its life_expectancy"
    if row.is_too_short:
        first_ages = _first_ages(accrual)
        for age in np.unique(first_ages[reached]).tolist():
            table = row.table_from(age)
            missing = table.survivors[0, -1] * (row.years_on_trend - row.years)
            message = (
                f"those who reach the open row of {field}, at age {row.age:g}, live only "
                f"{row.years:.2g} more years, where {trend}. That takes about {missing:.2g} years "
                f"from life expectancy at {table.ages[0]:g}: {remedy}"
            )
            if missing > MATERIAL * table.life_expectancy[0, 0]:
                for case in np.flatnonzero(reached & (first_ages == age)).tolist():
                    warns[case]("closure_matters", message)
    elif not accrual.cut_off and not row.is_whole_group:
        shares = accrual.share_from(row.age)
        gives = f", giving {row.years:.1f} years where {trend}" if row.years_on_trend > 0 else ""
        for case in np.flatnonzero(shares > MATERIAL).tolist():
            warns[case](
                "closure_matters",
                f"{shares[case]:.1%} of {accrual.what} lie in the last row of {field}, whose value "
                f"stands for every age from {row.age:g} on{gives}: add older ages, or {remedy}",
            )
