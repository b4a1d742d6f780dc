"""Turning a product's cash flows into legs, for one model's states."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from sojourn.contracts.contract import Contract, living_states
from sojourn.contracts.terms import by_issue_age, terms_of
from sojourn.core.arrays import Array, Mask
from sojourn.core.kept import Kept
from sojourn.core.valuation.holdings import Size
from sojourn.core.valuation.legs import Annuity, Leg, LumpSum
from sojourn.core.valuation.terms import SAME_DATE, ClaimTerms, Dates, Growth, on_months
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.schedule import States
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.types.assumptions import LapseTable
from sojourn.parameters.types.product import DAYS_A_YEAR, CashFlow, Product

_CONTRACTS = Kept[Contract](most=256)
_LONGEST_PREMIUMS = 200  # years


def compile_contract(
    product: Product,
    states: States,
    lapse: LapseTable | None,
    issue_age: float,
    frozen: bool = False,
) -> Contract:
    """The benefits of a `frozen` contract grow no more."""
    key = (
        product.content,
        (tuple(states.names), tuple(states.transitions)),
        lapse and (lapse.timing, lapse.when_paid_up, *(lapse.states or ())),
        issue_age if by_issue_age(product) else None,
        frozen,
    )
    return _CONTRACTS.get(key, lambda: Draft(product, states, lapse, issue_age, frozen).contract())


class Draft:
    """A contract as it is being made, and what its terms may ask of it."""

    def __init__(
        self,
        product: Product,
        states: States,
        lapse: LapseTable | None,
        issue_age: float,
        frozen: bool,
    ):
        self.product, self.states, self.lapse = product, states, lapse
        self._issue_age, self._frozen = issue_age, frozen
        self._terms = terms_of(product)
        self.own: dict[str, Leg] = {}
        """By name: each cash flow's own leg, as its terms have shaped it."""
        for place, flow in enumerate(product.cash_flows):
            leg = self._plain(flow, f"/product/cash_flows/{place}")
            for term in (own for own in self._terms if own.flow is flow):
                leg = term.shaped(leg, self)
            self.own[flow.name] = leg

    def contract(self) -> Contract:
        by_flow = [self.legs_of(flow, self.own[flow.name]) for flow in self.product.cash_flows]
        legs = [leg for own in by_flow for leg in own]
        if any((leg.claim_terms.states & self.lapsing).any() for leg in legs if leg.claim_terms):
            raise InvalidRequestError("a policy in claim never lapses", "/lapse/states")
        stops = self.lapse is not None and self.lapse.when_paid_up is False
        return Contract(
            product=self.product,
            states=self.states,
            terms=self._terms,
            legs=legs,
            flow_of=np.repeat(np.arange(len(by_flow)), list(map(len, by_flow))),
            amounts=np.array([leg.amount * (leg.size.per != "premiums_paid") for leg in legs]),
            claim_states=self._claim_states,
            lapsing=self.lapsing,
            lapses_until=last_premium(self.premiums) if stops else np.inf,
            frozen=self._frozen,
            issue_age=self._issue_age,
            at_issue_age=partial(
                compile_contract, self.product, self.states, self.lapse, frozen=self._frozen
            ),
        )

    def legs_of(self, flow: CashFlow, own: Leg) -> list[Leg]:
        legs = [own]
        for term in (term for term in self._terms if term.flow is flow):
            legs = term.legs(legs, self)
        return legs

    def annuity(self, name: str) -> Annuity:
        leg = self.own[name]
        assert isinstance(leg, Annuity)
        return leg

    @property
    def premiums(self) -> list[Annuity]:
        return [self.annuity(f.name) for f in self.product.cash_flows if f.kind == "premium"]

    @cached_property
    def _claim_states(self) -> Mask:
        benefits = [
            (flow.in_states, self.own[flow.name].claim_terms)
            for flow in self.product.cash_flows
            if flow.kind == "benefit" and flow.in_states and not self.own[flow.name].is_event
        ]
        claims = [own for own, terms in benefits if terms or len(own) < self.states.living]
        named = {state for own in claims or [own for own, _ in benefits] for state in own}
        return np.array([name in named for name in self.states.living_names])

    @cached_property
    def lapsing(self) -> Mask:
        if self.lapse is None:
            return np.zeros(self.states.living, dtype=bool)
        if self.lapse.states:
            return living_states(self.lapse.states, self.states, "/lapse/states")
        if self._claim_states.all():
            raise InvalidRequestError(
                "benefits are paid in every state: say which lapse", "/lapse/states"
            )
        return ~self._claim_states

    def _plain(self, flow: CashFlow, pointer: str) -> Leg:
        """With its amount, dates and growth, and the claim's paid window."""
        ends = [term.end(self._issue_age) for term in self._terms if term.flow is flow]
        end = float(on_months(min(flow.term or np.inf, self.product.term or np.inf, *ends)))
        waiting = flow.waiting_days / DAYS_A_YEAR
        start = flow.deferred_years if flow.in_states else max(flow.deferred_years, waiting)
        dates = Dates(flow.timing, flow.frequency, float(on_months(start)), end)
        growth = Growth(
            rate=flow.growth,
            simple=flow.growth_type == "simple",
            rises=np.inf if flow.growth_years is None else flow.growth_years // 1,
            from_claim=flow.growth_from == "claim" and flow.growth != 0,
            factors=tuple(flow.factors or ()),
        )
        paying = living_states(flow.in_states or (), self.states, f"{pointer}/in_states")
        size = Size(
            per="premium" if flow.amount is None else "policy" if flow.per_policy else "unit",
            growth=growth,
            claim=tuple(paying.tolist()) if growth.from_claim else (),
            frozen=self._frozen and flow.kind == "benefit" and flow.amount is not None,
        )
        growth = Growth() if size.frozen else growth
        amount = 1.0 if flow.amount is None else flow.amount
        if flow.on_entering:
            moves = _moves(flow, self.states, pointer)
            return LumpSum(on_moves=moves, dates=dates, amount=amount, size=size, growth=growth)
        if not flow.in_states:  # a term says what it is paid on
            return Leg(dates=dates, amount=amount, size=size, growth=growth)
        terms = ClaimTerms(
            states=paying,
            elimination=flow.elimination_days / DAYS_A_YEAR,
            benefit_years=flow.benefit_years or np.inf,
            waiting=waiting,
            cover_ends=end if flow.run_off else np.inf,
        )
        limited = terms.needs_clock or waiting or flow.run_off or size.growth.from_claim
        return Annuity(
            per_year=_yearly_amounts(flow, paying, self.states, pointer),
            dates=replace(dates, end=np.inf) if flow.run_off else dates,
            amount=amount,
            size=size,
            growth=growth,
            claim_terms=terms if limited else None,
        )


def last_premium(premiums: list[Annuity]) -> float:
    """The moment, in years since issue, after which none is left to pay."""
    last = 0.0
    for leg in (own for own in premiums if own.amount):
        factors = leg.growth.factors or (1,)
        end = min(leg.dates.end, np.inf if factors[-1] else len(np.trim_zeros(factors, "b")))
        if leg.on_dates and end < _LONGEST_PREMIUMS:
            dates = replace(leg.dates, end=end)
            every = dates.every(end)
            last = max(last, dates.covered_moment(every[dates.due(every)]).max(initial=0))
        else:
            last = max(last, end - SAME_DATE)
    return float(last)


def _yearly_amounts(flow: CashFlow, paying: Mask, states: States, pointer: str) -> Array:
    """`[living]`: what is claimed in each state, as a share of the full amount."""
    shares = paying * flow.utilisation
    for name, amount in flow.state_amounts.items():
        shares[states.names.index(name)] *= amount / (flow.amount or 1)
    if not shares.any():
        raise InvalidRequestError("every state's amount is 0", f"{pointer}/state_amounts")
    return np.asarray(shares)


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
