"""Mortality by age: full, abridged, by calendar year, or select and ultimate."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from sojourn.core.arrays import Array, Indices, Mask, ratio
from sojourn.limits import Limits
from sojourn.parameters.compiled.grid import Rows, gather
from sojourn.parameters.compiled.schedule import Measure, States, TableSchedule
from sojourn.parameters.kit.schema import Age, Amount, FieldError, Schema, Year, Years, later_field
from sojourn.parameters.types.forecast_error import ForecastError
from sojourn.parameters.types.model import AgeTable

_STATES = States.of(["alive", "dead"], [("alive", "dead")])
_SAME_EXPECTANCY = 1.1  # the ratio within which two statements of it agree


class MortalityRow(Schema):
    usual = ("value",)

    age: Age
    """Attained age, in years. The row runs to the next row's age, and the last is open."""
    value: Annotated[float, Field(ge=0, le=1e6)] | None = None
    """The rate per year, or the probability over the whole row (over a year on the open row)."""
    deaths: Amount | None = None
    """The deaths observed. With `exposure`, it gives the value where there is none."""
    exposure: Amount | None = None
    """Person-years for a rate, or the lives at the start for a probability."""
    measure: Measure | None = None
    """This row's measure, where it is not the table's."""
    ax: Years | None = None
    """The fraction of the row's interval lived by those who die in it. Default 0.5. On the open
    row it may be above 1, and is then in years, as the Human Mortality Database prints it."""
    life_expectancy: Annotated[float, Field(ge=0.01, le=200)] | None = None
    """On the open row only: the years still to be lived at its age. It replaces the value."""
    year: Year | None = None
    """The calendar year from which the value holds."""
    duration: Years | None = None
    """Years since selection. Rows without one are ultimate, and follow the last select year."""


class MortalityTable(AgeTable):
    """Death rates or probabilities. As a model, its states are `alive` and `dead`."""

    type: Literal["mortality_table"]
    measure: Measure
    """Whether values are probabilities or rates."""
    rows: Annotated[list[MortalityRow], Field(min_length=1)]
    """One for each age or age group."""
    forecast_error: ForecastError | None = later_field()
    """For intervals. A Lee-Carter forecast supplies it."""

    @property
    def forecasts(self) -> list[ForecastError]:
        return [self.forecast_error] if self.forecast_error else []

    def draws(self, count: int, seed: int) -> Iterator[Self]:
        if not self.forecast_error:
            return super().draws(count, seed)
        return map(self.with_values, self.forecast_error.draws(self.schedule, count, seed))

    def compile(self, limits: Limits) -> TableSchedule:
        age, year, duration, value, ax, expectancy, deaths, exposure = np.array(
            [
                (r.age, r.year, r.duration, r.value, r.ax, r.life_expectancy, r.deaths, r.exposure)
                for r in self.rows
            ],
            dtype=float,
        ).T
        value = _observed(value, deaths, exposure, expectancy)
        ages, age_index = np.unique(age, return_inverse=True)
        limits.check("max_ages", len(ages), "ages")
        is_rate = self._measures(ages, age_index, value)
        open_row = _OpenRow(age, is_rate[age_index], value, ax, expectancy)
        value, ax, expectancy = open_row.resolved()
        select = not np.isnan(duration).all()
        if select:
            duration = np.where(np.isnan(duration), np.nanmax(duration) + 1, duration)
        position = np.arange(len(age))
        rows = Rows(position, age_index, year, duration, np.zeros_like(position), value)

        grid = gather(rows, ages, ["mortality"], limits, select)
        columns = {"ax": ax, "life_expectancy": expectancy, "deaths": deaths, "exposure": exposure}
        extras = {
            name: gather(rows._replace(value=column), ages, [name], limits, select)
            for name, column in columns.items()
            if not np.isnan(column).all()
        }
        widths = np.append(np.diff(ages), 1.0)
        return TableSchedule(
            states=_STATES,
            grid=replace(grid, between_years=self.year_interpolation),
            widths=widths,
            is_rate=is_rate,
            open_ended=True,
            extras=extras,
            age_basis=self.age_basis,
            notes=_suspected_gaps(ages, widths) + open_row.contradictions(),
        )

    def _measures(self, ages: Array, age_index: Indices, value: Array) -> Mask:
        row_is_rate = np.array([(row.measure or self.measure) == "rate" for row in self.rows])
        is_rate = np.zeros(len(ages), dtype=bool)
        is_rate[age_index] = row_is_rate
        if (mixed := is_rate[age_index] != row_is_rate).any():
            position = int(mixed.argmax())
            raise FieldError(
                f"rows at age {self.rows[position].age:g} differ in measure", "rows", position
            )
        if (above_one := ~row_is_rate & (value > 1)).any():
            position = int(above_one.argmax())
            row = self.rows[position]
            raise FieldError(
                f"the probability at age {row.age:g} is {value[position]:g}, which is above 1",
                "rows",
                position,
                "value",
            )
        return is_rate


@dataclass(frozen=True)
class _OpenRow:
    """The ways in which rows, each `[row]`, may give the open row's life expectancy."""

    age: Array
    is_rate: Mask
    value: Array
    ax: Array
    expectancy: Array

    def __post_init__(self) -> None:
        closed = self.age < self.age.max()
        for wrong, field, detail in (
            (
                self.ax > 1,
                "ax",
                "is a fraction of the row, and can be above 1 only on the open row",
            ),
            (self.expectancy > 0, "life_expectancy", "belongs on the open row alone"),
        ):
            if (wrong & closed).any():
                at = int((wrong & closed).argmax())
                raise FieldError(f"{detail}, at age {self.age.max():g}", "rows", at, field)

    @property
    def _stated(self) -> Array:
        """In years, or NaN."""
        return np.where(np.isnan(self.expectancy) & (self.ax > 1), self.ax, self.expectancy)

    def resolved(self) -> tuple[Array, Array, Array]:
        """The values, in their own measure, and the ax that give the stated expectancies; and
        those expectancies. Beside a rate, an ax in years only repeats it, less precisely."""
        years = np.where(self.is_rate, self.expectancy, self._stated)
        ax = np.where(self.ax > 1, np.nan, self.ax)
        share = np.nan_to_num(ax, nan=0.5)
        probability = 1 / np.maximum(years + 1 - share, 1)
        value = np.where(
            np.isnan(years), self.value, np.where(self.is_rate, 1 / years, probability)
        )
        return value, np.where(~self.is_rate & (years < share), years, ax), self._stated

    def contradictions(self) -> list[tuple[str, str]]:
        """Mortality rises with age, so the value may imply a longer life than is stated, but not
        a shorter one. A probability of 1 says only that the row is the last."""
        implied = 1 / np.maximum(self.value, 1e-9) - 0.5 * ~self.is_rate
        shorter = (implied * _SAME_EXPECTANCY < self._stated) & (self.is_rate | (self.value < 1))
        rate_kept = self.is_rate & np.isnan(self.expectancy)
        wrong = shorter | (rate_kept & (implied > _SAME_EXPECTANCY * self._stated))
        return [
            (
                "open_row_contradicts",
                f"the open row's value implies {implied[row]:.3g} more years of life, and its "
                f"{'ax' if np.isnan(self.expectancy[row]) else 'life_expectancy'} says "
                f"{self._stated[row]:.3g}; the {'first' if rate_kept[row] else 'second'} is used",
            )
            for row in np.flatnonzero(wrong)[:1]
        ]


def _observed(value: Array, deaths: Array, exposure: Array, expectancy: Array) -> Array:
    """Each row's value, or else its deaths over its exposure: NaN where that is zero."""
    missing = np.isnan(value) & np.isnan(deaths + exposure) & np.isnan(expectancy)
    for wrong, field, detail in (
        (missing, "value", "give it, or deaths and exposure"),
        ((exposure == 0) & (deaths > 0), "exposure", "is zero, but the row has deaths"),
    ):
        if wrong.any():
            raise FieldError(detail, "rows", int(wrong.argmax()), field)
    return np.where(np.isnan(value), np.minimum(ratio(deaths, exposure), 1e6), value)


def _suspected_gaps(ages: Array, widths: Array) -> list[tuple[str, str]]:
    """A wide row between narrow ones is legal, but is more often a row left out."""
    closed = widths[:-1]
    wide = np.flatnonzero(closed[1:-1] > 1.5 * np.maximum(closed[:-2], closed[2:])) + 1
    return [
        (
            "uneven_ages",
            f"the mortality row at age {ages[row]:g} runs to {ages[row + 1]:g}, wider than its "
            "neighbours: check that no row is missing",
        )
        for row in wide[:1]
    ]
