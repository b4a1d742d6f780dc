"""The result tables of a test of compression."""

from typing import Annotated, Literal

from sojourn.calculations.engine.tables import AS_PERCENT, IN_YEARS, Row

Verdict = Literal["unchanged", "compression", "expansion", "deterioration"]


class _OfState(Row):
    state: str
    """A listed state; with several, also `any_disability`."""


class _Change(_OfState):
    before: Annotated[float, IN_YEARS]
    """In the first period."""
    after: Annotated[float, IN_YEARS]
    """In the second."""
    change: Annotated[float, IN_YEARS]
    """After less before."""
    before_standard_error: float | None
    """From the survey's sample sizes; null without them."""
    after_standard_error: float | None
    """Likewise."""
    change_standard_error: float | None
    """From the two surveys, as independent."""
    change_t: float | None
    """The change over its standard error."""


class Decomposition(_Change):
    """The change in the years lived in each state: survival increment less morbidity decrement."""

    survival_increment: Annotated[float, IN_YEARS]
    """The years that longer life would have added at the first period's prevalence."""
    morbidity_decrement: Annotated[float, IN_YEARS]
    """The years that lower prevalence took away, at the second period's survival."""
    survival_increment_standard_error: float | None
    """In years."""
    morbidity_decrement_standard_error: float | None
    """In years."""
    survival_increment_t: float | None
    """The increment over its standard error."""
    morbidity_decrement_t: float | None
    """The decrement over its standard error."""
    verdict: Verdict
    """`compression`: the decrement is above the increment. `expansion`: it is not, though
    prevalence did not rise. `deterioration`: it is negative."""


class BandDecomposition(_OfState):
    """Each age band's part in the decomposition."""

    age: float
    """The band's first age, in years."""
    survival_increment: Annotated[float, IN_YEARS]
    """In years."""
    morbidity_decrement: Annotated[float, IN_YEARS]
    """In years."""
    prevalence_before: Annotated[float, AS_PERCENT]
    """As a fraction."""
    prevalence_after: Annotated[float, AS_PERCENT]
    """As a fraction."""
    annual_decline: Annotated[float | None, AS_PERCENT]
    """The compound yearly fall in prevalence, as a fraction; null without the years between."""


class StandardisedRate(_Change):
    """Prevalence, as a fraction, in a population of fixed age structure."""

    before: Annotated[float, AS_PERCENT]
    """In the first period."""
    after: Annotated[float, AS_PERCENT]
    """In the second period."""
    change: Annotated[float, AS_PERCENT]
    """The second less the first."""
    standard: str
    """`before` or `after` for that period's stationary population, or `given`."""
    annual_decline: Annotated[float | None, AS_PERCENT]
    """The compound yearly fall, as a fraction; null without the years between."""


class MortalityChange(Row):
    """Remaining life from `age`, in years."""

    life_expectancy_before: Annotated[float, IN_YEARS]
    """Its mean in the first period."""
    life_expectancy_after: Annotated[float, IN_YEARS]
    """Its mean in the second."""
    standard_deviation_before: Annotated[float, IN_YEARS]
    """Its deviation in the first period."""
    standard_deviation_after: Annotated[float, IN_YEARS]
    """Its deviation in the second."""
    mortality_compressed: bool
    """Whether the deviation fell."""
