"""A life table's result tables."""

from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.engine.uncertainty import Bounded


class _AtAge(Bounded):
    age: float
    """Exact age, in years."""


class _ShareBounded(_AtAge):
    share_lower: float | None = None
    """With `uncertainty`: the lower end of the share's interval."""
    share_upper: float | None = None
    """With `uncertainty`: its upper end."""


class _FromState(_AtAge):
    from_state: str
    """The state at that age."""
    state: str
    """The state that the row is about."""


class Expectancy(_FromState):
    """Status-based: for someone known to be in `from_state`."""

    years: float
    """Years expected to be lived in `state` from this age on."""


class PopulationExpectancy(_ShareBounded):
    """Population-based: for the cohort's survivors. Ages that nobody reaches have no rows."""

    state: str
    """A living state."""
    years: float
    """Years that a survivor can expect to live in the state."""
    share: float | None
    """Those years as a fraction of life expectancy; null where that is zero."""


class Occupancy(_AtAge):
    """Where the starting cohort is at each age."""

    state: str
    """A living or absorbing state."""
    probability: float
    """The chance of being in it."""


class Variability(_FromState):
    """How much the time in a state varies from person to person."""

    standard_deviation: float
    """Of the years still to be lived in `state`."""


class Entry(_FromState):
    """Entries to a state. Being in it already counts as entering now."""

    probability: float
    """The chance of ever entering `state`."""
    mean_age: float | None
    """Mean age at first entry, in years, of those who enter; null where nobody does."""
    spells: float
    """The expected number of separate stays."""


class LifeExpectancy(_AtAge):
    """The years in all the living states together."""

    from_state: str | None
    """The state at that age; null for the cohort's survivors, whatever their states."""
    years: float
    """Years expected to be lived from this age on."""


class Difference(_ShareBounded):
    """A scenario's expectancies less the base's, where both have them."""

    from_state: str | None
    """The state at that age; null for the cohort's survivors."""
    state: str | None
    """The state in which the years are lived; null for all the living states together."""
    years: float
    """The difference in expected years."""
    share: float | None
    """The difference in their fraction of life expectancy; null for the total."""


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
    TableSpec(
        "variability", Variability, _BY_ORIGIN, usual=False, uncertain=("standard_deviation",)
    ),
    TableSpec("entries", Entry, _BY_ORIGIN, usual=False, uncertain=("probability",)),
)
