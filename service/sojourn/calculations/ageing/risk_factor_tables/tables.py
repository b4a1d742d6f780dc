"""The result tables of a life table by risk factors."""

from typing import Annotated

from sojourn.calculations.engine.tables import AS_PERCENT, IN_YEARS, Row


class FactorMoments(Row):
    """The survivors' risk factors."""

    age: float
    """In years."""
    factor: str
    """The factor."""
    mean: float
    """In its own units."""
    standard_deviation: float
    """In its own units."""


class _OfCause(Row):
    age: float
    """In years."""
    cause: str
    """The cause of death."""


class CauseShare(_OfCause):
    """The step that starts at each age, split by cause (equation 29)."""

    hazard: float
    """Its part of minus the log of the step's survival."""
    share: Annotated[float | None, AS_PERCENT]
    """That as a fraction of the whole."""
    deaths: float
    """As a fraction of the starting cohort."""


class Elimination(_OfCause):
    """Life expectancy, in years, with one cause eliminated."""

    baseline: Annotated[float, IN_YEARS]
    """With every cause."""
    dependent: Annotated[float, IN_YEARS]
    """Its coefficients are dropped, so that people at high risk live on to meet other causes."""
    independent: Annotated[float, IN_YEARS]
    """Its share of the hazard is dropped, and the factors stay as they were."""


class OptimalFactor(Row):
    """The profile at which the total hazard is least."""

    factor: str
    """The factor."""
    value: float
    """In its own units. In a direction that does not matter, it is the starting mean."""
