"""Mortality by age: full, abridged, by calendar year, or select and ultimate."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from sojourn.core.arrays import Array, Indices, Mask, ratio
from sojourn.limits import Limits
from sojourn.parameters.grid import Rows, gather
from sojourn.parameters.model import AgeTable
from sojourn.parameters.schedule import Measure, States, TableSchedule
from sojourn.parameters.schema import Age, Amount, FieldError, Fraction, Schema, Year, Years

_STATES = States.of(["alive", "dead"], [("alive", "dead")])


class MortalityRow(Schema):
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
    ax: Fraction | None = None
    """The fraction of the row's interval lived by those who die in it. Default 0.5."""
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

    def compile(self, limits: Limits) -> TableSchedule:
        age, year, duration, value, ax, deaths, exposure = np.array(
            [(r.age, r.year, r.duration, r.value, r.ax, r.deaths, r.exposure) for r in self.rows],
            dtype=float,
        ).T
        value = _observed(value, deaths, exposure)
        ages, age_index = np.unique(age, return_inverse=True)
        limits.check("max_ages", len(ages), "ages")
        is_rate = self._measures(ages, age_index, value)
        select = not np.isnan(duration).all()
        if select:
            duration = np.where(np.isnan(duration), np.nanmax(duration) + 1, duration)
        position = np.arange(len(age))
        rows = Rows(position, age_index, year, duration, np.zeros_like(position), value)

        grid = gather(rows, ages, ["mortality"], limits, select)
        extras = {
            name: gather(rows._replace(value=column), ages, [name], limits, select)
            for name, column in (("ax", ax), ("deaths", deaths), ("exposure", exposure))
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
            notes=_suspected_gaps(ages, widths),
        )

    def _measures(self, ages: Array, age_index: Indices, value: Array) -> Mask:
        row_is_rate = np.array([(row.measure or self.measure) == "rate" for row in self.rows])
        is_rate = np.zeros(len(ages), dtype=bool)
        is_rate[age_index] = row_is_rate
        for position in np.flatnonzero(is_rate[age_index] != row_is_rate)[:1].tolist():
            raise FieldError(
                f"rows at age {self.rows[position].age:g} differ in measure", "rows", position
            )
        for position in np.flatnonzero(~row_is_rate & (value > 1))[:1].tolist():
            row = self.rows[position]
            raise FieldError(
                f"the probability at age {row.age:g} is {value[position]:g}, which is above 1",
                *("rows", position, "value"),
            )
        return is_rate


def _observed(value: Array, deaths: Array, exposure: Array) -> Array:
    """Each row's value, or else its deaths over its exposure: NaN where that is zero."""
    for wrong, field, detail in (
        (np.isnan(value) & np.isnan(deaths + exposure), "value", "give it, or deaths and exposure"),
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
