"""The result tables of a graduation."""

from typing import Annotated

from sojourn.calculations.engine.tables import AS_GIVEN, Row


class GraduatedAge(Row):
    """The smooth table."""

    age: float
    """The year of age."""
    probability: float
    """Of the event within that year."""
    rate: float | None
    """The mean force over it, per year; null where the probability is 1."""


class FittedRow(Row):
    """Each row that was used, beside the graduation before any closing."""

    age: float
    """The row's first age, in years."""
    width: Annotated[float, AS_GIVEN]
    """In years."""
    observed: float
    """The probability over the whole row, after conversion."""
    fitted: float
    """The graduation's probability over the same years."""
    residual: float
    """The deviance residual with exposures; otherwise the log of observed over fitted force."""


class LawParameter(Row):
    """The formula's parameters, in the force (a + b exp(c age)) / (1 + d exp(c age))."""

    parameter: str
    """`a`, `b`, `c` or `d`."""
    estimate: float
    """Its value."""
    standard_error: float | None
    """Null at the bound of zero, or with no spare rows."""


class FitStatistics(Row):
    """How well the graduation fits."""

    rows: int
    """The rows used."""
    degrees_of_freedom: float
    """The parameters, or their effective number under a penalty."""
    residual_sum_of_squares: float
    """With exposures, the Poisson deviance."""
    aic: float | None
    """The deviance plus twice the degrees of freedom; null without exposures."""
    sign_changes: int
    """Between neighbouring residuals. About half the rows are expected; far fewer is a poor
    shape."""
