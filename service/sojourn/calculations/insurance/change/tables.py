"""The result tables of an analysis of change."""

from typing import Annotated

from sojourn.calculations.engine.tables import IN_MONEY, IN_YEARS, Row


class ChangeSummary(Row):
    """The two reserves: benefits and expenses less premiums."""

    opening_reserve: Annotated[float, IN_MONEY]
    """At the opening date, on the opening's assumptions."""
    closing_reserve: Annotated[float, IN_MONEY]
    """At the closing date, on the closing's."""
    change: Annotated[float, IN_MONEY]
    """The second less the first, and the sum of the steps' changes."""
    years: Annotated[float, IN_YEARS]
    """Between the two dates."""


class ChangeStep(Row):
    """Each cause of the movement, in the order in which it is taken."""

    step: str
    """`time`, `gone`, `new`, `changed`, or the name of an assumption that differs."""
    policies: int
    """Those that the step concerns."""
    change: Annotated[float, IN_MONEY]
    """In the reserve."""
    premiums_change: Annotated[float, IN_MONEY]
    """In the present value of premiums."""
    benefits_change: Annotated[float, IN_MONEY]
    """In the present value of benefits."""
    expenses_change: Annotated[float, IN_MONEY]
    """In the present value of expenses."""
    reserve: Annotated[float, IN_MONEY]
    """After the step."""


class GroupStep(Row):
    """Each step, in each of the opening's groups."""

    group: str
    """Such as `sex=female`."""
    step: str
    """As in `steps`."""
    change: Annotated[float, IN_MONEY]
    """In the reserve."""


class GainSource(Row):
    """The period's gain on the opening's assumptions, by source, at the closing date."""

    source: str
    """A kind of cash flow, `interest`, a move such as `healthy to dead`, or another change in the
    policies; and then `unexplained` and `total`."""
    expected: float | None
    """The amount, or the number of policies."""
    actual: float | None
    """Likewise."""
    gain: Annotated[float, IN_MONEY]
    """Negative for a loss."""


class GroupGain(Row):
    """The same in each group. Actual cash flows are shared out as they were expected."""

    group: str
    """Such as `sex=female`."""
    source: str
    """As in `sources`."""
    gain: Annotated[float, IN_MONEY]
    """Negative for a loss."""
