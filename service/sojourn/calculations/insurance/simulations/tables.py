"""The result tables of a simulation."""

from typing import Annotated

from sojourn.calculations.engine.tables import AS_PERCENT, IN_MONEY, Row


class SimulatedPrice(Row):
    """The premium that the paths give, and how often the pool runs out."""

    paths: int
    """The number simulated."""
    premium: Annotated[float, IN_MONEY]
    """The yearly amount for each life: as solved from the paths, or else the sum of those given."""
    premium_standard_error: Annotated[float, IN_MONEY]
    """Its simulation error; 0 where it was given."""
    pool_exhausted: Annotated[float, AS_PERCENT]
    """The chance that a lifetime pool is spent."""
    pool_exhausted_standard_error: Annotated[float, AS_PERCENT]
    """Its simulation error."""


class _Estimate(Row):
    value: float
    """The estimate."""
    standard_error: float
    """Its simulation error."""


class SimulatedValue(Row):
    """The mean present value of each cash flow, at the premium in the summary."""

    value: Annotated[float, IN_MONEY]
    """The estimate."""
    standard_error: Annotated[float, IN_MONEY]
    """Its simulation error."""
    cash_flow: str
    """The cash flow's name."""


class _OfQuantity(Row):
    quantity: str
    """`benefits` (present value), `loss` (that and expenses less premiums) or `years_in_care`."""


class Distribution(_OfQuantity):
    """How each quantity varies between policies."""

    mean: float
    """The mean."""
    standard_error: float
    """The mean's simulation error."""
    standard_deviation: float
    """Between policies."""
    tail_mean: float
    """The mean over the paths above the quantile at `tail_level`."""
    tail_mean_standard_error: float
    """Its simulation error."""


class Quantile(_Estimate, _OfQuantity):
    """The value that a share of policies do not pass."""

    probability: Annotated[float, AS_PERCENT]
    """That share."""
