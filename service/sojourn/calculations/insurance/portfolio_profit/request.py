"""What the profit test of a portfolio is given."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.calculations.insurance.change.request import ValuedPortfolio
from sojourn.calculations.insurance.profit.request import ReserveMethod
from sojourn.parameters.kit.references import OrRequestOf
from sojourn.parameters.kit.schema import Amount, FieldError
from sojourn.parameters.types.assumptions import Rate
from sojourn.parameters.types.scenarios import Adjustment


class PortfolioProfitRequest(Request):
    usual = ("acquisition_expense", "reserve_floor")

    portfolio: Annotated[ValuedPortfolio, OrRequestOf("portfolio-valuations")]
    """A portfolio run, as `{"run": id}`; or its request. Its bases are the experience, and their
    interest is what is earned. New business is policies with a `count`, and no years in force."""
    risk_discount_rate: Rate
    """The annual effective rate at which profits are discounted, as a fraction."""
    reserve_margins: Annotated[list[Adjustment], Field(max_length=50)] = []
    """Adjustments of each basis's model, for the reserves."""
    reserve_interest: Rate | None = None
    """For the reserves. Default: each basis's own."""
    reserve_method: ReserveMethod = "gross_premium"
    """As in a profit test."""
    acquisition_expense: Amount = 0.0
    """Paid at time 0 on each new policy."""
    reserve_floor: Amount | None = None
    """The least reserve for a policy in any state, such as 0. Default: none."""

    def adjustable(self, targets: tuple[str, ...]) -> list[str]:
        return ["model", *(basis.name for basis in self.portfolio.bases), "lapse"]

    @model_validator(mode="after")
    def _followable(self) -> Self:
        if self.portfolio.rate_increases:
            detail = "a profit test cannot follow them: give the premiums after the increases"
            raise FieldError(detail, "portfolio", "rate_increases")
        for index, margin in enumerate(self.reserve_margins):
            if margin.target:
                raise FieldError("a margin acts on every model", "reserve_margins", index, "target")
        return self
