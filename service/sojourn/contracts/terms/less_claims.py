"""`less_claims`: the premiums returned, less the benefits paid so far, and not below 0."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.contracts.compiler import Draft
from sojourn.contracts.contract import Contract
from sojourn.contracts.facts import Facts, or_else, yearly_now, years_drawn
from sojourn.contracts.net_balance import NetBalance
from sojourn.contracts.term import Doubts, Term
from sojourn.contracts.terms.dates_from import ClaimDated
from sojourn.contracts.terms.premiums_returned import due_on_paths
from sojourn.core.arrays import Array, Indices, Mask, ratio
from sojourn.core.valuation.course import Status
from sojourn.core.valuation.holdings import Holding, Size
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.layout import ending_leg
from sojourn.core.valuation.legs import Annuity, Event, Leg, LumpSum, OnPaths, Rider
from sojourn.core.valuation.methods import Method
from sojourn.core.valuation.path_payments import Life, Stays, in_order
from sojourn.core.valuation.path_values import PathValues
from sojourn.errors import InvalidRequestError

_A_MOMENT = 1e-5  # in years: on either side of the payment that spends a pool
_FINER = 2  # than the rates alone need, since the balance has a kink at 0


@dataclass(frozen=True, eq=False, kw_only=True)
class LessClaims(Rider):
    """Its value is in money, for the whole policy."""

    host: Event
    premiums: Sequence[Annuity]
    benefits: Sequence[Leg]
    """Those that can have been paid before it."""

    @property
    def is_linear(self) -> bool:
        return False

    def accrual(self, moves: Array) -> Array:
        return self.host.accrual(moves)

    def cells(self, lattice: Lattice) -> float:
        return len(lattice.nodes) * lattice.widest

    def method(self, lattice: Lattice, status: Status, afford: Callable[[float], None]) -> Method:
        assert status.holding is not None
        if (benefit := self.host.counts) and benefit.pool and benefit.pool.ends_policy:
            lattice = lattice.beside(replace(lattice.layout, ending=True))
        return NetBalance(lattice, self.premiums, status, afford, status.holding)

    def simulated(self, paths: PathValues, life: Life) -> OnPaths:
        entries, holding = self.host.entries(paths, life), life.status.holding
        assert holding is not None
        path, time = entries.path, entries.time
        due = [due_on_paths(premium, life, path, time) for premium in self.premiums]
        drawn = sum(
            leg.held(holding) * _paid_by(leg, paths, life, path, time) for leg in self.benefits
        )
        stated = np.nan_to_num(holding.premiums_paid) - np.nan_to_num(holding.claims_paid)

        def value(premium: float) -> Array:
            own = holding.paying(np.array([premium]))
            paid = sum(leg.held(own) * each for leg, each in zip(self.premiums, due, strict=True))
            balance = np.maximum(stated + paid - drawn, 0)
            return entries._replace(worth=entries.worth * balance).value(paths.ended)

        return value


def _paid_by(leg: Leg, paths: PathValues, life: Life, path: Indices, time: Array) -> Array:
    """Before each of these moments, and not discounted."""
    if isinstance(leg, Event):
        own = leg.entries(paths, life)
        totals = np.append(0, np.cumsum(own.worth / life.course.discount(own.time)[0]))
        upto = np.searchsorted(in_order(own.path, own.time), in_order(path, time))
        return np.asarray(totals[upto] - totals[np.searchsorted(own.path, path)])
    assert isinstance(leg, Annuity)
    if not (pool := paths.pool_of(life, leg)):
        return Stays(life, leg).paid_by(path, time)
    # What is due once the pool is spent is not paid.
    stays, spent = Stays(life, leg), pool.values(paths.ended)[1][path]
    time = np.minimum(time, spent + _A_MOMENT)
    due, used = stays.paid_by(path, time), stays.pool_used_by(path, time)
    met = pool.left(path, 0 * time + life.course.start) - pool.left(path, time)
    unmet = np.maximum(used - met, 0) * np.isfinite(spent)
    before = np.minimum(time, spent - _A_MOMENT)
    last_size = ratio(due - stays.paid_by(path, before), used - stays.pool_used_by(path, before), 0)
    return np.asarray(due - unmet * last_size)


class NetOfClaims(Term):
    field = "less_claims"
    stage = 3
    effort = 200
    sets_amount = True

    def legs(self, legs: list[Leg], draft: Draft) -> list[Leg]:
        event, living = legs[0], draft.states.living
        assert isinstance(event, Event)
        flows = [
            flow for flow in draft.product.cash_flows if flow.kind == "benefit" and flow.amount
        ]
        if other := next(
            (f for f in flows if f.guaranteed_years or f.restoration_days is not None), None
        ):
            detail = f"cannot count the claims of {other.name!r}, which are guaranteed or restored"
            raise InvalidRequestError(detail, self.pointer("less_claims"))
        benefits = [
            leg
            for leg in (draft.own[flow.name] for flow in flows)
            if (
                leg.on_moves[:, :living].any()
                if isinstance(leg, LumpSum)
                else isinstance(leg, Annuity)
            )
            and not (leg.is_event and leg.on_dates and leg.dates.end >= event.dates.end)
        ]
        counted = next(
            (leg for leg in benefits if isinstance(leg, Annuity) and not leg.is_event), None
        )
        if counted and not counted.claim_terms:
            counted = replace(counted, claim_terms=counted.claim)
        host = replace(event, amount=0, counts=counted, own_lattice=True)
        share = self.flow.premiums_returned or 0
        own = LessClaims(
            host=host,
            premiums=draft.premiums,
            benefits=benefits,
            dates=event.dates,
            amount=share,
            size=Size("policy"),
        )
        return [host, own]

    def lump_sum(self, amount: Array, premiums_paid: Array, holding: Holding) -> Array:
        return np.maximum(amount - np.nan_to_num(holding.claims_paid), 0)

    def _leg(self, contract: Contract) -> LessClaims:
        leg = contract.legs_of(self.place)[-1]
        assert isinstance(leg, LessClaims)
        return leg

    def require_followable(self, contract: Contract) -> None:
        own = self._leg(contract)
        if len(own.benefits) > 1 or any(leg.is_event for leg in own.benefits):
            self.cannot_follow("less_claims counts a lump sum, or several benefits", "less_claims")
        legs = own.host.counts, own.host.reads, ending_leg(contract.legs)
        counted, *others = (leg and leg.pool for leg in legs)
        if set(others) - {None, counted}:
            self.cannot_follow("less_claims hangs on the pool of an expense", "less_claims")

    def month_parts(self, contract: Contract, status: Status, by_pace: float) -> float:
        """A balance may also run out within a step: by an open claim's continuous payment, or by a
        whole year's that falls between nodes."""
        benefit = self._leg(contract).host.counts
        is_running = benefit and not benefit.instalment and benefit.paying_states[status.state]
        is_lumpy = isinstance(benefit, ClaimDated) and benefit.instalment == 1
        return _FINER * max(by_pace, bool(is_running or is_lumpy))

    def _drawn(self, facts: Facts, contract: Contract) -> Array:
        """In today's money: the present claim, or all that the pool says."""
        total = np.zeros(len(facts.time))
        for leg in self._leg(contract).benefits:
            if isinstance(leg, Annuity) and not leg.is_event:
                years = years_drawn(leg, facts.state, facts.time, facts.duration, facts.served)
                years = or_else(facts.pool_used, years) if leg.pool else years
                total += years * yearly_now(leg, facts.holding)
        return total

    def settled(self, facts: Facts, contract: Contract) -> Facts:
        paid = or_else(facts.holding.claims_paid, self._drawn(facts, contract))
        return replace(facts, holding=facts.holding._replace(claims_paid=paid))

    def doubts(self, given: Facts, facts: Facts, contract: Contract) -> Doubts:
        if (np.isnan(given.holding.claims_paid) & (facts.time > 0)).any():
            yield (
                "claims_paid_assumed",
                "a missing claims_paid is what the present claim, or the pool, has drawn at "
                "today's amount",
            )

    def aged(self, before: Facts, later: Facts, contract: Contract) -> Facts:
        since = self._drawn(later, contract) - self._drawn(before, contract)
        return replace(
            later, holding=later.holding._replace(claims_paid=later.holding.claims_paid + since)
        )

    def alone(self, facts: Facts, contract: Contract, timed: Mask) -> Mask | bool:
        return True
