"""The tables that pricing a manual gives."""

from typing import Annotated

from sojourn.calculations.engine.tables import AS_PERCENT, IN_CENTS, GroupedRow, Row


class ManualCell(GroupedRow):
    """Each class, choice of options and issue age, for the cover that was priced."""

    age: float
    """The issue age, in years."""
    needed: Annotated[float, IN_CENTS]
    """The yearly premium that meets the target."""
    premium: Annotated[float, IN_CENTS]
    """The yearly premium that the manual quotes."""
    error: Annotated[float, AS_PERCENT]
    """The quoted over the needed, less 1."""
    factoring_error: Annotated[float, AS_PERCENT]
    """The same, from factors and bands of age alone, before any rounding or minimum."""
    loss_ratio: Annotated[float | None, AS_PERCENT]
    """The value of benefits over that of the quoted premiums, without a mode's loading."""


class ManualSummary(Row):
    """All the cells."""

    cells: int
    """How many were priced."""
    worst_error: Annotated[float, AS_PERCENT]
    """The `error` that is furthest from 0."""
    worst_factoring_error: Annotated[float, AS_PERCENT]
    """Likewise."""
    lowest_loss_ratio: Annotated[float, AS_PERCENT]
    """At the quoted premiums."""
    highest_loss_ratio: Annotated[float, AS_PERCENT]
    """Likewise."""
