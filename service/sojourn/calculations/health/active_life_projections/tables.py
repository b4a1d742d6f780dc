"""The result tables of an active life projection."""

from typing import Annotated, Literal

from sojourn.calculations.engine.tables import IN_YEARS, Row


class ActiveLife(Row):
    """Projected years, at the age that the life expectancies are for."""

    alternative: str
    """The alternative's name."""
    method: Literal["fixed_share", "fixed_gain"]
    """How active years were projected."""
    year: int
    """The calendar year."""
    life_expectancy: Annotated[float, IN_YEARS]
    """In years."""
    active_years: Annotated[float, IN_YEARS]
    """Years of independence."""
    dependent_years: Annotated[float, IN_YEARS]
    """The rest of life expectancy."""
