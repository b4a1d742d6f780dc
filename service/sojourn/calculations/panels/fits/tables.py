"""A panel fit's result tables."""

from typing import Annotated

from pydantic import Field

from sojourn.calculations.engine.tables import AS_GIVEN, AS_PERCENT, IN_YEARS, Row, TableSpec


class PanelSummary(Row):
    """The fit as a whole. One that does not converge is a failed run."""

    minus_2_log_likelihood: float
    """With the weights as given."""
    converged: bool
    """Always true."""
    aic: float
    """That plus twice the parameters. With survey weights it does not compare models."""
    parameters: int
    """The free parameters."""
    people: int
    """Those with an interval that is used."""
    intervals: int
    """The stretches from one known state to the next."""
    iterations: int
    """Of the search's last round."""
    robust: bool
    """Whether standard errors are robust, or the model's."""


class _OfMove(Row):
    from_: str = Field(alias="from")
    """The state left."""
    to: str
    """The state entered."""


class _OfTerm(_OfMove):
    term: str
    """`intercept`, a covariate, `covariate=category`, a spline's column or a product of those. Or
    the log odds of a `misclassification`, or of a `first_state` `to` against `from`."""


class _Interval(Row):
    lower: float | None
    """The interval's lower end; null where the value is not identified."""
    upper: float | None
    """Its upper end."""


class Coefficient(_OfTerm):
    """On the log scale and in the covariates' own units, with the intercept at covariates zero."""

    estimate: float
    """Of the log rate per year, or of the log odds against staying."""
    standard_error: float | None
    """Null where it is not identified; 0 where it is fixed."""
    p_value: float | None
    """Of Wald's test that it is 0, on both sides; null without a standard error."""


class HazardRatio(_Interval, _OfTerm):
    """The factor on the rate, or on the odds, for one unit of a covariate."""

    ratio: float | None
    """The exponential of the coefficient; null where that is not identified."""
    p_value: float | None
    """Of Wald's test that the ratio is 1."""


class FittedRate(_Interval, _OfMove):
    """Rates in continuous time, at the covariates `at`."""

    rate: float | None
    """Per year."""
    age: Annotated[float | None, AS_GIVEN]
    """The age that the rate is for, in years: that in `at`, or else the data's mean. Null where age
    is not a covariate."""
    year: Annotated[float | None, AS_GIVEN]
    """The calendar year, likewise."""


class MeanStay(_Interval):
    """How long one stay would last if the rates stayed as they are in the table `rates`."""

    state: str
    """A living state."""
    years: Annotated[float | None, IN_YEARS]
    """One over the sum of the rates out of it."""
    standard_error: float | None
    """In years; null where a rate is not identified."""


class WaveProbability(_Interval, _OfMove):
    """The discrete methods' probabilities over one wave."""

    age: float
    """At the wave's start, in years; 0 where age is not a covariate."""
    value: float
    """The probability."""
    standard_error: float | None
    """For occurrence and exposure: binomial, on Kish's effective sample size."""


class ObservedMove(_OfMove):
    """Pairs of consecutive known states."""

    count: int
    """How often the pair was seen."""
    weighted: float
    """The same, with survey weights."""


class PrevalenceCheck(Row):
    """States by time since each person's first visit. A time with no interviews near it has no
    rows."""

    time: float
    """In years."""
    state: str
    """The state."""
    observed: Annotated[float, AS_PERCENT]
    """The fraction seen in it, allowing for those who are no longer followed."""
    expected: Annotated[float, AS_PERCENT]
    """The fraction that the model expects, from people's first states and their own follow-up."""


class ErrorChance(_Interval):
    """How often interviews record a wrong state."""

    state: str
    """The true state."""
    seen_as: str
    """The state recorded."""
    probability: Annotated[float, AS_PERCENT]
    """The chance of that, at each interview."""


class FirstState(_Interval):
    """The true states at first visits, where they are estimated."""

    state: str
    """The state."""
    probability: Annotated[float, AS_PERCENT]
    """The share of people in it."""


class MixCoefficient(Row):
    """The log odds of each state at first visits, against the first state that anyone is in."""

    state: str
    """The state."""
    term: str
    """As in `parameters`."""
    estimate: float
    """In the covariates' own units."""
    standard_error: float | None
    """Null where it is not identified."""
    p_value: float | None
    """Of Wald's test that it is 0."""


class CoefficientPair(_OfTerm):
    """The covariance matrix of `parameters`, a cell to a row."""

    other_from: str
    """The other coefficient's `from`."""
    other_to: str
    """Its `to`."""
    other_term: str
    """Its `term`."""
    covariance: float | None
    """Null where either is not identified."""
    correlation: float | None
    """Null also where either is fixed."""


_MOVE = ("from", "to")
PANEL_TABLES = (
    TableSpec("parameters", Coefficient, (*_MOVE, "term")),
    TableSpec("summary", PanelSummary),
    TableSpec("hazard_ratios", HazardRatio, (*_MOVE, "term"), interval_of="ratio"),
    TableSpec("rates", FittedRate, _MOVE, interval_of="rate"),
    TableSpec("mean_stays", MeanStay, ("state",), usual=False, interval_of="years"),
    TableSpec("probabilities", WaveProbability, ("age", *_MOVE), interval_of="value"),
    TableSpec("moves", ObservedMove, _MOVE),
    TableSpec("prevalence", PrevalenceCheck, ("time", "state")),
    TableSpec("misclassification", ErrorChance, ("state", "seen_as"), interval_of="probability"),
    TableSpec("first_states", FirstState, ("state",), interval_of="probability"),
    TableSpec("start_mix", MixCoefficient, ("state", "term")),
    TableSpec(
        "covariance",
        CoefficientPair,
        (*_MOVE, "term", "other_from", "other_to", "other_term"),
        usual=False,
    ),
)
