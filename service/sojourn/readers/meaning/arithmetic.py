"""What a life table's columns are, by how their figures follow from one another.

Survivors fall. Their falls are the deaths, and deaths over survivors the probabilities. Years lived
add up to the years to come, which over survivors are the life expectancy. Columns that are so tied
make one table, and a repeat of the pattern is another.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from sojourn.core.arrays import Array, ratio

_SCALES = (1, 100, 1e3, 1e4, 1e5)
_FEWEST_AGES = 8
_JUDGED_TO = 90
"""Later ages depend on how the table was closed, and on how few survivors were rounded."""
_MOST_WITHOUT_SURVIVORS = 16
_MOST = 0.9  # of the ages
_LONGEST_LIFE = 130
_RADIX = 1e5
_NEAR = 0.02
_ROUNDED_DISCOUNT = 1e-3
_FEW_LEFT = 1e-3  # a quarter of the way through the ages


@dataclass
class LifeTable:
    fields: dict[int, str] = field(default_factory=dict)
    """By column."""
    scale: float | None = None
    """Of its probabilities, where no survivors are printed to show it."""


def is_counting(figures: Array) -> bool:
    """Whether they are row numbers."""
    return len(figures) >= _FEWEST_AGES and bool((np.diff(figures) == 1).all())


def _unit(figures: Array) -> float:
    """In the last printed place."""
    given = figures[np.isfinite(figures)]
    exact = (
        own
        for own in 10.0 ** -np.arange(9)
        if np.allclose(given / own, np.rint(given / own), 0, 1e-4)
    )
    return float(next(exact, 0))


class _Columns:
    """Arrays are `[age]`, without the last, which has no following one."""

    def __init__(self, ages: Array, figures: Mapping[int, Array]):
        self.widths, self.judged = (
            np.diff(ages),
            ages[:-1] <= max(_JUDGED_TO, ages[_FEWEST_AGES - 1]),
        )
        self.free = dict(figures)
        self.units = {column: _unit(own) for column, own in figures.items()}

    def gap(self, given: Array, expected: Array, slack: Array | float) -> float:
        """The mean relative one; or infinity unless most ages agree, to within their rounding."""
        used = self.judged & np.isfinite(given) & np.isfinite(expected) & (expected > 0)
        apart = np.abs(given - expected)
        agree = (apart <= _NEAR * expected + slack)[used]
        # Figures that are all rounding would agree with anything.
        telling = (used & (slack < expected / 5)).sum() >= _FEWEST_AGES / 2
        return (
            float(ratio(apart, expected)[used].mean())
            if telling and agree.mean() >= _MOST
            else np.inf
        )

    def take(self, near: int, gap_of: Callable[[int], float]) -> int | None:
        """The free column that fits best. Of equals, the nearest to a column."""
        gaps = {column: gap_of(column) for column in self.free}
        best = min(gaps, key=lambda own: (round(gaps[own], 5), abs(own - near)), default=None)
        if best is None or gaps[best] == np.inf:
            return None
        del self.free[best]
        return best

    def like(
        self, near: int, expected: Array, slack: Array | float, scale: float = 1
    ) -> int | None:
        def gap_of(column: int) -> float:
            return self.gap(
                self.free[column][:-1] / scale, expected, slack + self.units[column] / scale
            )

        return self.take(near, gap_of)

    def expectancy(self, near: int, chances: Array, slack: Array | float) -> int | None:
        """What an expectancy loses from one age to the next says how many die."""

        def gap_of(column: int) -> float:
            years = self.free[column]
            if not 1 < np.nanmax([0, *years]) < _LONGEST_LIFE:
                return np.inf
            later = years[1:] + self.widths / 2
            gaps = (
                self.gap(
                    ratio(later + self.widths / 2 - years[:-1], later + half),
                    chances,
                    slack
                    + ratio(
                        self.units[column] + self.widths * chances * (self.widths - 1) / 20, later
                    ),
                )
                for half in (0, 0.5)  # a complete one, or a curtate
            )
            return min(gaps)

        return self.take(near, gap_of)


def _falls(figures: Array) -> bool:
    given = figures[np.isfinite(figures)]
    return (
        len(given) >= _FEWEST_AGES
        and given[0] > given[-1] >= 0
        and bool((np.diff(given) <= 0).all())
    )


def _discounts(figures: Array) -> bool:
    """As the powers of v do, which would pass for survivors beside their rate of interest."""
    steps = ratio(figures[1:], figures[:-1])
    return bool(np.allclose(steps, steps[0], atol=_ROUNDED_DISCOUNT))


def _rises(ages: Array, figures: Array) -> bool:
    """As mortality does, and deaths do not: at most adult ages."""
    steps = np.diff(figures[ages >= np.median(ages)])
    return len(steps) > 0 and bool((steps >= 0).mean() > 0.8 and (steps > 0).mean() > 0.3)


def _beside(columns: _Columns, near: int, living: Array, unit: float) -> dict[int, str]:
    """The columns, other than rates, that follow from these survivors."""
    deaths, widths = -np.diff(living), columns.widths
    chances, slack = ratio(deaths, living[:-1]), ratio(unit + 0 * deaths, living[:-1])

    def surviving(own: int) -> float:
        return columns.gap(1 - columns.free[own][:-1], chances, slack + columns.units[own])

    def years_lived(own: int) -> float:
        lost = widths * living[:-1] - columns.free[own][:-1]
        return columns.gap(
            lost, widths * deaths / 2, widths * (deaths / 12 + unit) + columns.units[own]
        )

    def years_to_come(own: int) -> float:
        lived = widths * (living[1:] + deaths / 2)
        return columns.gap(-np.diff(columns.free[own]), lived, columns.units[own])

    unused = [
        columns.like(near, deaths, unit),
        *(columns.take(near, own) for own in (surviving, years_to_come)),
    ]
    found = dict.fromkeys(unused, "ignore") | {
        columns.take(near, years_lived): "person_years",
        columns.expectancy(near, chances, slack): "life_expectancy",
    }
    return {column: name for column, name in found.items() if column is not None}


def _of_survivors(columns: _Columns, column: int) -> LifeTable:
    living, unit = columns.free.pop(column), columns.units[column]
    deaths, table = -np.diff(living), LifeTable({column: "survivors"})
    slack, lived = ratio(unit + 0 * deaths, living[:-1]), columns.widths * (living[1:] + deaths / 2)
    for scale in _SCALES:
        if (own := columns.like(column, ratio(deaths, living[:-1]), slack, scale)) is not None:
            table.fields[own] = "probability"
            if (own := columns.like(column, ratio(deaths, lived), slack, scale)) is not None:
                table.fields[own] = "rate"
            break
    table.fields |= _beside(columns, column, living, unit)
    return table


def _of_chances(columns: _Columns, column: int) -> LifeTable | None:
    """Without printed survivors, they are worked out at each scale."""
    values = columns.free.pop(column)
    for scale in (own for own in _SCALES if np.nanmax([0, *values]) <= own):
        living = _RADIX * np.cumprod(np.append(1, 1 - values[:-1] / scale))
        # Where all die at once, any column of small figures would agree.
        if living[len(living) // 4] < _FEW_LEFT * _RADIX:
            continue
        # Where hardly any die, a second table like the first would pass for its deaths.
        if np.nanmin(living) > (1 - _NEAR) * _RADIX:
            continue
        if found := _beside(columns, column, living, _RADIX * columns.units[column] / scale):
            return LifeTable({column: "value"} | found, scale)
    columns.free[column] = values
    return None


def life_tables(ages: Array, figures: Mapping[int, Array]) -> list[LifeTable]:
    """Each has at least two columns that prove each other. The ages rise."""
    if len(ages) < _FEWEST_AGES:
        return []
    columns = _Columns(ages, figures)
    tables: list[LifeTable] = []

    def has_a_radix(column: int) -> bool:
        return bool(np.log10(max(np.nanmax([0, *figures[column]]), 1e-9)) % 1 == 0)

    # Years lived fall as survivors do, so those that start from a round number go first.
    for column in sorted(figures, key=lambda own: not has_a_radix(own)):
        if column in columns.free and _falls(figures[column]):
            if tables and _discounts(figures[column]):
                continue
            before = dict(columns.free)
            table = _of_survivors(columns, column)
            if {"probability", "life_expectancy"} & set(table.fields.values()) or (
                has_a_radix(column) and len(table.fields) > 1
            ):
                tables.append(table)
            else:
                columns.free = before
    # Beside survivors, other columns that rise are such things as insurance values. Many columns
    # without survivors are years or countries, and trying each pair is slow.
    for column in figures if not tables and len(figures) <= _MOST_WITHOUT_SURVIVORS else ():
        if (
            column in columns.free
            and _rises(ages, figures[column])
            and (own := _of_chances(columns, column))
        ):
            tables.append(own)
    return sorted(tables, key=lambda own: min(own.fields))
