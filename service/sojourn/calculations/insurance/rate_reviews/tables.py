"""The result tables of a rate review."""

from typing import Annotated

from sojourn.calculations.engine.tables import AS_PERCENT, IN_MONEY, Row


class Review(Row):
    """Values are at the start of the projection."""

    lifetime_loss_ratio: Annotated[float, AS_PERCENT]
    """Past and projected claims over past and projected premiums."""
    maximum_increase: Annotated[float, AS_PERCENT]
    """The largest increase, as a fraction of the current premium; 0 if none is supported."""
    loss_ratio_after_increase: Annotated[float, AS_PERCENT]
    """The lifetime loss ratio with that increase."""
    claims_value: Annotated[float, IN_MONEY]
    """Of all claims."""
    original_premium_value: Annotated[float, IN_MONEY]
    """Of all premium at the original rates."""
    added_premium_value: Annotated[float, IN_MONEY]
    """Of all premium from earlier increases."""
    margin: Annotated[float, IN_MONEY]
    """Claims less the shares that they must cover, before the increase. It may be negative."""


class ReviewYear(Row):
    """Each year's amounts, not discounted."""

    year: int
    """The calendar year."""
    premium: Annotated[float, IN_MONEY]
    """Before the increase."""
    premium_after_increase: Annotated[float, IN_MONEY]
    """With the maximum increase."""
    claims: Annotated[float, IN_MONEY]
    """With `claims_factor` in projected years."""
    value_factor: float
    """What 1 paid in the middle of the year is worth at the start of the projection."""


class ExhibitYear(Row):
    """Each year before and after the increase and its responses, not discounted."""

    year: int
    """The calendar year."""
    premium_before: Annotated[float, IN_MONEY]
    """Without the increase."""
    claims_before: Annotated[float, IN_MONEY]
    """Incurred in the year."""
    loss_ratio_before: Annotated[float | None, AS_PERCENT]
    """The second over the first."""
    premium_after: Annotated[float, IN_MONEY]
    """With it."""
    added_premium_after: Annotated[float, IN_MONEY]
    """The part of that from this increase and earlier ones."""
    claims_after: Annotated[float, IN_MONEY]
    """Incurred in the year."""
    loss_ratio_after: Annotated[float | None, AS_PERCENT]
    """Those over the premium."""


class IncreasePhase(Row):
    """The increase, as a portfolio's `rate_increases` would have it."""

    from_year: float
    """The calendar time from which each policy's next anniversary has it."""
    increase: Annotated[float, AS_PERCENT]
    """In the premium, as a fraction."""
