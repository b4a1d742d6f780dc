"""A panel fit's result tables."""

from pydantic import Field

from sojourn.calculations.engine.tables import Row, TableSpec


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
    """`intercept`, a covariate, or `covariate=category`."""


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
    """Null where it is not identified."""


class HazardRatio(_Interval, _OfTerm):
    """The factor on the rate, or on the odds, for one unit of a covariate."""

    ratio: float | None
    """The exponential of the coefficient; null where that is not identified."""


class FittedRate(_Interval, _OfMove):
    """Rates in continuous time, at the covariates `at`."""

    rate: float | None
    """Per year."""
    age: float | None
    """The age that the rate is for, in years: that in `at`, or else the data's mean. Null where age
    is not a covariate."""
    year: float | None
    """The calendar year, likewise."""


class WaveProbability(_OfMove):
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
    """States by time since each person's first visit, among the dead and those still followed."""

    time: float
    """In years."""
    state: str
    """The state."""
    observed: float
    """The fraction last seen in it."""
    expected: float
    """The fraction that the model expects, from their first visit's state and covariates."""


_MOVE = ("from", "to")
PANEL_TABLES = (
    TableSpec("parameters", Coefficient, (*_MOVE, "term")),
    TableSpec("summary", PanelSummary),
    TableSpec("hazard_ratios", HazardRatio, (*_MOVE, "term")),
    TableSpec("rates", FittedRate, _MOVE),
    TableSpec("probabilities", WaveProbability, ("age", *_MOVE)),
    TableSpec("moves", ObservedMove, _MOVE),
    TableSpec("prevalence", PrevalenceCheck, ("time", "state")),
)
