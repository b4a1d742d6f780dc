"""The result tables of a calibration to prevalence."""

from typing import Annotated

from sojourn.calculations.engine.tables import AS_PERCENT, Row


class CalibratedCell(Row):
    """Each cell of the table, as fractions."""

    age: float
    """The band's first age, in years."""
    state: str
    """The grade. `able` is shown, but is not in the sum that is minimised."""
    observed: Annotated[float, AS_PERCENT]
    """In the data."""
    fitted: Annotated[float, AS_PERCENT]
    """In the model."""
    difference: Annotated[float, AS_PERCENT]
    """Data minus model."""


class CalibratedParameter(Row):
    """The best parameters found. Very different ones may fit as well."""

    parameter: str
    """Its field in the model."""
    start: float
    """As given."""
    estimate: float
    """As fitted."""


class CalibrationStart(Row):
    """Where each start ended."""

    start: int
    """Counted from 1."""
    absolute_gap: Annotated[float, AS_PERCENT]
    """The sum of absolute differences in prevalence."""
    converged: bool
    """Whether it had stopped improving."""


class CalibrationSummary(CalibrationStart):
    """The best start."""

    largest_gap: Annotated[float, AS_PERCENT]
    """The largest absolute difference in any cell."""
