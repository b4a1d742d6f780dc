"""The tables that a valuation gives."""

from typing import Annotated

from sojourn.calculations.engine.tables import AS_PERCENT, IN_MONEY, Row
from sojourn.calculations.engine.uncertainty import Bounded


class Price(Row):
    """The price, and the present values behind it, at the valuation date."""

    premium: Annotated[float, IN_MONEY]
    """The yearly amount in the first policy year: as solved for, or else the sum of those given."""
    net_premium: Annotated[float | None, IN_MONEY]
    """The yearly amount that would pay for the benefits alone; null if no premium is due."""
    loss_ratio: Annotated[float | None, AS_PERCENT]
    """The value of benefits over the value of premiums; null if no premium is due."""
    premiums_value: Annotated[float, IN_MONEY]
    """The present value of future premiums."""
    benefits_value: Annotated[float, IN_MONEY]
    """The present value of future benefits."""
    expenses_value: Annotated[float, IN_MONEY]
    """The present value of future expenses."""
    reserve: Annotated[float, IN_MONEY]
    """Benefits and expenses less premiums, for this policy as it stands."""
    premium_lower: float | None = None
    """With `uncertainty`: the lower end of the premium's interval."""
    premium_upper: float | None = None
    """Its upper end."""
    reserve_lower: float | None = None
    """With `uncertainty`: the lower end of the reserve's interval."""
    reserve_upper: float | None = None
    """Its upper end."""


class CardPrice(Price):
    """The price of a new policy."""

    variant: str
    """The product variant."""
    age: float
    """The issue age, in years."""


class PresentValue(Bounded):
    """What each cash flow is worth at the valuation date."""

    cash_flow: str
    """The cash flow's name."""
    value: Annotated[float, IN_MONEY]
    """Its expected present value, which is positive for premiums too."""


class _AtTime(Bounded):
    time: float
    """Years from the valuation date: 0, and then each policy anniversary."""


class Reserve(_AtTime):
    """Given the state, just before payments in advance: for a claim just begun, with nothing
    used."""

    state: str
    """A living state."""
    value: Annotated[float, IN_MONEY]
    """Benefits and expenses less premiums, valued at that time."""


class ExpectedReserve(_AtTime):
    """The average over all that may have happened by then, deaths and lapses included."""

    value: Annotated[float, IN_MONEY]
    """Per policy at the valuation date, valued at that time."""


class ExpectedCashFlow(_AtTime):
    """Payments in the policy year that starts at `time`, with those in arrears at its end."""

    cash_flow: str
    """The cash flow's name."""
    value: Annotated[float, IN_MONEY]
    """Expected payments, not discounted."""
    present_value: Annotated[float, IN_MONEY]
    """Their value at the valuation date."""


class IncurredClaims(_AtTime):
    """The claims that begin in the policy year that starts at `time`, paid to their own ends."""

    cash_flow: str
    """The benefit's name."""
    value: Annotated[float, IN_MONEY]
    """Each claim's expected payments, discounted to its onset."""
    present_value: Annotated[float, IN_MONEY]
    """At the valuation date. With `open_claims`, these add up to the benefit's value."""


class OpenClaims(Bounded):
    """The claim that is open at the valuation date."""

    cash_flow: str
    """The benefit's name."""
    value: Annotated[float, IN_MONEY]
    """The present value of what it will still pay; 0 out of claim."""
