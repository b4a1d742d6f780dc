"""The result tables of a life table by profiles."""

from typing import Annotated

from sojourn.calculations.engine.tables import IN_YEARS, Row


class _InState(Row):
    age: float
    """In years."""
    state: str
    """A profile, or `institution`."""


class MeanScore(_InState):
    """The survivors' scores. Those in an institution count as wholly in it."""

    mean: float
    """The mean score. A count in a profile is the sum of the scores."""
    standard_deviation: float
    """Between survivors."""


class ProfileYears(_InState):
    """Remaining life, divided by the scores."""

    years: Annotated[float, IN_YEARS]
    """Expected years in the profile."""
