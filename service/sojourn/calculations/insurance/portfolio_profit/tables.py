"""The tables that the profit test of a portfolio gives."""

from typing import Annotated

from sojourn.calculations.engine.tables import AS_PERCENT, IN_MONEY, OF_PEOPLE, Row


class _Worth(Row):
    policies: Annotated[float, OF_PEOPLE]
    """Those tested."""
    present_value: Annotated[float, IN_MONEY]
    """Of all profits, at the risk discount rate."""
    premiums_value: Annotated[float, IN_MONEY]
    """The present value of premiums, at the same rate."""
    margin: Annotated[float | None, AS_PERCENT]
    """The first of these over the second."""


class PortfolioProfit(_Worth):
    """All the policies."""

    rate_of_return: Annotated[float | None, AS_PERCENT]
    """The rate at which the years' profits are worth nothing; null unless there is exactly one."""


class GroupProfit(_Worth):
    """Each group."""

    group: str
    """Such as `sex=female`."""


class GroupProfitYear(Row):
    """The policy years that end in the year up to `time`. Time 0 sets up the first reserves."""

    group: str
    """Such as `sex=female`."""
    time: float
    """Years from the valuation date."""
    premiums: Annotated[float, IN_MONEY]
    """Collected in them."""
    benefits: Annotated[float, IN_MONEY]
    """Paid in them."""
    expenses: Annotated[float, IN_MONEY]
    """Paid in them."""
    interest: Annotated[float, IN_MONEY]
    """Earned in them."""
    increase_in_reserve: Annotated[float, IN_MONEY]
    """Over them."""
    profit: Annotated[float, IN_MONEY]
    """Premiums and interest, less the other three."""
    present_value: Annotated[float, IN_MONEY]
    """The profit, at the risk discount rate from each policy year's own end."""
