"""A Grade of Membership fit's result tables."""

from typing import Annotated

from sojourn.calculations.engine.tables import AS_PERCENT, Row, TableSpec


class ProfileCount(Row):
    """The fit with each number of profiles."""

    profiles: int
    """That number."""
    log_likelihood: float
    """Of equation 31."""
    parameters: int
    """In the profiles, and in every person's scores."""
    aic: float
    """Twice the parameters less twice the log likelihood."""
    bic: float
    """The same, with the log of the number of answers for the 2."""
    converged: bool
    """Whether it had stopped improving."""
    chosen: bool
    """Whether the other tables are for it."""
    patterns: int
    """The distinct patterns of answers."""


class _OfProfile(Row):
    profile: str
    """The profile."""


class ProfileAnswer(_OfProfile):
    """The profiles, in order of their mean level."""

    item: str
    """The item."""
    level: str
    """The answer."""
    probability: float
    """The chance that a pure type gives it."""


class ProfileShare(_OfProfile):
    """The sample's mean scores."""

    mean_score: Annotated[float, AS_PERCENT]
    """Weighted."""


class PersonScore(_OfProfile):
    """The scores of each row that has answers."""

    row: int
    """Its place in the data, from 1."""
    id: str
    """The person; empty if the data do not say."""
    score: float
    """The weight on the profile."""


class ProfilePair(_OfProfile):
    """With `step`: the dynamics and the hazard."""

    other: str
    """A second profile."""
    transition: float
    """The share of the weight on `profile` that moves to `other` in one step."""
    hazard: float
    """The entry of B, per step at age 0."""


class TraceStep(Row):
    """The log likelihood of the kept fit, as it rose."""

    iteration: int
    """From 1."""
    log_likelihood: float
    """Before that iteration."""


class MembershipScalars(Row):
    """With `step`: the fitted model's other two parameters."""

    theta: float
    """The growth of the hazard per year of age, on the log scale."""
    spread: float
    """The variance of a score about its expected value m, as a fraction of m (1 - m)."""


class _OfPair(_OfProfile):
    other: str
    """The profile that weight moves to."""


class LaterTransition(_OfPair):
    """With `age_bands`: the matrices after that of `dynamics`, with outside variables at 0."""

    age: float
    """From which it applies, in years."""
    transition: float
    """The share of the weight on `profile` that moves to `other` in one step."""


class OutsideEffect(_OfPair):
    """With `outside`: how each variable shifts the transitions, at every age."""

    variable: str
    """The variable."""
    effect: float
    """What a unit of it adds to the share that moves."""


MEMBERSHIP_FIT_TABLES = (
    TableSpec("summary", ProfileCount, ("profiles",)),
    TableSpec("profiles", ProfileAnswer, ("profile", "item", "level")),
    TableSpec("mean_scores", ProfileShare, ("profile",)),
    TableSpec("scores", PersonScore, ("row", "profile"), personal=True),
    TableSpec("dynamics", ProfilePair, ("profile", "other")),
    TableSpec("senescence", MembershipScalars),
    TableSpec("later_transitions", LaterTransition, ("age", "profile", "other")),
    TableSpec("outside_effects", OutsideEffect, ("variable", "profile", "other")),
    TableSpec("trace", TraceStep, ("iteration",), usual=False),
)
