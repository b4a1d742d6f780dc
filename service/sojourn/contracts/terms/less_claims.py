"""`less_claims`: the premiums returned, less the benefits paid so far, and not below 0.

A policy's balance is the premiums that were scheduled, less a shortfall: those that it missed, and
the claims that it drew. `Shortfalls` follows that through the lattice.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn.contracts.compiler import Draft
from sojourn.contracts.contract import Contract
from sojourn.contracts.facts import Facts, due_before, or_else, yearly_now, years_drawn
from sojourn.contracts.shortfalls import Additions, Pending, Shortfalls
from sojourn.contracts.term import Doubts, Term
from sojourn.contracts.terms.premiums_returned import due_on_paths, in_halves
from sojourn.core.arrays import Array, Indices, Mask, ratio
from sojourn.core.valuation.course import Status
from sojourn.core.valuation.holdings import Holding, Size
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.layout import ending_leg
from sojourn.core.valuation.legs import Annuity, Event, Leg, LumpSum, OnPaths, Rider
from sojourn.core.valuation.machine import Machine
from sojourn.core.valuation.methods import Method
from sojourn.core.valuation.passes import Passes
from sojourn.core.valuation.path_payments import Life, Stays, in_order
from sojourn.core.valuation.path_values import PathValues
from sojourn.core.valuation.payments import Flows
from sojourn.core.valuation.policy_states import Crowd
from sojourn.core.valuation.terms import Pool
from sojourn.errors import InvalidRequestError

_A_MOMENT = 1e-5  # in years: on either side of the payment that spends a pool
_FINER = 2  # than the rates alone need, since the balance has a kink at 0
_YEARS_SPANNED = 40
_BANDS = 192  # in the balance that so many years build up
_FEWER_BANDS = 64  # where each level of a pool, or each month of a long claim, has its own
_FIRST_YEARS = 10
_LONGEST_LIFE = 120
_EIGHT_BITS = 256  # to which a premium is rounded, by at most 0.4%, for its bands
_TIE = 1e-6  # of a band, or of a level


class NetBalance(Method):
    """The lattice's one leg, which is worth nothing, and then a lump sum of the balance in its
    place. It is for one premium, on which the bands depend."""

    def __init__(
        self,
        lattice: Lattice,
        premiums: Sequence[Annuity],
        status: Status,
        afford: Callable[[float], None],
        holding: Holding,
    ):
        self._lattice, self._host, self._premiums = lattice, lattice.legs[0], premiums
        self._status, self._afford = status, afford
        self.course, self.edges, self.legs = lattice.course, lattice.nodes, [self._host] * 2
        self._holding = holding.paying(np.broadcast_to(holding.premium, self.course.size))
        # The bands stay as they are for nearby premiums, so that one can be solved for exactly.
        fraction, power = np.frexp(self._holding.premium)
        rounded = np.ldexp(np.rint(fraction * _EIGHT_BITS) / _EIGHT_BITS, power)
        self._rounded = self._holding.paying(rounded)

    def at(self, premium: Array, room: float) -> "NetBalance":
        holding = self._holding.paying(premium)
        return NetBalance(self._lattice, self._premiums, self._status, self._afford, holding)

    def _scheduled(self, holding: Holding, times: Array) -> Array:
        """`[time, batch]`: the balance of a policy that draws nothing and misses nothing."""
        start, (state, duration, *_) = self.course.start, self._status
        total = np.nan_to_num(holding.premiums_paid) - np.nan_to_num(holding.claims_paid)
        for premium in self._premiums:
            since = premium.due_by(times) - premium.due_by(np.array(start))
            before = due_before(premium, holding, state, start, duration)
            total = total + premium.held(holding) * (since[:, None] + before)
        return np.broadcast_to(total, (len(times), self.course.size))

    @cached_property
    def _band(self) -> Array:
        """`[batch]`: its width in money, a fixed part of the balance that lies ahead. Premiums that
        grow would make that too large for the years in which most is paid, so only the first count
        in full. Where the lattice ends plays no part, so no scenario or table changes a value."""
        start = self.course.start
        spanned = min(max(self._host.dates.end - start, 0), _YEARS_SPANNED)
        times = start + np.array([0, min(spanned, _FIRST_YEARS), spanned, _LONGEST_LIFE])
        now, soon, later, last = self._scheduled(self._rounded, times)
        if_level = (soon - now) * _YEARS_SPANNED / _FIRST_YEARS
        span = np.maximum(now, 0) + np.minimum(later - now, if_level)
        for fallback in (later - now, last - now, 1):  # where no premium is due so soon
            span = np.where(span > 0, span, fallback)
        benefit = self._host.counts
        bands = _FEWER_BANDS if benefit and (benefit.pool or benefit.claim_memory) else _BANDS
        return np.asarray(span / bands)

    def _balances(self, times: Array) -> Array:
        """`[time, batch, band]`, as in `Shortfalls`."""
        highest = self._scheduled(self._rounded, self.edges[-1:]) / self._band
        count = max(int(highest.max()), 0) + 1
        # The first is the memory. The second bounds the time, where premiums grow very fast.
        self._afford(2 * count * max(self._lattice.widest, len(times)))
        self._afford(len(self.edges) * self._lattice.widest * count / _BANDS)
        bands = (self._scheduled(self._rounded, times) / self._band)[..., None] - np.arange(count)
        return np.where(bands > _TIE, bands * self._band[:, None], np.inf)

    def _missed(self, machine: Machine, holding: Holding) -> Array:
        """The premiums that each cell does not pay, as in `Additions`."""
        nodes, health = self.edges, self._lattice.layout.states.health[machine.state]
        missed = np.zeros((len(nodes), 2, self.course.size, len(health)))
        for premium in self._premiums:
            halves = in_halves(premium, nodes, (nodes[:-1] + nodes[1:]) / 2)
            unpaid = np.outer(premium.held(holding), 1 - premium.per_year[health])
            missed += np.multiply.outer(halves.T, unpaid)
        return missed

    def _in_money(self, benefit: Annuity, machine: Machine, shares: Array) -> Array:
        """Shares of its payment, as in `Additions`."""
        paid = self._lattice.frame.paid_at_nodes(benefit, machine, shares)
        sizes = self._lattice.to_its_end(paid, machine).sizes[..., : len(machine.state)]
        return np.asarray(np.einsum("hnc,b->nhbc", sizes, benefit.held(self._holding)))

    def _claimed(self, machine: Machine) -> tuple[Array, Array, Pending | None]:
        """What each cell draws: for the exact total, and for the bands. These differ where a
        payment falls between nodes, since it moves a policy's band all at once."""
        frame, benefit = self._lattice.frame, self._host.counts
        if benefit is None:
            nothing = np.zeros((len(self.edges), 2, self.course.size, len(machine.state)))
            return nothing, nothing, None
        paid = self._in_money(benefit, machine, frame.shares[benefit][0])
        if (own := benefit.own_shares(frame.clocks)) is None:
            return paid, paid, None
        earlier, coming = self._in_money(benefit, machine, own.pending).swapaxes(0, 1)
        if self._host.on_dates:  # at each step's end
            due, counted = earlier[1:], earlier[1:]
        else:
            due, counted = (earlier + coming)[:-1], (earlier + paid[:, 1])[:-1]
        whole = self._in_money(benefit, machine, own.whole)
        return paid, whole, Pending(due, ratio(counted, due, 0))

    def _overstated(self, used: float) -> float:
        """The years by which each level stands for more than is left. Sharing a policy between
        two levels would spread its claims, so a pool that is paid on dates is rounded up."""
        benefit, spacing = self._host.counts, self._lattice.levels.spacing
        if not (benefit and benefit.pool and benefit.instalment):
            return 0
        left = float(benefit.pool.left(used))
        return float(np.ceil(left / spacing - _TIE) * spacing - left)

    def _shortfalls(self, passes: Passes, used: float) -> Shortfalls:
        """For policies that start with so much of the pool used."""
        host, nodes, machine = self._host, self.edges, passes.machine
        stops = np.zeros(len(nodes), dtype=bool)
        stops[self.course.year_starts(nodes)] = True
        times: Array = (nodes[:-1] + nodes[1:]) / 2
        at_ends = None
        if host.on_dates:
            assert isinstance(host, Annuity)
            times = nodes[1:]
            at_ends = host.per_year[self._lattice.layout.states.health[machine.state]]
            stops |= host.dates.due(nodes)
        claimed, whole, pending = self._claimed(machine)
        rounded = Additions(self._missed(machine, self._rounded), whole)
        left = np.maximum(machine.levels.years - self._overstated(used), 0)
        wanted = machine.levels.per_payment[machine.state, None] * machine.levels.spacing
        reduced_by = host.reads and host.reads.pool
        return Shortfalls(
            passes=passes,
            share_met=Pool.share_met(left, wanted),
            by_level=reduced_by.share_left(left) if reduced_by else np.ones(len(left)),
            in_money=Additions(self._missed(machine, self._holding), claimed),
            in_bands=rounded.in_bands(self._band, machine),
            scheduled=self._scheduled(self._holding, times),
            balance=self._balances(times),
            pending=pending,
            at_ends=at_ends,
            stops=stops,
        )

    @cached_property
    def _for_policies(self) -> Shortfalls:
        return self._shortfalls(self._lattice.for_policies, self._status.pool_used)

    def _forward(self, crowd: Crowd, at: Indices) -> tuple[Array, Array]:
        used = crowd.pool_used - self._overstated(self._status.pool_used)
        (start,) = np.moveaxis(self._lattice.start(crowd._replace(pool_used=used)), 2, 0)
        return self._for_policies.forward(start, at)

    def _require_room(self, at: Indices) -> None:
        self._afford(len(at) * self._lattice.widest * 2 * self._for_policies.balance.shape[-1])

    def flows(self, crowd: Crowd) -> Flows:
        unit = self._for_policies.unit
        paid = self._forward(crowd, np.empty(0, np.intp))[0][:, None, :, None] * [0, 1]
        return Flows(self.edges, paid * unit.sizes[:, None], paid * unit.worth[:, None])

    def policies_held(self, crowd: Crowd, at: Indices) -> list[Array]:
        self._require_room(at)
        held = self._forward(crowd, at)[1]
        return [held.reshape(*held.shape[:3], 1, -1)]

    def values_held(self, weights: Array, at: Indices) -> list[Array]:
        self._require_room(at)
        values = np.array([own for _, own in self._for_policies.backward(at)][::-1])
        return [values.reshape(*values.shape[:3], 1, -1) * weights[:, 1, None, :, None]]

    def reserves(self, weights: Array) -> Array:
        lattice = self._lattice
        found = self._shortfalls(lattice.for_reserves, 0).backward(lattice.year_starts)
        levels = np.arange(lattice.levels.count)
        if self._overstated(0):  # a full pool is then the top level, and not a mix of two
            levels[:] = levels[-1]
        with_none = ((year, values[..., 0, 0][:, :, None, levels]) for year, values in found)
        return np.asarray(lattice.just_entered(with_none) * weights[:, 1, None, None])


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
        is_lumpy = benefit and benefit.instalment == 1 and not benefit.on_dates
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
