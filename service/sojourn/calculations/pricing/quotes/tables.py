"""The tables that a quote gives."""

from typing import Annotated

from sojourn.calculations.engine.tables import AS_GIVEN, IN_CENTS, Row


class QuoteStep(Row):
    """How one applicant's premium is made."""

    step: str
    """`rate`, `units`, a factor's name, `fee`, `minimum`, `premium` or `instalment`."""
    row: str | None
    """The table's row, the amount of cover, or the mode."""
    value: Annotated[float | None, AS_GIVEN]
    """The rate, the units, the factor or the fee."""
    amount: Annotated[float, IN_CENTS]
    """After the step. Only the last two are rounded."""


class _OfApplicant(Row):
    id: str
    """The applicant."""


class Quote(_OfApplicant):
    """Each applicant who could be quoted."""

    premium: Annotated[float, IN_CENTS]
    """For a year."""
    instalment: Annotated[float, IN_CENTS]
    """Each payment, in the applicant's mode."""


class RejectedApplicant(_OfApplicant):
    """Each who could not."""

    row: int
    """Their place among the applicants, from 1."""
    reason: str
    """Why."""


class QuotesSummary(Row):
    """All the applicants."""

    quoted: int
    """Those who have a premium."""
    rejected: int
    """Those who are outside the manual."""
    total_premium: Annotated[float, IN_CENTS]
    """For a year."""
