"""The tables that an impact study gives. Premiums are for a year."""

from typing import Annotated

from sojourn.calculations.engine.tables import AS_PERCENT, IN_CENTS, GroupedRow, Row


class _Totals(Row):
    applicants: int
    """All of them."""
    compared: int
    """Those whom both manuals quote."""
    lost: int
    """Those whom only the present manual quotes."""
    gained: int
    """Those whom only the proposed one does."""
    premium_before: Annotated[float, IN_CENTS]
    """The yearly total of those compared, by the present manual."""
    premium_after: Annotated[float, IN_CENTS]
    """By the proposed one."""
    change: Annotated[float | None, AS_PERCENT]
    """The second over the first, less 1."""


class Impact(_Totals):
    """All the applicants."""

    least_change: Annotated[float | None, AS_PERCENT]
    """Of any one's premium."""
    median_change: Annotated[float | None, AS_PERCENT]
    """Half have a smaller one."""
    greatest_change: Annotated[float | None, AS_PERCENT]
    """Of any one's premium."""


class GroupImpact(_Totals, GroupedRow):
    """Each group."""


class ChangeBand(Row):
    """How the changes are spread."""

    band: str
    """The changes in it. One at an edge is in the band nearer to no change."""
    applicants: int
    """Those compared whose change is in the band."""
    share: Annotated[float, AS_PERCENT]
    """Of all who are compared."""


class LostReason(Row):
    """Why applicants can no longer be quoted."""

    reason: str
    """As the proposed manual gives it."""
    applicants: int
    """How many."""


class ApplicantImpact(Row):
    """Each applicant."""

    id: str
    """The applicant."""
    row: int
    """Their place among the applicants, from 1."""
    premium_before: Annotated[float | None, IN_CENTS]
    """For a year; null where the present manual does not quote them."""
    premium_after: Annotated[float | None, IN_CENTS]
    """Likewise, by the proposed one."""
    change: Annotated[float | None, AS_PERCENT]
    """The second over the first, less 1."""
