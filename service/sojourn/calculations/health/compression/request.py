"""The request for a test of compression."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.calculations.health.populations import Surveyed
from sojourn.parameters.catalogue import Prevalence
from sojourn.parameters.kit.schema import Age, Amount, FieldError, Schema, listing

ANY = "any_disability"


class Period(Surveyed):
    """One of the two dates or populations."""

    prevalence: Prevalence
    """Prevalence by age band. The two surveys need the same states, but not the same bands."""


class StandardGroup(Schema):
    age: Age
    """The first age, in years, of a group that lies within one band of each survey."""
    count: Amount
    """The people in it."""


class CompressionRequest(Request):
    usual = ("age", "years_between")

    age: Age
    """The age, in years, from which years are counted."""
    before: Period
    """The earlier date, or the reference population."""
    after: Period
    """The later date, or the population compared with it."""
    years_between: Annotated[float, Field(ge=0.01, le=1_000)] | None = None
    """For annual declines. Default: the gap between the two `year`s, if both are given."""
    standard_population: Annotated[list[StandardGroup], Field(max_length=500)] = []
    """A standard for age-standardised rates, besides each period's stationary population."""

    @model_validator(mode="after")
    def _comparable(self) -> Self:
        before, after = (period.prevalence.schedule for period in (self.before, self.after))
        if set(before.states.names) != set(after.states.names):
            raise FieldError(
                f"must have the states {listing(before.states.names[1:])}", "after", "prevalence"
            )
        if ANY in before.states.names:
            raise FieldError(f"the name {ANY!r} is kept for the total", "before", "prevalence")
        for name, survey in (("before", before), ("after", after)):
            if survey.first_age > self.age:
                raise FieldError(
                    f"starts at age {survey.first_age:g}, and does not cover age {self.age:g}",
                    name,
                    "prevalence",
                )
        if self.standard_population:
            given = {group.age for group in self.standard_population if group.age >= self.age}
            needed = {
                self.age,
                *(a for s in (before, after) for a in s.grid.ages.tolist() if a > self.age),
            }
            if needed - given or not any(
                g.count for g in self.standard_population if g.age in given
            ):
                raise FieldError(
                    f"needs people in groups that start at {listing(sorted(needed))}",
                    "standard_population",
                )
        return self

    @property
    def gap(self) -> float:
        first, second = self.before.year, self.after.year
        return self.years_between or (
            second - first if first and second and first != second else np.nan
        )
