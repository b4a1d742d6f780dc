"""Mortality improvement scales."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from sojourn.limits import Limits
from sojourn.parameters.compiled.grid import Rows, gather
from sojourn.parameters.compiled.schedule import States, TableSchedule
from sojourn.parameters.kit.marks import Holds
from sojourn.parameters.kit.schema import Age, FieldError, Schema, Year
from sojourn.parameters.types.model import AgeTable


class ImprovementRow(Schema):
    age: Age
    """The first age, in years, of the row, which runs to the next row's age."""
    value: Annotated[float, Field(ge=-1, lt=1), Holds.PERCENT]
    """The yearly fall in mortality, as a fraction: 0.01 is 1% better than the year before."""
    year: Year | None = None
    """The first calendar year whose fall from the year before this is."""


class ImprovementTable(AgeTable):
    """An improvement scale by age, or by age and year, signed as the Society of Actuaries' are."""

    type: Literal["improvement_table"]
    rows: Annotated[list[ImprovementRow], Field(min_length=1)]
    """One for each age, or for each age and year."""

    def compile(self, limits: Limits) -> TableSchedule:
        age, year, value = np.array([(r.age, r.year, r.value) for r in self.rows], dtype=float).T
        if self.year_interpolation == "geometric" and value.min() < 0:
            raise FieldError("cannot be 'geometric' with negative values", "year_interpolation")
        ages, age_index = np.unique(age, return_inverse=True)
        limits.check("max_ages", len(ages), "ages")
        place = np.arange(len(age))
        rows = Rows(place, age_index, year, np.full(len(age), np.nan), 0 * place, value)
        grid = gather(rows, ages, ["improvement"], limits)
        return TableSchedule(
            states=States.of(["alive", "dead"], [("alive", "dead")]),
            grid=replace(grid, between_years=self.year_interpolation),
            widths=np.append(np.diff(ages), 1.0),
            is_rate=np.ones(len(ages), dtype=bool),
            age_basis=self.age_basis,
        )
