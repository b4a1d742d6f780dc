"""Legs: payments of unit size, each with its terms. A cash flow is a weighted sum of them."""

from dataclasses import dataclass, field, replace

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask, ratio, time_grid
from sojourn.core.valuation.terms import ClaimTerms, Dates, Growth, Pool

_POOL_OVERRUN = 0.25  # in years: how far the lattice may stretch the time that a pool lasts


@dataclass(frozen=True, eq=False, kw_only=True)
class _Leg:
    dates: Dates
    growth: Growth = field(default_factory=Growth)
    claim_terms: ClaimTerms | None = None
    reduced_by: "Annuity | None" = None
    """The benefit whose pool draws it down."""
    returns: "Annuity | None" = None
    """The premium that it pays back: all that has fallen due so far."""

    @property
    def on_dates(self) -> bool:
        """Whether the state on set dates decides what is paid."""
        return False

    @property
    def pool(self) -> Pool | None:
        return self.claim_terms.pool if self.claim_terms else None

    @property
    def last_onset(self) -> float:
        """Nothing is paid for a move, or a claim, that comes later."""
        return min(self.dates.end, self.claim_terms.cover_ends if self.claim_terms else np.inf)

    @property
    def longest_paid(self) -> float:
        """No claim is paid after it has lasted so long."""
        if (terms := self.claim_terms) is None:
            return np.inf
        opens, closes = map(float, terms.paid_window(np.array(terms.lifetime_elimination)))
        if terms.pool and (slowest := terms.pool.drains[terms.states].min()):
            last_period = 1 / self.dates.frequency if self.on_dates else 0.0
            spent = max(opens, self.dates.start) + terms.pool.years / slowest + last_period
            closes = min(closes, spent + _POOL_OVERRUN)
        return closes

    @property
    def turning_dates(self) -> list[float]:
        """When it starts or stops paying, or covering new claims."""
        waiting = self.claim_terms.waiting if self.claim_terms else 0
        return [date for date in (self.dates.start, waiting, self.last_onset) if date < np.inf]

    @property
    def has_memory(self) -> bool:
        """Whether it needs more of a policy's past than which moves it has never made."""
        return bool(self.claim_terms or self.reduced_by or self.returns)

    @property
    def counted_moves(self) -> Mask | None:
        """`[living, living]`: the moves after which it may still be paid, unless that is all."""
        return None


@dataclass(frozen=True, eq=False, kw_only=True)
class Annuity(_Leg):
    """Paid while in some states."""

    per_year: Array
    """`[living]`"""

    @property
    def on_dates(self) -> bool:
        return self.dates.timing != "continuous"

    @property
    def paying_states(self) -> Mask:
        return self.per_year > 0

    def accrual(self, moves: Array) -> Array:
        """`[..., living]`: the yearly rate of payment, whatever the rates of moving."""
        return np.broadcast_to(self.per_year, moves.shape[:-1])

    def paid_stretch(self, first: Array, last: Array, claim_start: Array) -> tuple[Array, Array]:
        """The part of a stay from `first` to `last` that is paid, in a claim that is covered."""
        first, last = self.dates.running(first, last)
        if self.claim_terms is None:
            return first, last
        opens, closes = self.claim_terms.paid_window(claim_start)
        return np.maximum(first, opens), np.minimum(last, closes)

    def due_by(self, times: Array) -> Array:
        """All that has fallen due since issue, for someone who was always in its states. A payment
        in advance at one of the times is not yet due, and one in arrears is."""
        end = float(np.max(times, initial=0)) + 1
        if self.on_dates:
            dates = self.dates.every(end)
            moments = self.dates.covered_moment(dates[self.dates.due(dates)])
            totals = np.append(0, np.cumsum(self.growth.at(moments))) / self.dates.frequency
            return np.asarray(totals[np.searchsorted(moments, times)])
        edges = time_grid(0, end, np.arange(end), self.dates.changes(end))
        first, last = self.dates.running(edges[:-1], edges[1:])
        totals = np.cumsum(np.maximum(last - first, 0) * self.growth.at(edges[:-1]))
        return np.asarray(np.interp(times, edges, np.append(0, totals)))

    def due_before(self, state: int, time: float, duration: float) -> float:
        """The same, for a policy that has missed none of it, unless in its present state."""
        until = time if self.per_year[state] else time - duration
        return float(self.due_by(np.array(until)))

    def drawn(self, state: Indices, time: Array, duration: Array, served: Array) -> Array:
        """What a claim that has lasted for `duration` in `state` has taken from the pool, given
        the elimination that was `served` before it."""
        begun = time - duration
        if not (self.claim_terms and self.pool):
            return np.zeros(begun.shape)
        # A claim that is older than its policy has drawn for all its length.
        leg = self if self.dates.start else replace(self, dates=replace(self.dates, start=-np.inf))
        delay = self.claim_terms.elimination_left(served)
        first, last = leg.paid_stretch(begun, time, begun + delay)
        drawn = (last - first) * self.pool.drains[state] * self.claim_terms.covers(begun)
        return np.asarray(np.clip(drawn, 0, self.pool.years))


@dataclass(frozen=True, eq=False, kw_only=True)
class Waiver(Annuity):
    """The part of a premium that is not collected in a claim."""

    premium: Annuity
    claim_states: Mask


@dataclass(frozen=True, eq=False, kw_only=True)
class OnLapse(Annuity):
    """A lump sum on lapsing. That is an annuity, in the states that lapse, of the force of lapse
    or else of its chance on each anniversary."""

    at_anniversaries: bool

    @property
    def on_dates(self) -> bool:
        return self.at_anniversaries


@dataclass(frozen=True, eq=False, kw_only=True)
class LumpSum(_Leg):
    """Paid on each of some moves."""

    on_moves: Array
    """`[living, state]`"""
    only_once: Mask | None = None
    """If only the first such move is paid: the living states that nobody reaches before it."""

    @property
    def paying_states(self) -> Mask:
        return np.asarray(self.on_moves.any(axis=1))

    @property
    def counted_moves(self) -> Mask | None:
        if self.only_once is None:
            return None
        living = len(self.only_once)
        before = (self.on_moves[:, :living] == 0) & ~self.only_once[:, None]
        return np.asarray(before | np.eye(living, dtype=bool))

    def accrual(self, moves: Array) -> Array:
        """`[..., living]`: what is paid on moves at the rates, or with the chances, `moves`."""
        return np.asarray(np.einsum("...ij,ij->...i", moves, self.on_moves))


@dataclass(frozen=True, eq=False, kw_only=True)
class PaidUp(_Leg):
    """What a benefit pays after the policy has lapsed. It is the one leg whose value depends on the
    premium."""

    benefit: Annuity
    amount: float
    """The benefit's."""
    after_years: float
    minimum_years: float
    premiums: tuple[tuple[Annuity, float | None], ...]
    """Each with its amount; None for the one that is solved for."""
    counts_unpaid: bool
    """Whether premiums that were waived, or not due in a claim, count as paid."""

    @property
    def has_memory(self) -> bool:
        return True

    @property
    def paying_states(self) -> Mask:
        return self.benefit.paying_states

    def accrual(self, moves: Array) -> Array:
        return np.zeros(moves.shape[:-1])

    def kept(self, pool_years: float) -> Annuity:
        """The benefit as it goes on: from a pool that never refills, and with no more growth."""
        assert self.benefit.claim_terms is not None
        terms = replace(self.benefit.claim_terms, pool=Pool(pool_years, self.benefit.per_year))
        return replace(self.benefit, growth=Growth(), claim_terms=terms)

    def pool_bought(self, premiums_paid: Array, size: Array) -> Array:
        """In years of the benefit, which had grown to `size`. It gets no more than was left."""
        return np.maximum(ratio(premiums_paid, self.amount * size, 0), self.minimum_years)


Leg = Annuity | LumpSum | PaidUp
