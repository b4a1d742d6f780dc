"""The result tables of a risk-factor fit."""

from typing import Annotated

from sojourn.calculations.engine.tables import AS_PERCENT, Row


class _Estimated(Row):
    term: str
    """What the coefficient multiplies."""
    estimate: float
    """Per step, in the factors' own units."""
    standard_error: float
    """Its standard error."""


class DynamicsTerm(_Estimated):
    """The regression of each factor on the visit before."""

    factor: str
    """The factor whose next value is predicted."""


class HazardTerm(_Estimated):
    """`constant`, `linear` as the factor's name, and `quadratic` as `factor*factor`."""

    cause: str
    """The cause of death."""


class RiskFitSummary(Row):
    """The hazard's fit."""

    theta: float
    """Senescence, per year of age."""
    theta_standard_error: float
    """Its standard error."""
    theta_without_factors: float
    """The same, from a fit on age alone."""
    age_dependence_explained: Annotated[float | None, AS_PERCENT]
    """The relative fall in theta once the factors are allowed for: 1 less the ratio of the two.
    The share of mortality's rise with age that the factors account for is larger."""
    minus_2_log_likelihood: float
    """Of the deaths."""
    deaths: int
    """Those used."""
    pairs: int
    """The pairs of visits behind the dynamics."""
