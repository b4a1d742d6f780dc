"""Turning a product's cash flows into legs, for one model's states."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import Array, Mask
from sojourn.core.multistate.matrices import reachable
from sojourn.core.valuation.legs import Annuity, Leg, LumpSum, OnLapse, PaidUp, Waiver
from sojourn.core.valuation.terms import ClaimTerms, Dates, Growth, Pool, on_months
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.contract import Contract, living_states
from sojourn.parameters.compiled.schedule import States
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.types.assumptions import LapseTable
from sojourn.parameters.types.product import DAYS_A_YEAR, CashFlow, Product


class _Part(NamedTuple):
    """A leg's weight in a cash flow."""

    leg: Leg
    flow: int
    size: float
    per_premium: bool


def compile_contract(
    product: Product, states: States, lapse: LapseTable | None, issue_age: float
) -> Contract:
    flows = product.cash_flows
    claim_states = _claim_states(flows, states)
    compiler = _Compiler(product, states, lapse, issue_age, claim_states)
    parts = [part for index in range(len(flows)) for part in compiler.parts(index)]
    weights = np.zeros((2, len(parts), len(flows)))
    for position, part in enumerate(parts):
        weights[int(part.per_premium), position, part.flow] = part.size
    legs = [part.leg for part in parts]
    claims = [leg.claim_terms.states for leg in legs if leg.claim_terms]
    if any((own & compiler.lapsing).any() for own in claims):
        raise InvalidRequestError("a policy in claim never lapses", "/lapse/states")
    return Contract(product, legs, weights[0], weights[1], claim_states, compiler.lapsing)


class _Compiler:
    def __init__(
        self,
        product: Product,
        states: States,
        lapse: LapseTable | None,
        issue_age: float,
        claim_states: Mask,
    ):
        self._product = product
        self._states = states
        self._issue_age = issue_age
        self._lapse = lapse
        flows = product.cash_flows
        self._premiums = [flow for flow in flows if flow.kind == "premium"]
        self._annuities = {
            flow.name: self._annuity(flow, _pointer(index))
            for index, flow in enumerate(flows)
            if flow.in_states
        }
        self.lapsing = _lapsing_states(lapse, states, claim_states)

    def parts(self, index: int) -> Iterator[_Part]:
        flow = self._product.cash_flows[index]
        if flow.kind == "premium":
            yield from self._collected(flow, self._annuities[flow.name], index, 1)
        elif flow.share_of_premium is not None:
            for premium in self._premiums:
                leg = _share_of(
                    self._annuities[premium.name], flow.deferred_years, self._term(flow)
                )
                yield from self._collected(premium, leg, index, flow.share_of_premium)
        elif flow.premiums_returned is not None:
            lump_sum = self._lump_sum(flow, _pointer(index))
            for premium in self._premiums:
                returned = replace(lump_sum, returns=self._annuities[premium.name])
                yield _per_unit_of(premium, returned, index, flow.premiums_returned)
        else:
            assert flow.amount is not None
            own = self._annuities.get(flow.name) or self._lump_sum(flow, _pointer(index))
            yield _Part(own, index, flow.amount, per_premium=False)
            if flow.paid_up:
                yield _Part(self._paid_up(flow), index, flow.amount, per_premium=False)

    def _collected(
        self, premium: CashFlow, leg: Annuity, flow: int, share: float
    ) -> Iterator[_Part]:
        """A share of a premium: of all that falls due, less what is waived."""
        yield _per_unit_of(premium, leg, flow, share)
        if premium.waived_by:
            place = self._product.cash_flows.index(premium)
            waived = _waived(leg, self._annuities[premium.waived_by], place)
            yield _per_unit_of(premium, waived, flow, -share)

    def _term(self, flow: CashFlow) -> float:
        """The years from issue at which a cash flow stops, or takes no more claims."""
        by_age = np.inf if flow.until_age is None else max(flow.until_age - self._issue_age, 0)
        return float(on_months(min(flow.term or np.inf, self._product.term or np.inf, by_age)))

    def _annuity(self, flow: CashFlow, pointer: str) -> Annuity:
        paying = living_states(flow.in_states or (), self._states, f"{pointer}/in_states")
        per_year = _yearly_amounts(flow, paying, self._states, pointer)
        end, cover_ends = (np.inf, self._term(flow)) if flow.run_off else (self._term(flow), np.inf)
        terms = _claim_terms(flow, paying, per_year, cover_ends) if flow.has_claim_terms else None
        dates = Dates(flow.timing, flow.frequency, float(on_months(flow.deferred_years)), end)
        return Annuity(per_year=per_year, dates=dates, growth=_growth(flow), claim_terms=terms)

    def _lump_sum(self, flow: CashFlow, pointer: str) -> LumpSum | OnLapse:
        start = float(on_months(max(flow.deferred_years, flow.waiting_days / DAYS_A_YEAR)))
        dates = Dates(flow.timing, flow.frequency, start, self._term(flow))
        reduced_by = self._annuities[flow.reduced_by] if flow.reduced_by else None
        if flow.on_lapse:
            yearly = self._lapse is not None and self._lapse.timing == "anniversary"
            return OnLapse(
                per_year=self.lapsing * 1.0,
                at_anniversaries=yearly,
                dates=replace(dates, timing="arrears", frequency=1) if yearly else dates,
                growth=_growth(flow),
                reduced_by=reduced_by,
            )
        moves = _moves(flow, self._states, pointer)
        only_once = _only_after(moves, self._states) if flow.once else None
        return LumpSum(
            on_moves=moves if only_once is None else moves * ~only_once[:, None],
            only_once=only_once,
            dates=dates,
            growth=_growth(flow),
            reduced_by=reduced_by,
        )

    def _paid_up(self, flow: CashFlow) -> PaidUp:
        assert flow.paid_up is not None and flow.amount is not None
        benefit = self._annuities[flow.name]
        return PaidUp(
            benefit=benefit,
            amount=flow.amount,
            dates=benefit.dates,
            after_years=flow.paid_up.after_years,
            minimum_years=flow.paid_up.minimum_days / DAYS_A_YEAR,
            premiums=tuple((self._annuities[own.name], own.amount) for own in self._premiums),
            counts_unpaid=flow.paid_up.unpaid_premiums != "left_out",
        )


def _pointer(index: int) -> str:
    return f"/product/cash_flows/{index}"


def _per_unit_of(premium: CashFlow, leg: Leg, flow: int, share: float) -> _Part:
    if premium.amount is None:
        return _Part(leg, flow, share, per_premium=True)
    return _Part(leg, flow, share * premium.amount, per_premium=False)


def _claim_states(flows: Sequence[CashFlow], states: States) -> Mask:
    benefits = [flow for flow in flows if flow.kind == "benefit" and flow.in_states]
    claims = [f for f in benefits if f.has_claim_terms or len(f.in_states or ()) < states.living]
    named = {state for flow in claims or benefits for state in flow.in_states or ()}
    return np.array([name in named for name in states.living_names])


def _lapsing_states(lapse: LapseTable | None, states: States, claim_states: Mask) -> Mask:
    if lapse is None:
        return np.zeros(states.living, dtype=bool)
    if lapse.states:
        return living_states(lapse.states, states, "/lapse/states")
    if claim_states.all():
        raise InvalidRequestError(
            "benefits are paid in every state: say which lapse", "/lapse/states"
        )
    return ~claim_states


def _growth(flow: CashFlow) -> Growth:
    return Growth(
        rate=flow.growth,
        simple=flow.growth_type == "simple",
        rises=np.inf if flow.growth_years is None else flow.growth_years // 1,
        from_claim=flow.growth_from == "claim" and flow.growth != 0,
        factors=tuple(flow.factors or ()),
    )


def _yearly_amounts(flow: CashFlow, paying: Mask, states: States, pointer: str) -> Array:
    """`[living]`: what is claimed in each state, as a share of the full amount."""
    shares = paying * flow.utilisation
    for name, amount in flow.state_amounts.items():
        shares[states.names.index(name)] *= amount / (flow.amount or 1)
    if not shares.any():
        raise InvalidRequestError("every state's amount is 0", f"{pointer}/state_amounts")
    return np.asarray(shares)


def _claim_terms(flow: CashFlow, paying: Mask, per_year: Array, cover_ends: float) -> ClaimTerms:
    pool = None
    if flow.lifetime_years:
        # The pool drains by what is claimed, and grows with the amount, so it is counted in years.
        days = np.inf if flow.restoration_days is None else flow.restoration_days
        pool = Pool(flow.lifetime_years, per_year, flow.ends_policy, days / DAYS_A_YEAR)
    elimination = flow.elimination_days / DAYS_A_YEAR
    once = flow.elimination_basis == "lifetime"
    return ClaimTerms(
        states=paying,
        elimination=0 if once else elimination,
        lifetime_elimination=elimination if once else 0,
        benefit_years=flow.benefit_years or np.inf,
        waiting=flow.waiting_days / DAYS_A_YEAR,
        cover_ends=cover_ends,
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


def _only_after(moves: Array, states: States) -> Mask:
    """`[living]`: the states that no policy reaches without one of these moves. Policies start in
    the first state, or in one that cannot be entered."""
    possible = states.matrices(np.ones(len(states.transitions)))[: states.living] > moves
    starts = ~states.entered | (np.arange(states.living) == 0)
    return np.asarray(~reachable(possible[:, : states.living])[starts].any(axis=0))


def _share_of(premium: Annuity, deferral: float, term: float) -> Annuity:
    """The premiums that fall within a commission's own deferral and term."""
    start = max(premium.dates.start, deferral)
    end = min(premium.dates.end, term)
    return replace(premium, dates=replace(premium.dates, start=start, end=end))


def _waived(premium: Annuity, benefit: Annuity, index: int) -> Waiver:
    """The part of a premium that is not collected: in a covered claim, once elimination is over."""
    claim = benefit.claim_terms or ClaimTerms(benefit.paying_states)
    in_claim = premium.per_year * claim.states
    if not in_claim.any():
        raise InvalidRequestError(
            "the premium is not due in that benefit's states, so there is nothing to waive: add "
            "them to in_states, or leave out waived_by to stop it as soon as a claim begins",
            f"{_pointer(index)}/waived_by",
        )
    terms = replace(claim, benefit_years=np.inf, pool=None)
    return Waiver(
        per_year=in_claim,
        dates=premium.dates,
        growth=premium.growth,
        claim_terms=terms if terms.needs_clock or not terms.covers_all else None,
        premium=premium,
        claim_states=claim.states,
    )
