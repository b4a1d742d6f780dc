"""A life table's result tables."""

from typing import Annotated

from sojourn.calculations.engine.sources import SOURCES
from sojourn.calculations.engine.tables import AS_PERCENT, IN_YEARS, OF_PEOPLE, Row, TableSpec
from sojourn.calculations.engine.uncertainty import Bounded


class _AtAge(Bounded):
    age: float
    """Exact age, in years."""


class _ShareBounded(_AtAge):
    share_lower: Annotated[float | None, AS_PERCENT] = None
    """With `uncertainty`: the lower end of the share's interval."""
    share_upper: Annotated[float | None, AS_PERCENT] = None
    """With `uncertainty`: its upper end."""


class _FromState(_AtAge):
    from_state: str
    """The state at that age."""
    state: str
    """The state that the row is about."""


class Expectancy(_FromState):
    """Status-based: for someone known to be in `from_state`."""

    years: Annotated[float, IN_YEARS]
    """Years expected to be lived in `state` from this age on."""


class PopulationExpectancy(_ShareBounded):
    """Population-based: for the cohort's survivors. Ages that nobody reaches have no rows."""

    state: str
    """A living state."""
    years: Annotated[float, IN_YEARS]
    """Years that a survivor can expect to live in the state."""
    share: Annotated[float | None, AS_PERCENT]
    """Those years as a fraction of life expectancy; null where that is zero."""


class Occupancy(_AtAge):
    """Where the starting cohort is at each age."""

    state: str
    """A living or absorbing state."""
    probability: Annotated[float, AS_PERCENT]
    """The chance of being in it."""


class Variability(_FromState):
    """How much the time in a state varies from person to person."""

    standard_deviation: Annotated[float, IN_YEARS]
    """Of the years still to be lived in `state`."""


class Entry(_FromState):
    """Entries to a state. Being in it already counts as entering now."""

    probability: Annotated[float, AS_PERCENT]
    """The chance of ever entering `state`."""
    mean_age: Annotated[float | None, IN_YEARS]
    """Mean age at first entry, in years, of those who enter; null where nobody does."""
    spells: float
    """The expected number of separate stays."""


class LifeExpectancy(_AtAge):
    """The years in all the living states together."""

    from_state: str | None
    """The state at that age; null for the cohort's survivors, whatever their states."""
    years: Annotated[float, IN_YEARS]
    """Years expected to be lived from this age on."""


class Difference(_ShareBounded):
    """A scenario's expectancies less the base's, where both have them."""

    from_state: str | None
    """The state at that age; null for the cohort's survivors."""
    state: str | None
    """The state in which the years are lived; null for all the living states together."""
    years: Annotated[float, IN_YEARS]
    """The difference in expected years."""
    share: Annotated[float | None, AS_PERCENT]
    """The difference in their fraction of life expectancy; null for the total."""


class ClassicalLine(Row):
    """The columns of a printed life table, for the cohort's survivors in all living states."""

    age: float
    """Exact age, in years."""
    lx: Annotated[float, OF_PEOPLE]
    """Those alive, out of `radix` at the first age."""
    dx: Annotated[float, OF_PEOPLE]
    """Those of them who die before the next row's age."""
    qx: float
    """The chance of that."""
    ex: Annotated[float, IN_YEARS]
    """Complete life expectancy, in years."""
    annuity_due: float | None
    """The value of 1 a year for life, paid at the start of each step; null without `interest`."""
    annuity_immediate: float | None
    """The same, paid at the end of each step."""
    insurance: float | None
    """The value of 1 paid at the end of the step in which they die."""


_BY_ORIGIN = ("age", "from_state", "state")

LIFE_TABLE_TABLES = (
    TableSpec(
        "population_expectancies",
        PopulationExpectancy,
        ("age", "state"),
        uncertain=("years",),
        also_uncertain=("share",),
    ),
    TableSpec("expectancies", Expectancy, _BY_ORIGIN, uncertain=("years",)),
    TableSpec("occupancy", Occupancy, ("age", "state"), uncertain=("probability",)),
    TableSpec("life_expectancies", LifeExpectancy, ("age", "from_state"), uncertain=("years",)),
    TableSpec(
        "differences",
        Difference,
        _BY_ORIGIN,
        usual=False,
        uncertain=("years",),
        also_uncertain=("share",),
        less_base=True,
        residuals={"years": "age", "share": None},
    ),
    TableSpec("classical", ClassicalLine, ("age",), usual=False),
    TableSpec(
        "variability", Variability, _BY_ORIGIN, usual=False, uncertain=("standard_deviation",)
    ),
    TableSpec("entries", Entry, _BY_ORIGIN, usual=False, uncertain=("probability",)),
    SOURCES,
)
