"""Values by age, calendar year and duration, gathered from a table's rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Indices, interval_of
from sojourn.limits import Limits
from sojourn.parameters.kit.schema import FieldError, Warn

YearInterpolation = Literal["hold", "linear", "geometric"]

ULTIMATE = 1_000.0
"""A duration beyond any select period."""


class Points(NamedTuple):
    """Where values are wanted, each `[point]`. Age, year and duration are separate clocks."""

    ages: Array
    years: Array | None = None
    durations: Array | float = 0.0
    """`[point, channel]` where states keep different clocks."""


def cross(years: Array, ages: Array) -> Points:
    """Every age in every year, with ages varying fastest."""
    return Points(np.tile(ages, len(years)), np.repeat(years, len(ages)))


@dataclass(frozen=True, eq=False)
class Grid:
    """values `[age, year, duration, channel]`, NaN where the table has none.

    Each value holds until the next age, year or duration. A channel is one transition or state.
    """

    ages: Array
    years: Array
    durations: Array
    values: Array
    between_years: YearInterpolation = "hold"
    after_last_year: tuple[str, str] | None = None
    """A further warning for reading it in later years, where more is lost than the rows show."""

    @property
    def dated(self) -> bool:
        return len(self.years) > 1

    def at(self, ages: Array, points: Points) -> Array:
        """Values `[point, channel]`, read at `ages` `[point, 1 or channel]`."""
        age = interval_of(self.ages, ages)
        duration = interval_of(self.durations, np.asarray(points.durations))
        duration = duration if duration.ndim == 2 else duration[..., None]
        channel = np.arange(self.values.shape[-1])
        if not self.dated or points.years is None:
            return np.asarray(self.values[age, 0, duration, channel])
        year = interval_of(self.years, points.years)[:, None]
        values = self.values[age, year, duration, channel]
        if self.between_years != "hold":
            position = np.interp(
                np.floor(points.years + INSTANT), self.years, range(len(self.years))
            )
            following = self.values[
                age, np.minimum(year + 1, len(self.years) - 1), duration, channel
            ]
            weight = position[:, None] - year
            if self.between_years == "geometric":
                return np.asarray(values ** (1 - weight) * following**weight)
            values = values + weight * (following - values)
        return values

    def warn_of_years(self, years: Array, warn: Warn) -> None:
        """Say what is assumed for calendar years that the table does not list."""
        wanted = np.floor(years + INSTANT)
        first, last = self.years[0], self.years[-1]
        if wanted.max() > last:
            warn(
                "last_year_held", f"the table's last year, {last:g}, stands for the years after it"
            )
            if self.after_last_year:
                warn(*self.after_last_year)
        inside = wanted[(wanted > first) & (wanted < last)]
        missing = inside[~np.isin(inside, self.years)]
        if missing.size and self.between_years == "hold":
            warn(
                "year_held",
                f"the table has no rows for {missing[0]:g}, so the latest earlier year stands for "
                "it; year_interpolation 'linear' interpolates instead",
            )


class Rows(NamedTuple):
    """A table's rows as columns. Years and durations are NaN where a row has none."""

    position: Indices
    """Of each row in the user's list."""
    age: Indices
    year: Array
    duration: Array
    channel: Indices
    value: Array

    def where(self, keep: np.ndarray) -> "Rows":
        return Rows._make(column[keep] for column in self)


def gather(
    rows: Rows, ages: Array, channels: Sequence[str], limits: Limits, select: bool = False
) -> Grid:
    """Arrange rows in a grid, refusing repeats and gaps.

    A channel without years or durations applies at all of them. A `select` table may have gaps,
    which are refused only if they are read.
    """
    years, durations = (_distinct(column) for column in (rows.year, rows.duration))
    shape = (len(ages), len(years), len(durations), len(channels))
    limits.check("max_cells", np.prod(shape, dtype=float), "cells of age, year and duration")
    values = np.full(shape, np.nan)
    if np.isnan(rows.year).all() and np.isnan(rows.duration).all():
        values[rows.age, 0, 0, rows.channel] = rows.value
        if len(rows.value) == values.size and not np.isnan(values).any():  # each is given once
            return Grid(ages, years, durations, values)
    for channel, name in enumerate(channels):
        own = rows.where(rows.channel == channel)
        own_years = _axis(own, "year", name)
        own_durations = _axis(own, "duration", name)
        if own_years[0] > years[0] and not np.isnan(own.year[0]):
            raise FieldError(f"{name} has no rows for the table's first year, {years[0]:g}", "rows")
        if own_durations[0] > 0:
            raise FieldError(
                f"{name} starts at duration {own_durations[0]:g}: durations are years already "
                "spent in the state, and start at 0",
                "rows",
            )
        block = _block(own, ages, own_years, own_durations, name, select)
        values[..., channel] = block[:, interval_of(own_years, years)][
            :, :, interval_of(own_durations, durations)
        ]
    return Grid(ages, years, durations, values)


def _distinct(column: Array) -> Array:
    given = column[~np.isnan(column)]
    return np.unique(given) if given.size else np.zeros(1)


def _axis(rows: Rows, field: str, name: str) -> Array:
    column: Array = getattr(rows, field)
    missing = np.isnan(column)
    if missing.any() and not missing.all():
        position = int(rows.position[missing][0])
        raise FieldError(f"other rows for {name} give a {field}, so all must", "rows", position)
    return _distinct(column)


def _block(
    rows: Rows, ages: Array, years: Array, durations: Array, name: str, select: bool
) -> Array:
    def place(cell: int) -> str:
        age, year, duration = np.unravel_index(cell, block.shape)
        return (
            f"at age {ages[age]:g}"
            + ("" if np.isnan(rows.year[0]) else f" in {years[year]:g}")
            + ("" if np.isnan(rows.duration[0]) else f" and duration {durations[duration]:g}")
        )

    block = np.full((len(ages), len(years), len(durations)), np.nan)
    cells = np.ravel_multi_index(
        (
            rows.age,
            np.searchsorted(years, rows.year) * ~np.isnan(rows.year),
            np.searchsorted(durations, rows.duration) * ~np.isnan(rows.duration),
        ),
        block.shape,
    )
    if np.bincount(cells, minlength=1).max() > 1:
        _, first = np.unique(cells, return_index=True)
        repeat = np.setdiff1d(np.arange(len(cells)), first)[0]
        raise FieldError(
            f"{name} is given twice {place(cells[repeat])}", "rows", int(rows.position[repeat])
        )
    block.flat[cells] = rows.value
    if len(cells) < block.size and not select:
        gap = int(np.flatnonzero(np.isnan(block))[0])
        raise FieldError(
            f"{name} is missing {place(gap)}; a gap is not read as zero, so give its value", "rows"
        )
    return block
