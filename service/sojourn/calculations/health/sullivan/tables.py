"""The result tables of Sullivan's method."""

from typing import Annotated

from sojourn.calculations.engine.tables import AS_GIVEN, AS_PERCENT, IN_YEARS, Row


class HealthExpectancy(Row):
    """Years to be lived in each state, at today's mortality and prevalence."""

    age: float
    """Exact age, in years."""
    state: str
    """A listed state, or `healthy` for whoever is in none."""
    years: Annotated[float, IN_YEARS]
    """Years expected in the state."""
    share: Annotated[float | None, AS_PERCENT]
    """Those years as a fraction of life expectancy."""
    standard_error: float | None
    """In years; null without sample sizes or a forecast."""
    lower: float | None
    """The interval's lower end, in years."""
    upper: float | None
    """Its upper end."""


class _Lifespan(Row):
    age: Annotated[float, AS_GIVEN]
    """Exact age, in years."""
    life_expectancy: Annotated[float, IN_YEARS]
    """Mean remaining life, in years."""
    standard_deviation: Annotated[float, IN_YEARS]
    """Of remaining life, in years."""
    coefficient_of_variation: Annotated[float | None, AS_PERCENT]
    """That deviation as a fraction of mean remaining life."""
    standard_error: float | None
    """Of life expectancy, in years, from a forecast, or with `mortality_variance` from the counts
    of deaths; else null."""
    lower: float | None
    """The lower end of life expectancy's interval, in years."""
    upper: float | None
    """Its upper end."""


class LifeTableLine(_Lifespan):
    """The ordinary life table."""

    survivors: float
    """The fraction alive at this age, of those at the first."""
    probability: float
    """The chance of dying before the next row's age; 1 in the open row."""
    rate: float
    """Deaths per year lived in the row."""
    years_lived: float
    """In the row, per person at the first age."""


class LifespanSummary(_Lifespan):
    """The spread of remaining life at the first age, beside the least that Gompertz's law
    allows."""

    gompertz_slope: float | None
    """The rise of the log death rate per year of age; null if it cannot be measured."""
    gompertz_bound: float | None
    """1.28255 over that slope, in years: the deviation of age at death under that law alone."""


class HealthDifference(Row):
    """A scenario's expectancies less the base's. A table that both read is one sample."""

    age: float
    """Exact age, in years."""
    state: str | None
    """The state in which the years are lived; null for all of them together."""
    years: Annotated[float, IN_YEARS]
    """The difference in expected years."""
    standard_error: float | None
    """In years; null where no input has an error."""
    lower: float | None
    """The interval's lower end, in years."""
    upper: float | None
    """Its upper end."""
