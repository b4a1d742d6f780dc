"""What a profit test is given."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sojourn.calculations.insurance.policy.request import ContractRequest
from sojourn.parameters.kit.marks import Holds
from sojourn.parameters.kit.schema import Amount, FieldError, later_field, listing
from sojourn.parameters.types.assumptions import Rate
from sojourn.parameters.types.basis import PricingBasis
from sojourn.parameters.types.scenarios import Adjustment

ReserveMethod = Literal["gross_premium", "net_premium", "none"]


class ReserveBasis(PricingBasis):
    """The assumptions on which reserves are held."""

    margins: Annotated[list[Adjustment], Field(max_length=50)] = []
    """Adjustments of its model, such as a tenth more onset."""


class ProfitTestRequest(ContractRequest):
    """The basis is that of the experience, and its `interest` is the rate that is earned."""

    risk_discount_rate: Rate
    """The annual effective rate at which profits are discounted, as a fraction."""
    reserve_basis: ReserveBasis | None = None
    """Default: the experience's, without a scenario's adjustments."""
    reserve_method: ReserveMethod = "gross_premium"
    """`net_premium` leaves out expenses, and counts the share of each premium that paid for the
    benefits at issue."""
    acquisition_expense: Amount | None = later_field()
    """Paid at time 0 on a new policy, before the first reserve is set up, and in no reserve."""
    reserve_floor: Amount | None = later_field()
    """The least reserve for a policy in any state, such as 0. Default: none."""
    target_margin: Annotated[float, Field(ge=-1, lt=1), Holds.PERCENT] | None = None
    """Solve the premium for this value of profits, as a fraction of that of premiums."""
    premium_basis: Literal["scenario", "base"] = "scenario"
    """`scenario` solves the premium anew in each scenario; `base` holds it at the base's."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.target_margin is not None and self.target_loss_ratio is not None:
            raise FieldError("give this or target_loss_ratio, not both", "target_margin")
        if self.target_margin is not None and self.product.unknown is None:
            raise FieldError("needs a premium without an amount", "target_margin")
        if self.reserve_basis is None:
            return self
        living = self.model.schedule.states.living_names
        if self.reserve_basis.model.schedule.states.living_names != living:
            detail = f"must have the experience's living states, in order: {listing(living)}"
            raise FieldError(detail, "reserve_basis", "model")
        if self.reserve_basis.closure != self.closure:
            raise FieldError("must be the experience's", "reserve_basis", "closure")
        for index, margin in enumerate(self.reserve_basis.margins):
            if margin.target:
                detail = "a margin acts on the reserve basis's model"
                raise FieldError(detail, "reserve_basis", "margins", index, "target")
        return self
