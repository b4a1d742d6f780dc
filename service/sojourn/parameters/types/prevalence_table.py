"""The share of people in each disability state, by age band."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from sojourn.core.tolerances import TYPED_SUM
from sojourn.limits import Limits
from sojourn.parameters.compiled.grid import Rows, gather
from sojourn.parameters.compiled.schedule import States, TableSchedule
from sojourn.parameters.kit.schema import Age, FieldError, Fraction, Name, Schema, Year, later_field
from sojourn.parameters.types.model import AgeTable

HEALTHY = "healthy"


class PrevalenceRow(Schema):
    age: Age
    """The band's first age, in years. It runs to the next row's age, and the last is open."""
    state: Name
    """A disability state. States must not overlap; whoever is in none is `healthy`."""
    value: Fraction
    """The fraction of the band who are in the state."""
    sample_size: Annotated[float, Field(ge=1, le=1e12)] | None = None
    """The people surveyed in the band. For a complex design, divide by the design effect."""
    standard_error: Fraction | None = later_field()
    """The survey's own, of the value. It is used in place of what `sample_size` implies."""
    year: Year | None = None
    """The calendar year from which the value holds."""


class PrevalenceTable(AgeTable):
    """Prevalence from a survey. An adjustment names one of its states in `to`."""

    type: Literal["prevalence_table"]
    rows: Annotated[list[PrevalenceRow], Field(min_length=1)]
    """One for each state in each band."""

    def compile(self, limits: Limits) -> TableSchedule:
        states = {
            state: place for place, state in enumerate(dict.fromkeys(r.state for r in self.rows))
        }
        if HEALTHY in states:
            position = [row.state for row in self.rows].index(HEALTHY)
            raise FieldError(
                "'healthy' is whoever is in no listed state: leave it out",
                "rows",
                position,
                "state",
            )
        limits.check("max_states", len(states) + 1, "states")
        age, year, value, size, error = np.array(
            [(r.age, r.year, r.value, r.sample_size, r.standard_error) for r in self.rows],
            dtype=float,
        ).T
        ages, age_index = np.unique(age, return_inverse=True)
        limits.check("max_ages", len(ages), "ages")
        channel = np.array([states[row.state] for row in self.rows])
        rows = Rows(np.arange(len(age)), age_index, year, np.full(len(age), np.nan), channel, value)
        names = [f"the prevalence of {state!r}" for state in states]
        grid = gather(rows, ages, names, limits)
        totals = grid.values.sum(axis=-1)
        if (too_high := totals > 1 + TYPED_SUM).any():
            band, period, _ = np.argwhere(too_high)[0]
            when = f" in {grid.years[period]:g}" if grid.dated else ""
            raise FieldError(
                f"prevalences at age {ages[band]:g}{when} add up to {totals[band, period, 0]:.10g}",
                "rows",
            )
        precision = {"sample_size": size}
        if not np.isnan(error).all():
            precision["standard_error"] = error
        return TableSchedule(
            states=States.of([HEALTHY, *states], [(HEALTHY, state) for state in states]),
            grid=replace(grid, between_years=self.year_interpolation),
            widths=np.append(np.diff(ages), 1.0),
            is_rate=np.zeros(len(ages), dtype=bool),
            extras={
                name: gather(rows._replace(value=column), ages, names, limits)
                for name, column in precision.items()
            },
            age_basis=self.age_basis,
        )
