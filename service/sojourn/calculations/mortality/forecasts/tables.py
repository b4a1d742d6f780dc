"""A mortality forecast's result tables."""

from typing import Annotated

from sojourn.calculations.engine.tables import AS_GIVEN, IN_YEARS, Row


class _Bounded(Row):
    year: int
    """The calendar year."""
    lower: float | None
    """The interval's lower end; null where there is none."""
    upper: float | None
    """Its upper end."""


class ForecastValue(_Bounded):
    """The table by age and year: the base or fitted years, and then the forecast."""

    age: float
    """The row's first age, in years."""
    value: float
    """In the measure of the base table's row."""


class ForecastLife(_Bounded):
    """Period life expectancy at the first age."""

    age: Annotated[float, AS_GIVEN]
    """That age, in years."""
    years: Annotated[float | None, IN_YEARS]
    """Life expectancy, in years; null if nobody dies in the open row."""


class AgeEffect(Row):
    """Lee-Carter's parameters by age, in log rate = level + sensitivity * index."""

    age: float
    """The row's first age, in years."""
    level: float
    """The mean log rate."""
    sensitivity: float
    """The age's share in the trend. These add up to 1."""


class PeriodEffect(_Bounded):
    """Lee-Carter's index, fitted and then forecast."""

    index: float
    """The fitted years' values add up to 0."""


class TrendSummary(Row):
    """The Lee-Carter fit."""

    deviance: float
    """The Poisson deviance."""
    degrees_of_freedom: int
    """Cells with exposure, less parameters."""
    iterations: int
    """Until convergence."""
    drift: float
    """The index's mean change per year."""
    volatility: float
    """The standard deviation of that change."""
