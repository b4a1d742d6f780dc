"""The request for an active life projection."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.parameters.kit.schema import (
    FieldError,
    Fraction,
    Name,
    Schema,
    Year,
    Years,
    require_distinct,
)


class ProjectedLife(Schema):
    year: Year
    """The calendar year."""
    value: Years
    """Life expectancy, in years."""


class Alternative(Schema):
    """One projection of life expectancy, with the assumptions to apply to it."""

    name: Name
    """Names the alternative in results and in overrides."""
    life_expectancies: Annotated[list[ProjectedLife], Field(min_length=1, max_length=500)]
    """By year. Between years they are interpolated linearly."""
    share: Fraction
    """The active fraction of life expectancy: always, or in the first year under a fixed gain."""
    gain: Annotated[float, Field(ge=-50, le=50)] | None = None
    """The active years gained in each `gain_period`. Without it, there is no fixed-gain method."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        require_distinct(
            (row.year for row in self.life_expectancies), "the year", "life_expectancies"
        )
        return self


class ActiveLifeRequest(Request):
    alternatives: Annotated[list[Alternative], Field(min_length=1, max_length=100)]
    """The projections to make."""
    gain_period: Annotated[float, Field(ge=1, le=200)] = 25.0
    """The years over which each `gain` is made."""
    years: Annotated[list[Year], Field(min_length=1, max_length=500)] | None = None
    """The calendar years to report. Default: each alternative's own."""

    @model_validator(mode="after")
    def _covered(self) -> Self:
        require_distinct(
            (item.name for item in self.alternatives), "the name", "alternatives", "name"
        )
        for alternative in self.alternatives if self.years else ():
            own = [row.year for row in alternative.life_expectancies]
            if self.years and not min(own) <= min(self.years) <= max(self.years) <= max(own):
                raise FieldError(
                    f"{alternative.name!r} covers only {min(own)} to {max(own)}", "years"
                )
        return self

    def years_of(self, alternative: Alternative) -> tuple[int, ...]:
        return tuple(sorted(set(self.years or (row.year for row in alternative.life_expectancies))))

    def shape(self) -> tuple[tuple[str, tuple[int, ...]], ...]:
        return tuple((item.name, self.years_of(item)) for item in self.alternatives)

    def cells(self) -> int:
        return 2 * sum(len(years) for _, years in self.shape())
