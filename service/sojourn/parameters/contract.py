"""A product compiled, for one model's states, to the core's legs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.valuation.terms import (
    Annuity,
    ClaimTerms,
    Dates,
    Growth,
    Leg,
    LumpSum,
    Pool,
    on_months,
)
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

    @property
    def pools(self) -> list[Pool]:
        return [leg.pool for leg in self.legs if leg.pool]

    def drawn(self, state: Indices, time: Array, duration: Array) -> Array:
        """What each claim alone has taken from a pool."""
        pooled = [leg for leg in self.legs if isinstance(leg, Annuity) and leg.pool]
        drawn = [leg.drawn(state, time, duration) for leg in pooled]
        return np.asarray(np.max([np.zeros(time.shape), *drawn], axis=0))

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
    return np.array([name in names for name in states.living_names])


class _Part(NamedTuple):
    """A leg's weight in a cash flow."""

    leg: Leg
    flow: int
    size: float
    per_premium: bool


def compile_contract(product: Product, states: States) -> Contract:
    flows = product.cash_flows
    own = {
        flow.name: _leg(flow, product, states, f"/product/cash_flows/{index}")
        for index, flow in enumerate(flows)
        if flow.share_of_premium is None
    }
    parts: list[_Part] = []
    for index, flow in enumerate(flows):
        follows = flow.share_of_premium is not None
        for source in [f for f in flows if f.kind == "premium"] if follows else [flow]:
            leg, size = own[source.name], 1.0 if source.amount is None else source.amount
            if flow.share_of_premium is not None:
                leg, size = _share_of(leg, flow), size * flow.share_of_premium
            parts.append(_Part(leg, index, size, source.amount is None))
            if source.waived_by:
                waived = _waived(leg, own[source.waived_by], flows.index(source))
                parts.append(_Part(waived, index, -size, source.amount is None))

    weights = np.zeros((2, len(parts), len(flows)))
    for position, part in enumerate(parts):
        weights[int(part.per_premium), position, part.flow] = part.size
    legs = [part.leg for part in parts]
    return Contract(product, legs, weights[0], weights[1], _claim_states(flows, states))


def _claim_states(flows: Sequence[CashFlow], states: States) -> Mask:
    benefits = [flow for flow in flows if flow.kind == "benefit" and flow.in_states]
    claims = [f for f in benefits if f.has_claim_terms or len(f.in_states or ()) < states.living]
    named = {state for flow in claims or benefits for state in flow.in_states or ()}
    return np.array([name in named for name in states.living_names])


def _leg(flow: CashFlow, product: Product, states: States, pointer: str) -> Leg:
    growth = Growth(flow.growth, simple=flow.growth_type == "simple")
    if not flow.in_states:
        dates = _dates(flow, product, max(flow.deferred_years, _waiting_years(flow)))
        return LumpSum(on_moves=_moves(flow, states, pointer), dates=dates, growth=growth)
    paying = living_states(flow.in_states, states, f"{pointer}/in_states")
    per_year = _yearly_amounts(flow, paying, states, pointer)
    return Annuity(
        per_year=per_year,
        dates=_dates(flow, product, flow.deferred_years),
        growth=growth,
        claim_terms=_claim_terms(flow, paying, per_year) if flow.has_claim_terms else None,
    )


def _dates(flow: CashFlow, product: Product, start: float) -> Dates:
    """Nothing is paid after the cash flow's term, or the product's."""
    end = min(flow.term or np.inf, product.term or np.inf)
    return Dates(flow.timing, flow.frequency, *on_months(np.array([start, end])).tolist())


def _waiting_years(flow: CashFlow) -> float:
    return flow.waiting_days / DAYS_A_YEAR


def _yearly_amounts(flow: CashFlow, paying: Mask, states: States, pointer: str) -> Array:
    """`[living]`: what is claimed in each state, as a share of the full amount."""
    shares = paying * flow.utilisation
    for name, amount in flow.state_amounts.items():
        shares[states.names.index(name)] *= amount / (flow.amount or 1)
    if not shares.any():
        raise InvalidRequestError("every state's amount is 0", f"{pointer}/state_amounts")
    return np.asarray(shares)


def _claim_terms(flow: CashFlow, paying: Mask, per_year: Array) -> ClaimTerms:
    # The pool drains by what is claimed, and grows with the amount, so it is counted in years.
    pool = Pool(flow.lifetime_years, per_year, flow.ends_policy) if flow.lifetime_years else None
    return ClaimTerms(
        states=paying,
        elimination=flow.elimination_days / DAYS_A_YEAR,
        benefit_years=flow.benefit_years or np.inf,
        waiting=_waiting_years(flow),
        pool=pool,
    )


def _moves(flow: CashFlow, states: States, pointer: str) -> Array:
    """`[living, state]`: 1 on the moves that bring a lump sum."""
    origins = living_states(
        flow.from_states or states.living_names, states, f"{pointer}/from_states"
    )
    entering = np.array([target == flow.on_entering for _, target in states.transitions])
    chosen = origins[states.origins] & entering
    if not chosen.any():
        raise InvalidRequestError(
            f"the model has no such move into {flow.on_entering!r}; its states are "
            f"{listing(states.names)}",
            f"{pointer}/on_entering",
        )
    return states.matrices(chosen.astype(float))[: states.living]


def _share_of(premium: Leg, commission: CashFlow) -> Leg:
    """The premiums that fall within a commission's own deferral and term."""
    start = max(premium.dates.start, commission.deferred_years)
    end = min(premium.dates.end, commission.term or np.inf)
    return replace(premium, dates=replace(premium.dates, start=start, end=end))


def _waived(premium: Leg, benefit: Leg, index: int) -> Leg:
    """The part of a premium that is not collected: in a covered claim, once elimination is over."""
    assert isinstance(premium, Annuity)
    claim = benefit.claim_terms or ClaimTerms(benefit.paying_states)
    in_claim = premium.per_year * claim.states
    if not in_claim.any():
        raise InvalidRequestError(
            "the premium is not due in that benefit's states, so there is nothing to waive: add "
            "them to in_states, or leave out waived_by to stop it as soon as a claim begins",
            f"/product/cash_flows/{index}/waived_by",
        )
    terms = ClaimTerms(claim.states, claim.elimination, waiting=claim.waiting)
    needed = terms.needs_clock or terms.waiting
    return replace(premium, per_year=in_claim, claim_terms=terms if needed else None)
