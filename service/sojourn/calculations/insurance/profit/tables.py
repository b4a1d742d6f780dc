"""The tables that a profit test gives."""

from sojourn.calculations.engine.tables import Row


class ProfitSummary(Row):
    """Per policy at the valuation date."""

    premium: float
    """The yearly amount in the first policy year: as solved for, or else the sum of those given."""
    present_value: float
    """Of all profits, at the risk discount rate."""
    premiums_value: float
    """The present value of premiums, at the same rate."""
    margin: float | None
    """The first of these over the second; null if no premium is due."""
    rate_of_return: float | None
    """The rate at which the profits are worth nothing; null unless there is exactly one."""
    payback_year: float | None
    """The `time` from which the discounted profits so far stay at 0 or above; null if never."""


class ProfitYear(Row):
    """Expected amounts, per policy at the valuation date, in the policy year that ends at `time`.
    The row for time 0 sets up the first reserve."""

    time: float
    """Years from the valuation date."""
    premiums: float
    """Collected in the year."""
    benefits: float
    """Paid in the year."""
    expenses: float
    """Paid in the year."""
    interest: float
    """Earned on the opening reserve and on the year's cash flows, up to the year's end."""
    increase_in_reserve: float
    """Over the year."""
    reserve: float
    """Held at `time`, for the policies that the experience leaves."""
    profit: float
    """Premiums and interest, less benefits, expenses and the increase in reserve."""
    present_value: float
    """The profit, at the risk discount rate."""
    cumulative_present_value: float
    """Those up to `time`."""
