"""A product compiled, for one model's states, to the core's legs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.core.arrays import Array, Mask
from sojourn.core.valuation.terms import Gate, Leg, Pool, on_months
from sojourn.errors import InvalidRequestError
from sojourn.parameters.product import DAYS_A_YEAR, CashFlow, Product
from sojourn.parameters.schedule import States
from sojourn.parameters.schema import listing


@dataclass(frozen=True)
class Contract:
    product: Product
    legs: Sequence[Leg]
    fixed: Array
    """`[leg, cash flow]`: the weight of each leg in each cash flow."""
    per_premium: Array
    """The further weight for each unit of the premium that is solved for."""
    claim_states: Mask
    """`[living]`: where a benefit is paid, leaving aside a plain one that is paid in every
    state."""

    @property
    def names(self) -> list[str]:
        return [flow.name for flow in self.product.cash_flows]

    def of_kind(self, kind: str) -> Array:
        return np.array([flow.kind == kind for flow in self.product.cash_flows], dtype=float)

    @property
    def outgo(self) -> Array:
        """`[cash flow]`: 1 for what the insurer pays, and -1 for what it receives."""
        return 1 - 2 * self.of_kind("premium")

    def weights(self, premium: Array) -> Array:
        """`[batch, leg, cash flow]`, given the premium `[batch]` that was solved for."""
        return self.fixed + premium[:, None, None] * self.per_premium


def living_states(names: Sequence[str], states: States, pointer: str) -> Mask:
    for index, name in enumerate(names):
        if name not in states.living_names:
            raise InvalidRequestError(
                f"{name!r} is not one of the living states {listing(states.living_names)}",
                f"{pointer}/{index}",
            )
    return np.isin(states.living_names, names)


def compile_contract(product: Product, states: States) -> Contract:
    flows = product.cash_flows
    own = {
        flow.name: _leg(flow, product, states, f"/product/cash_flows/{index}")
        for index, flow in enumerate(flows)
        if flow.share_of_premium is None
    }
    parts: list[tuple[Leg, int, float, bool]] = []
    for index, flow in enumerate(flows):
        follows = flow.share_of_premium is not None
        for source in [f for f in flows if f.kind == "premium"] if follows else [flow]:
            leg, size = own[source.name], 1.0 if source.amount is None else source.amount
            if flow.share_of_premium is not None:
                start, end = max(leg.start, flow.deferred_years), min(leg.end, flow.term or np.inf)
                leg, size = replace(leg, start=start, end=end), size * flow.share_of_premium
            parts.append((leg, index, size, source.amount is None))
            if source.waived_by:
                waived = _waived(leg, own[source.waived_by], flows.index(source))
                parts.append((waived, index, -size, source.amount is None))

    weights = np.zeros((2, len(parts), len(flows)))
    for position, (_, index, size, solved) in enumerate(parts):
        weights[int(solved), position, index] = size
    benefits = [flow for flow in flows if flow.kind == "benefit" and flow.in_states]
    claims = [f for f in benefits if f.has_claim_terms or len(f.in_states or ()) < states.living]
    claim_states = np.isin(
        states.living_names, [s for f in claims or benefits for s in f.in_states or ()]
    )
    return Contract(product, [part[0] for part in parts], weights[0], weights[1], claim_states)


def _leg(flow: CashFlow, product: Product, states: States, pointer: str) -> Leg:
    in_states, on_moves = np.zeros(states.living), np.zeros((states.living, len(states.names)))
    start, waiting, gate = flow.deferred_years, flow.waiting_days / DAYS_A_YEAR, None
    if flow.in_states:
        paying = living_states(flow.in_states, states, f"{pointer}/in_states")
        in_states[paying] = flow.utilisation
        for name, amount in flow.state_amounts.items():
            in_states[states.names.index(name)] *= amount / (flow.amount or 1)
        if not in_states.any():
            raise InvalidRequestError("every state's amount is 0", f"{pointer}/state_amounts")
        if flow.has_claim_terms:
            years = flow.lifetime_years
            pool = Pool(years, in_states, flow.ends_policy) if years else None
            elimination = flow.elimination_days / DAYS_A_YEAR
            gate = Gate(paying, elimination, flow.benefit_years or np.inf, waiting, pool)
    else:
        origins = living_states(
            flow.from_states or states.living_names, states, f"{pointer}/from_states"
        )
        chosen = origins[states.origins] & np.array(
            [b == flow.on_entering for _, b in states.transitions]
        )
        if not chosen.any():
            raise InvalidRequestError(
                f"the model has no such move into {flow.on_entering!r}; its states are "
                f"{listing(states.names)}",
                f"{pointer}/on_entering",
            )
        on_moves[states.origins[chosen], states.targets[chosen]] = 1
        start = max(start, waiting)
    end = min(flow.term or np.inf, product.term or np.inf)
    start, end = on_months(np.array([start, end])).tolist()
    simple = flow.growth_type == "simple"
    return Leg(
        in_states, on_moves, flow.timing, flow.frequency, start, end, flow.growth, simple, gate
    )


def _waived(premium: Leg, benefit: Leg, index: int) -> Leg:
    """The part of a premium that is not collected."""
    claim = benefit.gate or Gate(benefit.in_states > 0)
    in_claim = premium.in_states * claim.states
    if not in_claim.any():
        raise InvalidRequestError(
            "the premium is not due in that benefit's states, so there is nothing to waive: add "
            "them to in_states, or leave out waived_by to stop it as soon as a claim begins",
            f"/product/cash_flows/{index}/waived_by",
        )
    gate = Gate(claim.states, claim.elimination, waiting=claim.waiting)
    return replace(premium, in_states=in_claim, gate=gate if gate.timed or gate.waiting else None)
