"""What a mortality forecast is given."""

from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.calculations.engine.sources import SOURCES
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

_OF_A_FIT = ("age_groups", "years_left_out", "period_years")


class ForecastRequest(Request):
    usual = ("improvement", "base_year", "ages")
    applies = (
        (("improvement",), when("method", "improvement")),
        (
            (*_OF_A_FIT, "first_year", "jump_off", "draws", "seed", "confidence"),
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
    """The last year taken from `mortality`. Default: its last that is not left out."""
    first_year: Year | None = None
    """For Lee-Carter: the first year to fit. Default: the table's first."""
    years_left_out: Annotated[list[Year], Field(max_length=200)] | None = later_field()
    """For Lee-Carter: years that say nothing of the trend, such as 2020 and 2021."""
    period_years: Annotated[int, Field(ge=1, le=20)] | None = later_field()
    """For Lee-Carter: how many years each row covers, from its `year` on. Results date it at the
    middle one."""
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
        years = np.setdiff1d(self.mortality.schedule.grid.years, self.years_left_out or [])
        return self.base_year or int(years.max(initial=0))

    @property
    def last_seen(self) -> int:
        """The base year, or the middle of the period that it starts."""
        return self.base + (self.period_years or 1) // 2

    def further_outputs(self) -> list[str]:
        return [SOURCES.name] if self.method == "lee_carter" else []

    @property
    def rows(self) -> np.ndarray:
        ages = self.table.schedule.grid.ages
        (first, last) = self.ages or (0, np.inf)
        return np.flatnonzero((ages >= first) & (ages <= last))

    def derived_defaults(self) -> dict[str, int]:
        return {"base_year": self.base}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for field in (name for name in _OF_A_FIT if getattr(self, name)):
            if self.method != "lee_carter" or self.mortality.measure != "rate":
                raise FieldError("is for Lee-Carter, on a table of rates", field)
        schedule = self.table.schedule
        if (self.method == "improvement") != (self.improvement is not None):
            raise FieldError("goes with the method 'improvement', and only with it", "improvement")
        if not self.base:
            raise FieldError("the table has no years, so say which year it is for", "base_year")
        if not self.last_seen < self.end_year <= self.last_seen + 300:
            detail = f"must be 1 to 300 years after the base year, {self.last_seen}"
            raise FieldError(detail, "end_year")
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
