"""Valuing a lump sum of the premiums paid less the claims drawn: the bands, and what moves policies
among them. The passes are in `shortfalls`."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from sojourn.contracts.facts import due_before
from sojourn.contracts.shortfalls import Additions, Pending, Shortfalls
from sojourn.contracts.terms.dates_from import ClaimDated
from sojourn.contracts.terms.premiums_returned import in_halves
from sojourn.core.arrays import Array, Indices, ratio
from sojourn.core.valuation.course import Status
from sojourn.core.valuation.holdings import Holding
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.legs import Annuity
from sojourn.core.valuation.machine import Machine
from sojourn.core.valuation.methods import Method
from sojourn.core.valuation.passes import Passes
from sojourn.core.valuation.payments import Flows
from sojourn.core.valuation.policy_states import Crowd
from sojourn.core.valuation.terms import SAME_DATE, Pool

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

    def _additions(self, machine: Machine, holding: Holding) -> Additions:
        lattice, nodes = self._lattice, self.edges
        health = lattice.layout.states.health[machine.state]
        missed, claimed = np.zeros((2, len(nodes), 2, self.course.size, len(health)))
        for premium in self._premiums:
            halves = in_halves(premium, nodes, (nodes[:-1] + nodes[1:]) / 2)
            unpaid = np.outer(premium.held(holding), 1 - premium.per_year[health])
            missed += np.multiply.outer(halves.T, unpaid)
        if benefit := self._host.counts:
            paid = lattice.to_its_end(lattice.frame.paid_at_nodes(benefit, machine), machine)
            sizes = paid.sizes[..., : len(health)]
            claimed += np.einsum("hnc,b->nhbc", sizes, benefit.held(holding))
        return Additions(missed, claimed)

    def _between_nodes(self, benefit: ClaimDated, machine: Machine) -> tuple[Array, Pending]:
        """Its whole payments, as in `Additions`, and those that are pending at the lump sum."""
        shares, states = benefit.shares(self._lattice.clocks), self._lattice.layout.states
        in_cells = states.if_covered(benefit.per_year)[machine.state] * benefit.instalment
        amounts = np.outer(benefit.held(self._holding), in_cells)
        growth = benefit.growth.at(np.stack([self.edges - SAME_DATE, self.edges]))[..., None]
        whole = np.einsum("hnc,bc->nhbc", (shares.whole * growth)[..., machine.slot], amounts)
        first = shares.first * growth[0]
        if self._host.on_dates:  # at each step's end
            due, paid = first[1:], first[1:]
        else:
            due, paid = ((first + own * growth[1])[:-1] for own in (shares.coming, shares.paid[1]))
        size, counted = (own[:, None, machine.slot] for own in (due, ratio(paid, due, 0)))
        return whole, Pending(size * amounts, counted * (amounts > 0))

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
        (missed, claimed), pending = self._additions(machine, self._rounded), None
        if isinstance(host.counts, ClaimDated):
            claimed, pending = self._between_nodes(host.counts, machine)
        in_bands = Additions(missed / self._band[:, None], claimed / self._band[:, None])
        balance = self._balances(times)
        is_paid, scheduled = 1.0 * (balance < np.inf), self._scheduled(self._holding, times)
        left = np.maximum(machine.levels.years - self._overstated(used), 0)
        wanted = machine.levels.per_payment[machine.state, None] * machine.levels.spacing
        reduced_by = host.reads and host.reads.pool
        return Shortfalls(
            passes=passes,
            share_met=Pool.share_met(left, wanted),
            by_level=reduced_by.share_left(left) if reduced_by else np.ones(len(left)),
            in_money=self._additions(machine, self._holding),
            in_bands=in_bands.rounded(machine),
            payoff=np.stack([is_paid * scheduled[..., None], -is_paid], axis=2),
            balance=balance,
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
        self._afford(len(at) * self._lattice.widest * self._for_policies.payoff[0, 0].size)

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
