"""A decomposition's result tables. Each difference is the after's less the before's."""

from typing import Annotated

from sojourn.calculations.engine.sources import SOURCES
from sojourn.calculations.engine.tables import AS_GIVEN, IN_YEARS, Row, TableSpec
from sojourn.calculations.health.spreads import NOISE


class _Estimate(Row):
    standard_error: float | None
    """In years; null where no input has an error."""
    lower: float | None
    """The interval's lower end, in years."""
    upper: float | None
    """Its upper end."""


class _OfSource(Row):
    source: str
    """`mortality`, `prevalence`, `start` (the mix of states), or a move such as `well -> ill`."""


class _AtAge(Row):
    age: float
    """The first age of the row or step, in years. The last holds all later ages."""


class _Part(Row):
    years: Annotated[float, IN_YEARS]
    """What the source's change adds to the expectancy."""


class SourceTotal(_Estimate, _Part, _OfSource):
    """Each source's part of the gap, over all ages."""


class Contribution(_Estimate, _Part, _AtAge, _OfSource):
    """Each source's part of the gap at each age. The parts add up to it."""


class _Ends(Row):
    age: Annotated[float, AS_GIVEN]
    """The age, in years, from which they are counted."""
    state: str | None
    """The state whose years they are; null for all the living states."""
    before: Annotated[float, IN_YEARS]
    """In years."""
    after: Annotated[float, IN_YEARS]
    """In years."""
    gap: Annotated[float, IN_YEARS]
    """The second less the first, in years."""


class Gap(_Estimate, _Ends):
    """The two expectancies, and the interval of their gap."""


DECOMPOSITION_TABLES = (
    TableSpec("totals", SourceTotal, ("source",), interval_of="years", noise=NOISE),
    TableSpec("contributions", Contribution, ("source", "age"), interval_of="years", noise=NOISE),
    TableSpec("summary", Gap, interval_of="gap", noise=NOISE),
    SOURCES,
)
