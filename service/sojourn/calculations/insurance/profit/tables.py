"""The tables that a profit test gives."""

from typing import Annotated

from sojourn.calculations.engine.tables import AS_GIVEN, AS_PERCENT, IN_MONEY, Row


class ProfitSummary(Row):
    """Per policy at the valuation date."""

    premium: Annotated[float, IN_MONEY]
    """The yearly amount in the first policy year: as solved for, or else the sum of those given."""
    present_value: Annotated[float, IN_MONEY]
    """Of all profits, at the risk discount rate."""
    premiums_value: Annotated[float, IN_MONEY]
    """The present value of premiums, at the same rate."""
    margin: Annotated[float | None, AS_PERCENT]
    """The first of these over the second; null if no premium is due."""
    rate_of_return: Annotated[float | None, AS_PERCENT]
    """The rate at which the profits are worth nothing; null unless there is exactly one."""
    payback_year: Annotated[float | None, AS_GIVEN]
    """The `time` from which the discounted profits so far stay at 0 or above; null if never."""


class ProfitYear(Row):
    """Expected amounts, per policy at the valuation date, in the policy year that ends at `time`.
    The row for time 0 sets up the first reserve."""

    time: float
    """Years from the valuation date."""
    premiums: Annotated[float, IN_MONEY]
    """Collected in the year."""
    benefits: Annotated[float, IN_MONEY]
    """Paid in the year."""
    expenses: Annotated[float, IN_MONEY]
    """Paid in the year."""
    interest: Annotated[float, IN_MONEY]
    """Earned on the opening reserve and on the year's cash flows, up to the year's end."""
    increase_in_reserve: Annotated[float, IN_MONEY]
    """Over the year."""
    reserve: Annotated[float, IN_MONEY]
    """Held at `time`, for the policies that the experience leaves."""
    profit: Annotated[float, IN_MONEY]
    """Premiums and interest, less benefits, expenses and the increase in reserve."""
    present_value: Annotated[float, IN_MONEY]
    """The profit, at the risk discount rate."""
    cumulative_present_value: Annotated[float, IN_MONEY]
    """Those up to `time`."""
