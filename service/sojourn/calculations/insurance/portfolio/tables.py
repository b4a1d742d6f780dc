"""The tables that a portfolio valuation gives."""

from typing import Annotated

from sojourn.calculations.engine.tables import IN_MONEY, OF_PEOPLE, Row


class _Values(Row):
    premiums_value: Annotated[float, IN_MONEY]
    """The present value of future premiums."""
    benefits_value: Annotated[float, IN_MONEY]
    """The present value of future benefits."""
    expenses_value: Annotated[float, IN_MONEY]
    """The present value of future expenses."""
    reserve: Annotated[float, IN_MONEY]
    """Benefits and expenses less premiums."""


class _OfPolicy(Row):
    id: str
    """The policy."""


class _OfGroup(Row):
    group: str
    """The values of `group_by`, or `all`."""


class PolicyValue(_Values, _OfPolicy):
    """Each row that could be valued, for all the policies that it stands for."""


class RejectedPolicy(_OfPolicy):
    """Each policy that could not, and is in no total."""

    row: int
    """Its place among the policies, from 1."""
    reason: str
    """Why."""


class GroupValue(_Values, _OfGroup):
    """Totals by group."""

    policies: int
    """The policies valued."""


class PortfolioSummary(_Values):
    """The whole portfolio."""

    policies: int
    """The policies valued."""
    rejected: int
    """Those that could not be."""
    ended: int
    """Those that had ended by the valuation date, and are left out."""
    largest_check_difference: float | None
    """Between a checked policy's values and its single valuation's, as a fraction of the
    largest."""
    error_bound: float | None
    """No policy's values are further from its single valuation's, as a fraction of its largest or,
    if that is more, of the average policy's. Measured on the policies that are hardest to
    interpolate; null if `checks` is 0."""


class ReconciliationLine(Row):
    """Where the file's rows went. Those that were `read` are `not a policy`, `valued`, `ended` or
    `rejected`. Then come the cells that took a `default`, and the columns that went `unused`."""

    item: str
    """One of those seven."""
    detail: str | None
    """The reason; the field and its default; or the column and what it holds."""
    rows: int
    """Of the file."""
    policies: float | None
    """Those that the rows stand for, by their `count`."""


class Holdings(Row):
    """The file's own figures, by how each policy was taken. They add up to the file's totals."""

    group: str
    """The next four together."""
    standing: str | None
    """`in force`, `paid up`, `ended` or `rejected`."""
    basis: str | None
    """Its name."""
    product: str | None
    """Its name."""
    state: str | None
    """The living state."""
    rows: int
    """Of the file."""
    policies: Annotated[float, OF_PEOPLE]
    """Those that the rows stand for."""
    premium: Annotated[float, IN_MONEY]
    """Their yearly premiums, as the file gives them."""
    amount: Annotated[float, IN_MONEY]
    """Their units."""
    reserve: Annotated[float, IN_MONEY]
    """Benefits and expenses less premiums."""


class GroupCashFlow(_OfGroup):
    """Expected payments in the year that starts at `time`."""

    time: float
    """Years from the valuation date."""
    kind: str
    """`premium`, `benefit` or `expense`."""
    value: Annotated[float, IN_MONEY]
    """Not discounted."""
    present_value: Annotated[float, IN_MONEY]
    """At the valuation date. These add up to the group's values."""


class GroupIncurredClaims(_OfGroup):
    """The claims that begin in the year that starts at `time`, paid to their own ends."""

    time: float
    """Years from the valuation date."""
    cash_flow: str
    """The benefit's name."""
    value: Annotated[float, IN_MONEY]
    """Each claim's expected payments, discounted to its onset."""
    present_value: Annotated[float, IN_MONEY]
    """At the valuation date. With `open_claims`, these add up to the group's benefits."""


class GroupOpenClaims(_OfGroup):
    """The claims that are open at the valuation date."""

    cash_flow: str
    """The benefit's name."""
    value: Annotated[float, IN_MONEY]
    """The present value of what they will still pay: the claim reserve."""
