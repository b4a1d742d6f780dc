"""When a leg pays, how it grows, and what limits a claim: the devices from which terms are made."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isfinite
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Indices, Mask, overlap, ratio

if TYPE_CHECKING:
    from sojourn.core.valuation.clocks import Clocks
    from sojourn.core.valuation.legs import Leg
    from sojourn.core.valuation.path_payments import Life, Stretches

PaymentTiming = Literal["continuous", "advance", "arrears"]

SAME_DATE = 1e-7
"""Three seconds, in years: far more than any rounding, and far less than any term."""

_ON_DATE = 1e-6  # of a period
_MEANT_AS_MONTH = 1e-5  # five minutes, in years


def on_months(times: Array | float) -> Array:
    """Times, with those within minutes of a whole month put on it, as 0.333333 is meant to be."""
    if isinstance(times, float | int):  # most calls, for which numpy would take ten times as long
        month = round(times * 12) / 12 if isfinite(times) else times
        return np.array(month if abs(times - month) <= _MEANT_AS_MONTH else times, dtype=float)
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
        periods = times * self.frequency
        moment = self.covered_moment(times)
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
    """How a leg's amount changes from year to year."""

    rate: float = 0.0
    simple: bool = False
    rises: float = np.inf
    """After so many anniversaries it stops."""
    from_claim: bool = False
    """Whether the anniversaries are each claim's own, or the policy's."""
    factors: tuple[float, ...] = ()
    """By policy year. The last holds on."""

    @property
    def rising(self) -> tuple[float, bool, float, bool]:
        """Its fields, without the factors."""
        return self.rate, self.simple, self.rises, self.from_claim

    def _after(self, years: Array) -> Array:
        rises = np.minimum(np.floor(years + INSTANT), self.rises)
        if self.simple:
            return np.asarray(np.maximum(1 + self.rate * rises, 0))
        return np.asarray((1 + self.rate) ** rises)

    def at(self, times: Array) -> Array:
        """The amount in the policy year that starts at or before each time."""
        amounts = (
            np.ones(np.shape(times)) if self.from_claim or not self.rate else self._after(times)
        )
        if not self.factors:
            return amounts
        years = (times + INSTANT).astype(np.intp)
        return np.asarray(amounts * np.take(self.factors, years, mode="clip"))

    def at_most(self, times: Array) -> Array:
        """With the growth of a claim that is as old as its policy, unless that is a fall."""
        if not self.from_claim:
            return self.at(times)
        return self.at(times) * np.maximum(self.in_claim(times), 1)

    def in_claim(self, durations: Array) -> Array:
        """What multiplies that, in a claim that has lasted so long."""
        return self._after(np.maximum(durations, 0) * self.from_claim)

    def by_slot(self, clocks: "Clocks", leg: "Leg") -> Array | float:
        """The same `[2, node, slot]`: for the time up to the node, and for the time from it on."""
        return 1.0

    def on_paths(self, stretches: "Stretches") -> "Stretches":
        return stretches


class Refilling(Protocol):
    """How time out of claim makes a pool full again."""

    years: float

    def shares(self, clocks: "Clocks", first: "Leg") -> Array:
        """`[node, slot]`, beside a lattice's `first` leg: those out of claim who are refilled."""

    def on_paths(self, lives: Sequence["Life"], claims: Sequence[Mask]) -> tuple[Indices, Array]:
        """The path and the time of each refill, given each life's states of claim."""


@dataclass(frozen=True, eq=False)
class Pool:
    """A lifetime maximum, in years of full benefit."""

    years: float
    drains: Array
    """`[living]`: years of the pool used by a year of payment in each state."""
    ends_policy: bool = False
    refills: Refilling | None = None

    def share_left(self, left: Array) -> Array:
        """What a lump sum that the pool draws down is multiplied by."""
        return left / self.years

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
    lifetime_elimination: float = 0.0
    """In place of `elimination`: unpaid time that adds up over claims."""
    waiting: float = 0.0
    cover_ends: float = np.inf
    """For a benefit that runs off: no claim that begins later is paid."""
    pool: Pool | None = None

    def elimination_left(self, served: Array | float) -> Array:
        """Of the lifetime elimination. It delays the paid window of the next claim."""
        return np.asarray(np.maximum(self.lifetime_elimination - served, 0))

    def paid_window(self, claim_start: Array) -> tuple[Array, Array]:
        """A claim is paid from the end of its elimination, for its benefit period."""
        opens = claim_start + self.elimination
        return opens, opens + self.benefit_years

    @property
    def covers_all(self) -> bool:
        return not self.waiting and self.cover_ends == np.inf

    def covered_share(self, first: Array, last: Array) -> Array:
        """Of the claims that begin evenly between two times: those after the waiting period, and
        before the cover ends."""
        if self.covers_all:
            return np.ones(np.shape(first))
        cover_starts = self.waiting or -np.inf  # a claim may even be older than the policy
        return overlap(first, last, cover_starts, self.cover_ends) / (last - first)

    def covers(self, claim_start: Array) -> Mask:
        return self.covered_share(claim_start, claim_start + 2 * INSTANT) >= 0.5

    @cached_property
    def turning_points(self) -> tuple[float, ...]:
        """The durations at which a claim's payments start or stop."""
        return tuple(float(at) for at in self.paid_window(np.zeros(())) if np.isfinite(at))

    @property
    def needs_clock(self) -> bool:
        return max(self.turning_points) > 0 or self.lifetime_elimination > 0
