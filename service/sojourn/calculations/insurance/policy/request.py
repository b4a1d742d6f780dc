"""What valuations and simulations are both given."""

from typing import Annotated, Any, Literal

from pydantic import Field

from sojourn.calculations.engine.definition import Request
from sojourn.parameters.catalogue import Model
from sojourn.parameters.compiled.processes import Closure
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
from sojourn.parameters.types.assumptions import (
    Improvement,
    Interest,
    LapseTable,
    Selection,
    Termination,
)
from sojourn.parameters.types.product import Days, Product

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


class PricingBasis(Schema):
    """The assumptions, apart from the policy and the product."""

    usual = ("lapse",)

    model: Model
    """The states, and the moves between them."""
    interest: Interest
    """An annual effective rate, as a fraction, or a spot curve."""
    lapse: Annotated[LapseTable, Referable()] | None = None
    """Lapse by policy year. Policies in claim never lapse."""
    selection: Annotated[list[Selection], Field(max_length=50)] = []
    """Factors by policy year."""
    improvement: Annotated[list[Improvement], Field(max_length=50)] = []
    """Trends by calendar year. They act before a scenario's adjustments."""
    termination: Termination | None = None
    """Factors by time in claim, and by age at onset."""
    durations_from: Literal["state", "claim"] | None = None
    """Whether a table's durations start again at each move, or run on through the settings of a
    claim. Default: `state`; but `claim`, with a warning, where a valuation can follow nothing else.
    """
    fractional_ages: Literal["constant_force", "uniform_deaths"] = "constant_force"
    """How a mortality table's deaths are spread between its ages."""
    closure: Closure = "constant"
    """Beyond the model's last age: `constant` keeps its last rates, and `truncate` ends the
    policy."""


def basis_fields(basis: PricingBasis) -> dict[str, Any]:
    return {name: getattr(basis, name) for name in PricingBasis.model_fields}


class ContractRequest(PricingBasis, Request):
    policy: Policy
    """Who is insured, and how far the policy has come."""
    product: Annotated[Product, Referable()]
    """The cash flows and their terms."""
    amounts_at: AmountsAt | None = later_field()
    """Whether amounts and premiums are those of the first policy year, or today's, as in an
    extract. Default: `issue`, with a warning where it matters."""
    target_loss_ratio: Annotated[float, Field(ge=0.01, le=10), Holds.PERCENT] | None = None
    """Solve the premium for this ratio of benefits to premiums. Default: for equivalence."""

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
