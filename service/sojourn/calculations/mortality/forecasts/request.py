"""What a mortality forecast is given."""

from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.calculations.mortality.closing import Closing
from sojourn.calculations.mortality.forecasts.age_groups import grouped
from sojourn.parameters.catalogue import Mortality
from sojourn.parameters.kit.marks import when
from sojourn.parameters.kit.references import Referable
from sojourn.parameters.kit.schema import (
    Age,
    AgeRange,
    Confidence,
    FieldError,
    Iterations,
    Seed,
    Year,
    later_field,
)
from sojourn.parameters.types.improvement_table import ImprovementTable
from sojourn.parameters.types.mortality_table import MortalityTable


class ForecastRequest(Request):
    usual = ("improvement", "base_year", "ages")
    applies = (
        (("improvement",), when("method", "improvement")),
        (
            ("age_groups", "first_year", "jump_off", "draws", "seed", "confidence"),
            when("method", "lee_carter"),
        ),
    )

    mortality: Mortality
    """The base table; for Lee-Carter, deaths and exposures by age and year, as rates."""
    method: Literal["improvement", "lee_carter"]
    """Apply a scale, or fit and extend a trend."""
    end_year: Year
    """The last calendar year of the forecast."""
    improvement: Annotated[ImprovementTable, Referable()] | None = None
    """The scale, for the method `improvement`."""
    base_year: Year | None = None
    """The last year taken from `mortality`. Default: its own last year."""
    first_year: Year | None = None
    """For Lee-Carter: the first year to fit. Default: the table's first."""
    ages: AgeRange | None = None
    """Use only the rows that start at these ages, in years. The last becomes the open one."""
    age_groups: Annotated[list[Age], Field(min_length=2, max_length=200)] | None = later_field()
    """For Lee-Carter on a small population: the first ages, in years, of wider groups into which
    deaths and exposures are added up first, such as 0, 1, 15, 25, ... 85."""
    closing: Closing | None = None
    """Replaces the oldest ages in every year, and carries the table on to its `end_age`."""
    jump_off: Literal["fitted", "observed"] = "fitted"
    """For Lee-Carter: whether the forecast starts from the base year's fitted or observed rates."""
    draws: Annotated[int, Field(ge=100, le=100_000)] = 1_000
    """For Lee-Carter: the simulated futures behind the intervals."""
    seed: Seed = 0
    """The same seed gives the same intervals."""
    confidence: Confidence = 0.95
    """The coverage of the intervals."""
    max_iterations: Iterations = 2_000
    """A fit that has not converged by then fails."""

    @cached_property
    def table(self) -> MortalityTable:
        """The mortality that is forecast."""
        return grouped(self.mortality, self.age_groups) if self.age_groups else self.mortality

    @property
    def base(self) -> int:
        return self.base_year or int(self.mortality.schedule.grid.years[-1])

    @property
    def rows(self) -> np.ndarray:
        ages = self.table.schedule.grid.ages
        (first, last) = self.ages or (0, np.inf)
        return np.flatnonzero((ages >= first) & (ages <= last))

    def derived_defaults(self) -> dict[str, int]:
        return {"base_year": self.base}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.age_groups and (self.method != "lee_carter" or self.mortality.measure != "rate"):
            raise FieldError("is for Lee-Carter, on a table of rates", "age_groups")
        schedule = self.table.schedule
        if (self.method == "improvement") != (self.improvement is not None):
            raise FieldError("goes with the method 'improvement', and only with it", "improvement")
        if not self.base:
            raise FieldError("the table has no years, so say which year it is for", "base_year")
        if not self.base < self.end_year <= self.base + 300:
            raise FieldError(f"must be 1 to 300 years after the base year, {self.base}", "end_year")
        if not self.rows.size:
            raise FieldError("no row starts at these ages", "ages")
        last = self.rows[-1]
        if schedule.widths[last] != 1 and not schedule.is_rate[last] and not self.closing:
            raise FieldError("a probability over several years cannot become the open row", "ages")
        if self.method == "lee_carter" and not (
            "exposure" in schedule.extras and schedule.is_rate.all()
        ):
            raise FieldError(
                "Lee-Carter needs deaths and exposures, with the measure 'rate'", "mortality"
            )
        return self
