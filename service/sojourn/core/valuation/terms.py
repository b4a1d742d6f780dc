"""The terms of a contract, each defined once for the recursion, the portfolio and the simulation.

A cash flow is a weighted sum of legs. A leg is an annuity or a lump sum of unit size.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Indices, Mask, overlap, ratio

PaymentTiming = Literal["continuous", "advance", "arrears"]

SAME_DATE = 1e-7
"""Three seconds, in years: far more than any rounding, and far less than any term."""

_ON_DATE = 1e-6  # of a period
_MEANT_AS_MONTH = 1e-5  # five minutes, in years


def on_months(times: Array | float) -> Array:
    """Times, with those within minutes of a whole month put on it, as 0.333333 is meant to be."""
    times = np.asarray(times, dtype=float)
    months = np.rint(times * 12) / 12
    near = (times >= months - _MEANT_AS_MONTH) & (times <= months + _MEANT_AS_MONTH)
    return np.where(near, months, times)


@dataclass(frozen=True)
class Dates:
    """When a leg pays: its timing and frequency, between its deferral and its term."""

    timing: PaymentTiming
    frequency: int
    start: float
    end: float

    def covered_moment(self, dates: Array) -> Array:
        """A payment in advance is for the period after its date, and one in arrears for that
        before. So this moment says whether it is due, and how far it has grown."""
        return dates - SAME_DATE if self.timing == "arrears" else dates + SAME_DATE

    def due(self, times: Array) -> Mask:
        """Whether a payment in advance or in arrears falls on each time."""
        periods, moment = times * self.frequency, self.covered_moment(times)
        on_date = np.abs(periods - np.rint(periods)) < _ON_DATE
        return np.asarray(on_date & (moment > self.start) & (moment < self.end))

    def until_next(self, times: Array) -> Array:
        """The years from each time to the end of its period: 0 on a payment date."""
        return np.asarray(np.ceil(times * self.frequency - _ON_DATE) / self.frequency - times)

    def running(self, first: Array, last: Array) -> tuple[Array, Array]:
        """The part of each stretch of time that lies between the deferral and the term."""
        return np.maximum(first, self.start), np.minimum(last, self.end)

    def every(self, end: float) -> Array:
        """The ends of the periods from issue up to `end`."""
        count = 0 if self.timing == "continuous" else int(end * self.frequency + _ON_DATE) + 1
        return np.arange(count) / self.frequency

    def changes(self, end: float) -> Array:
        """The moments up to `end` at which the leg pays, starts or stops."""
        last = min(end, self.end)
        return np.append(self.every(last), [self.start, last])

    def settlement(self, moves: Array, end: float) -> Array:
        """When the lump sum for a move at each time is paid, in a policy that runs until `end`."""
        if self.timing == "continuous":
            return moves
        return np.minimum(np.ceil(moves * self.frequency) / self.frequency, min(self.end, end))


@dataclass(frozen=True)
class Growth:
    """The rise in a leg's amount on each anniversary."""

    rate: float = 0.0
    simple: bool = False

    def at(self, times: Array) -> Array:
        """The amount in the policy year that starts at or before each time."""
        years = np.floor(times + INSTANT)
        if self.simple:
            return np.asarray(np.maximum(1 + self.rate * years, 0))
        return np.asarray((1 + self.rate) ** years)


@dataclass(frozen=True, eq=False)
class Pool:
    """A lifetime maximum, in years of full benefit."""

    years: float
    drains: Array
    """`[living]`: years of the pool used by a year of payment in each state."""
    ends_policy: bool

    def left(self, used: Array | float) -> Array:
        return np.asarray(np.maximum(self.years - used, 0))

    @staticmethod
    def share_met(left: Array, wanted: Array) -> Array:
        """Of a payment that would take `wanted` from the pool: the last is what is left."""
        return np.clip(ratio(left, wanted, 1), 0, 1)


@dataclass(frozen=True, eq=False)
class ClaimTerms:
    """The terms under which a claim, an unbroken stay in `states`, is paid. All in years."""

    states: Mask
    elimination: float = 0.0
    benefit_years: float = np.inf
    waiting: float = 0.0
    pool: Pool | None = None

    def paid_window(self, claim_start: Array) -> tuple[Array, Array]:
        """A claim is paid from the end of its elimination, for its benefit period."""
        opens = claim_start + self.elimination
        return opens, opens + self.benefit_years

    def covered_share(self, first: Array, last: Array) -> Array:
        """Of the claims that begin evenly between two times: those after the waiting period."""
        if not self.waiting:  # a claim may even be older than the policy
            return np.ones(np.shape(first))
        return overlap(first, last, self.waiting, np.inf) / (last - first)

    def covers(self, claim_start: Array) -> Mask:
        return self.covered_share(claim_start, claim_start + 2 * INSTANT) >= 0.5

    @cached_property
    def turning_points(self) -> tuple[float, ...]:
        """The durations at which a claim's payments start or stop."""
        return tuple(float(at) for at in self.paid_window(np.zeros(())) if np.isfinite(at))

    @property
    def needs_clock(self) -> bool:
        return max(self.turning_points) > 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Annuity:
    """Paid while in some states."""

    per_year: Array
    """`[living]`"""
    dates: Dates
    growth: Growth = Growth()
    claim_terms: ClaimTerms | None = None

    @property
    def on_dates(self) -> bool:
        """Whether the state on set dates decides what is paid."""
        return self.dates.timing != "continuous"

    @property
    def pool(self) -> Pool | None:
        return self.claim_terms.pool if self.claim_terms else None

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

    def drawn(self, state: Indices, time: Array, duration: Array) -> Array:
        """What a claim that has lasted for `duration` in `state` has taken from the pool."""
        begun = time - duration
        if not (self.claim_terms and self.pool):
            return np.zeros(begun.shape)
        # A claim that is older than its policy has drawn for all its length.
        leg = self if self.dates.start else replace(self, dates=replace(self.dates, start=-np.inf))
        first, last = leg.paid_stretch(begun, time, begun)
        drawn = (last - first) * self.pool.drains[state] * self.claim_terms.covers(begun)
        return np.asarray(np.clip(drawn, 0, self.pool.years))


@dataclass(frozen=True, eq=False, kw_only=True)
class LumpSum:
    """Paid once on each of some moves."""

    on_moves: Array
    """`[living, state]`"""
    dates: Dates
    growth: Growth = Growth()

    on_dates: bool = field(default=False, init=False)
    claim_terms: None = field(default=None, init=False)
    pool: None = field(default=None, init=False)

    @property
    def paying_states(self) -> Mask:
        return np.asarray(self.on_moves.any(axis=1))

    def accrual(self, moves: Array) -> Array:
        """`[..., living]`: what is paid on moves at the rates, or with the chances, `moves`."""
        return np.asarray(np.einsum("...ij,ij->...i", moves, self.on_moves))


Leg = Annuity | LumpSum
