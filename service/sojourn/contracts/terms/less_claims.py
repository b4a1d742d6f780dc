"""`less_claims`: the premiums returned, less the benefits paid so far, and not below 0.

The balance of premiums less claims is followed as returned premiums are. It is paid only at the
levels of the pool where it is above 0, and a benefit without a pool is given one, to count by.
Which levels those are is estimated. An error there costs little, since the balance is near 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.contracts.compiler import Draft
from sojourn.contracts.contract import Contract
from sojourn.contracts.facts import Facts, or_else, yearly_now, years_drawn
from sojourn.contracts.term import Doubts, Term
from sojourn.contracts.terms.lifetime_years import with_pool
from sojourn.contracts.terms.premiums_returned import Balance, due_before, due_on_paths, falling_due
from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.valuation.course import Status
from sojourn.core.valuation.holdings import Holding, Size
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.legs import Annuity, Event, Leg, LumpSum, OnPaths, Rider
from sojourn.core.valuation.machine import Machine
from sojourn.core.valuation.methods import Method
from sojourn.core.valuation.path_payments import Life, Stays, in_order
from sojourn.core.valuation.path_values import PathValues
from sojourn.core.valuation.payments import Flows
from sojourn.core.valuation.policy_states import Crowd
from sojourn.core.valuation.terms import Pool
from sojourn.errors import InvalidRequestError

_SPARE_YEARS = 0.3  # of a counting pool, beyond the claims that outweigh all premiums
_FINER = 2  # than the rates alone need, since the balance has a kink at 0
_PAST_CLAIM = 1 / 3  # of the time since the start: how long ago a claim that is over was paid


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

    @property
    def cuts_pool(self) -> bool:
        return True

    def accrual(self, moves: Array) -> Array:
        return self.host.accrual(moves)

    def cells(self, lattice: Lattice) -> float:
        return len(lattice.nodes) * lattice.widest

    def method(self, lattice: Lattice, status: Status, afford: Callable[[float], None]) -> Method:
        assert status.holding is not None
        return _Netted(lattice, self, status, afford, status.holding)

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
    time = np.minimum(time, spent + 1e-5)
    met = pool.left(path, 0 * time + life.course.start) - pool.left(path, time)
    unmet = np.maximum(stays.pool_used_by(path, time) - met, 0) * np.isfinite(spent)
    return np.asarray(stays.paid_by(path, time) - unmet * leg.growth.at(time))


class _Netted(Method):
    """For one premium, on which the levels that are paid depend."""

    def __init__(
        self,
        base: Lattice,
        leg: LessClaims,
        status: Status,
        afford: Callable[[float], None],
        holding: Holding,
        least_room: float = 0,
    ):
        self._base, self._leg, self._status, self._afford = base, leg, status, afford
        self._holding, self._least_room = holding, least_room
        self.course, self.edges, self.legs = base.course, base.nodes, [base.legs[0]] * 2
        self._benefit = next((own for own in leg.benefits if isinstance(own, Annuity)), None)
        self._balances: dict[float, Balance] = {}

    def at(self, premium: Array, room: float) -> "_Netted":
        holding = self._holding.paying(premium)
        return _Netted(self._base, self._leg, self._status, self._afford, holding, room)

    def _premiums_by(self, times: Array, in_claim: Array | float = 0) -> Array:
        """`[..., holding]`: less the claims stated, for one who has since been so long in claim."""
        holding, start = self._holding, self.course.start
        total = np.nan_to_num(holding.premiums_paid) - np.nan_to_num(holding.claims_paid)
        for premium in self._leg.premiums:
            stops = self._benefit and not premium.per_year[self._benefit.paying_states].any()
            since = premium.due_by(np.maximum(times - in_claim * bool(stops), start))
            before = due_before(premium, holding, self._status.state, start, self._status.duration)
            due = (since - premium.due_by(np.array(start)))[..., None] + before
            total = total + premium.held(holding) * due
        return np.asarray(total)

    @property
    def room(self) -> float:
        if not (benefit := self._benefit) or benefit.pool:
            return 0
        yearly = benefit.growth.at(self.edges)[:, None] * benefit.held(self._holding)
        lowest = np.maximum(np.minimum(yearly, yearly[0] * 4), 1e-9)
        longest = (self.course.end - self.course.start + 1) * benefit.per_year.max()
        years = min(max((self._premiums_by(self.edges) / lowest).max(), 0), longest)
        return max(float(2 ** np.ceil(np.log2(years + _SPARE_YEARS))), self._least_room)

    def _is_paid(self, lattice: Lattice, used: float) -> Mask:
        """`[step, holding, policy state, level]`: whether the balance is above 0."""
        times = ((self.edges[:-1] + self.edges[1:]) / 2)[:, None, None]
        if not (benefit := self._benefit) or not (counter := lattice.layout.draining):
            return np.moveaxis(self._premiums_by(times) > 0, -1, 1)
        assert counter.pool is not None
        drawn = counter.pool.left(used) - lattice.levels.years
        length = np.maximum(drawn, 0) / benefit.per_year.max()
        in_claim = benefit.paying_states[lattice.layout.states.health][:, None]
        ago = np.maximum(length / 2, ~in_claim * (times - self.course.start) * _PAST_CLAIM)
        sizes = benefit.growth.at(np.maximum(times - ago, self.course.start))
        claims = (drawn * sizes * benefit.growth.in_claim(length / 2))[..., None]
        unpaid = length + benefit.claim.elimination * (drawn > 0)
        paid = self._premiums_by(times, unpaid) > claims * benefit.held(self._holding)
        paid[:, :, 0] &= bool(benefit.pool and not benefit.pool.ends_policy)
        return np.moveaxis(paid, -1, 1)

    def _balance(self, used: float) -> Balance:
        """For policies that start with so much of the pool used."""
        if used in self._balances:
            return self._balances[used]
        layout, benefit, holding = self._base.layout, self._benefit, self._holding
        if benefit and not benefit.pool:
            layout = replace(layout, draining=with_pool(benefit, Pool(self.room, benefit.per_year)))
        lattice = self._base.beside(layout)
        reduced = self._leg.host.by_level(lattice)
        lattice.by_level = self._is_paid(lattice, used) * (1.0 if reduced is None else reduced)
        self._afford(self._leg.cells(lattice))

        def joining(machine: Machine) -> Array:
            own = [
                falling_due(p, lattice, machine) * p.held(holding)[:, None, None, None]
                for p in self._leg.premiums
            ]
            if benefit and (counter := layout.draining):
                paid = lattice.to_its_end(lattice.frame.paid_at_nodes(counter, machine), machine)
                sizes = paid.sizes[..., : len(machine.state)]
                met = lattice.levels.share_met[machine.state]
                own.append(
                    -np.einsum("hnc,b,cl->hnbcl", sizes, benefit.held(holding), met)[..., None, :]
                )
            return np.asarray(sum(own))

        opening = self._premiums_by(np.array(self.course.start))
        self._balances[used] = Balance(lattice, opening, joining, self._premiums_by, plain=False)
        return self._balances[used]

    def flows(self, crowd: Crowd) -> Flows:
        return self._balance(self._status.pool_used).flows(crowd)

    def policies_held(self, crowd: Crowd, at: Indices) -> list[Array]:
        return self._balance(self._status.pool_used).policies_held(crowd, at)

    def values_held(self, weights: Array, at: Indices) -> list[Array]:
        return self._balance(self._status.pool_used).values_held(weights, at)

    def reserves(self, weights: Array) -> Array:
        return self._balance(0).reserves(weights)


class NetOfClaims(Term):
    field = "less_claims"
    stage = 3
    effort = 100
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
        if counted and not counted.pool:
            counted = with_pool(counted, Pool(1, counted.per_year))
        host = replace(event, amount=0, counts=counted)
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
        benefits = self._leg(contract).benefits
        if len(benefits) > 1 or any(leg.is_event for leg in benefits):
            self.cannot_follow("less_claims counts a lump sum, or several benefits", "less_claims")

    def month_parts(self, contract: Contract, status: Status, by_pace: float) -> float:
        return _FINER * by_pace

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
        leg = self._leg(contract)
        outlived = [own for own in leg.benefits if own.pool and not own.pool.ends_policy]
        if any(
            (own.paying_states & ~p.paying_states).any() for own in outlived for p in leg.premiums
        ):
            # Those with a spent pool share one level, whether their balance is above 0 or below.
            yield (
                "less_claims_approximate",
                f"where the premiums paid can pass a spent pool, {self.flow.name!r} may be valued "
                "several percent too low, except by a simulation",
            )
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
