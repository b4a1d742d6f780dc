"""What valuations and simulations are both given."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.parameters.compiled.schedule import AgeBasis
from sojourn.parameters.kit.marks import Holds
from sojourn.parameters.kit.references import Referable
from sojourn.parameters.kit.schema import (
    Age,
    Amount,
    LivingState,
    Moment,
    Schema,
    Years,
    later_field,
)
from sojourn.parameters.kit.validation import validate_part
from sojourn.parameters.types.basis import PricingBasis
from sojourn.parameters.types.product import Days, Product
from sojourn.parameters.types.scenarios import merge_patch

AmountsAt = Literal["issue", "valuation"]


class Insured(Schema):
    """A life at the valuation date."""

    usual = ("state",)

    age: Age
    """Attained age, in years. It need not be whole."""
    state: LivingState | None = None
    """The living state. Default: the model's first."""
    duration: Years | None = None
    """Years already spent in the state or claim. Default: 0, or `years_in_force` in a state that
    cannot be entered, such as a select table's."""
    elimination_served_days: Days | None = None
    """For a lifetime elimination: the days spent in claims so far, this one included. Default: this
    claim's, or all of the elimination if an earlier claim has drawn on the pool."""


class Policy(Insured):
    """A policy at the valuation date."""

    year: Moment | None = None
    """The calendar time, such as 2027.5. Needed where values change with it."""
    years_in_force: Years = 0.0
    """Years since issue."""
    pool_used_years: Years | None = None
    """Years of full benefit already drawn from the pool. Default: what the current claim has
    used."""
    pool_left: Amount | None = later_field()
    """What is left of the pool, in today's money, in place of `pool_used_years`."""
    premiums_paid: Amount | None = later_field()
    """Money paid so far, for `premiums_returned` and a paid-up pool. Default: as scheduled."""
    claims_paid: Amount | None = later_field()
    """Money drawn so far, for `less_claims`."""
    paid_up: bool | None = later_field()
    """Whether it is already paid up: it has no premium, no more growth and no lapse."""
    age_basis: AgeBasis | None = None
    """How `age` is counted. A warning says if the model counts otherwise."""


class ContractRequest(PricingBasis, Request):
    policy: Policy
    """Who is insured, and how far the policy has come."""
    product: Annotated[Product, Referable()]
    """The cash flows and their terms."""
    product_changes: Annotated[dict[str, Any], Holds.PRODUCT_PATCH] | None = later_field()
    """A merge patch on the product, for an option of a stored one. Cash flows merge by `name`."""
    amounts_at: AmountsAt | None = later_field()
    """Whether amounts and premiums are those of the first policy year, or today's, as in an
    extract. Default: `issue`, with a warning where it matters."""
    target_loss_ratio: Annotated[float, Field(ge=0.01, le=10), Holds.PERCENT] | None = None
    """Solve the premium for this ratio of benefits to premiums. Default: for equivalence."""

    @model_validator(mode="after")
    def _with_changes(self, info: ValidationInfo) -> Self:
        if self.product_changes:
            patched = merge_patch(self.product.model_dump(), self.product_changes)
            changed = validate_part(Product, patched, info, "product_changes")
            vars(self)["product"] = changed.recorded_as(self.product)
            # A scenario starts from the changed product, so that it can change those terms too.
            self.model_fields_set.discard("product_changes")
        return self

    def derived_defaults(self) -> dict[str, Any]:
        return {"policy.state": self.policy.state or self.model.schedule.states.names[0]}


EXAMPLE: dict[str, Any] = {
    "model": {"ref": "builtin.hrs-female"},
    "interest": 0.04,
    "policy": {"age": 60, "state": "healthy"},
    "product": {
        "type": "product",
        "cash_flows": [
            {
                "name": "premium",
                "kind": "premium",
                "in_states": ["healthy"],
                "timing": "advance",
                "frequency": 12,
            },
            {
                "name": "care",
                "kind": "benefit",
                "in_states": ["disabled"],
                "amount": 60_000,
                "elimination_days": 90,
                "lifetime_years": 3,
            },
        ],
    },
}
