"""The tables that an experience study gives."""

from typing import Annotated

from pydantic import Field

from sojourn.calculations.engine.tables import AS_PERCENT, GroupedRow, Row


class _OfMove(Row):
    move: str
    """The next two together."""
    from_: str | None = Field(alias="from")
    """The state left."""
    to: str | None
    """The state entered, or `lapse`."""


class MoveExperience(_OfMove):
    """Each move, over all groups. Without a basis, there is nothing expected."""

    exposure: float
    """The years lived at risk of it."""
    actual: int
    """How often it was made."""
    expected: float | None
    """How often the basis would have it made."""
    ratio: Annotated[float | None, AS_PERCENT]
    """Actual over expected."""
    lower: float | None
    """The lower end of the ratio's exact Poisson interval."""
    upper: float | None
    """The upper end."""
    credibility: Annotated[float | None, AS_PERCENT]
    """The weight that the ratio is given."""
    factor: float | None
    """The ratio so weighted, by which the revised basis multiplies what is expected."""
    rate: float | None
    """Actual over exposure, per year."""
    rate_lower: float | None
    """The lower end of its interval."""
    rate_upper: float | None
    """The upper end."""
    exposure_amount: float | None
    """Exposure times each policy's, or claim's, amount. Null without amounts."""
    actual_amount: float | None
    """The amounts of those that moved."""
    expected_amount: float | None
    """The same, as expected."""
    ratio_amount: Annotated[float | None, AS_PERCENT]
    """The first over the second."""


class GroupExperience(MoveExperience, GroupedRow):
    """Each move in each group. A band's column has its first value."""


class RegressionFactor(_OfMove):
    """Factors that multiply to give a group's ratio, or without a basis its rate."""

    term: str
    """`intercept`; or a level, such as `sex=female`, beside the one with the most events."""
    factor: float | None
    """Null for a level that the other terms explain."""
    lower: float | None
    """The lower end of its Wald interval."""
    upper: float | None
    """The upper end."""
    p_value: float | None
    """Two-sided, against a factor of 1."""


class StudyLine(Row):
    """Where each file's rows went. Those that were `read` are `studied`, `outside the window`,
    `too short` or `rejected`. Then come those that `ended`, by reason, and those `repaired`."""

    file: str
    """`census` or `claims`."""
    item: str
    """One of those seven."""
    detail: str | None
    """The reason."""
    rows: int
    """Of the file."""


class RejectedHistory(Row):
    """Each row that could not be studied."""

    file: str
    """`census` or `claims`."""
    row: int
    """Its place in the file, from 1."""
    id: str
    """The policy."""
    reason: str
    """Why."""
