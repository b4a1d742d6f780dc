"""What a valuation is given: the course that a life may take, and the payments along it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Indices, Mask

PaymentTiming = Literal["continuous", "advance", "arrears"]


def on_months(times: Array | float) -> Array:
    """Times, with those within minutes of a whole month put on it, as 0.333333 is meant to be."""
    months = np.rint(np.multiply(times, 12)) / 12
    return np.where(np.isclose(times, months, rtol=0, atol=1e-5), months, times)


@dataclass(frozen=True, eq=False)
class Pool:
    """A lifetime maximum, in years of full benefit."""

    years: float
    drains: Array
    """`[living]`: years of the pool used by a year of payment in each state."""
    ends_policy: bool


@dataclass(frozen=True, eq=False)
class Gate:
    """The terms under which a claim, an unbroken stay in `states`, is paid. All in years."""

    states: Mask
    elimination: float = 0.0
    cap: float = np.inf
    waiting: float = 0.0
    pool: Pool | None = None

    @property
    def timed(self) -> bool:
        return self.elimination > 0 or self.cap < np.inf


@dataclass(frozen=True, eq=False)
class Leg:
    """A stream of payments of unit size. A cash flow is a weighted sum of legs."""

    in_states: Array
    """`[living]`: the amount per year in each state."""
    on_moves: Array
    """`[living, state]`: the lump sum on each move."""
    timing: PaymentTiming
    frequency: int
    start: float
    end: float
    growth: float = 0.0
    simple_growth: bool = False
    gate: Gate | None = None

    @property
    def is_lump(self) -> bool:
        return bool(self.on_moves.any())

    @property
    def on_dates(self) -> bool:
        """Whether the state on set dates decides what is paid."""
        return self.timing != "continuous" and not self.is_lump

    def as_continuous(self) -> "Leg":
        return replace(self, timing="continuous")

    def in_states_of(self, states: Indices) -> "Leg":
        """The leg on a model whose states stand for these."""
        return replace(self, in_states=self.in_states[states])

    def grown(self, times: Array) -> Array:
        """The amount in the policy year that starts at or before each time."""
        years = np.floor(times + INSTANT)
        if self.simple_growth:
            return np.asarray(np.maximum(1 + self.growth * years, 0))
        return np.asarray((1 + self.growth) ** years)

    def drawn(self, state: Indices | int, time: Array | float, duration: Array | float) -> Array:
        """What a claim that has lasted for `duration` in `state` has taken from the pool by
        `time`."""
        gate, begun = self.gate, np.subtract(time, duration)
        if not (gate and gate.pool):
            return np.zeros(begun.shape)
        opens = begun + gate.elimination
        paid = np.minimum(np.minimum(time, self.end), opens + gate.cap) - np.maximum(
            opens, self.start or -np.inf
        )
        covered = (begun >= gate.waiting) | (gate.waiting == 0)
        return np.asarray(np.clip(paid * gate.pool.drains[state] * covered, 0, gate.pool.years))

    def dates(self, end: float) -> Array:
        """The payment dates up to `end`, with the ends of the leg's own window."""
        last = min(end, self.end)
        count = 0 if self.timing == "continuous" else int(last * self.frequency) + 1
        return np.append(np.arange(count) / self.frequency, [self.start, last])

    def due(self, times: Array) -> Mask:
        """Whether a payment in advance or in arrears falls on each time."""
        on_date = np.abs(times * self.frequency - np.rint(times * self.frequency)) < 1e-6
        side = 1e-7 if self.timing == "advance" else -1e-7
        return np.asarray(on_date & (times + side > self.start) & (times + side < self.end))


class Status(NamedTuple):
    """Where a policy stands at the valuation date."""

    state: int
    duration: float
    pool_used: float


@dataclass(frozen=True, eq=False)
class Course:
    """A batch of lives from `start` to `end`, on bases that share one calendar of events."""

    start: float
    end: float
    rates: Callable[[Array], Array]
    """Generators `[batch, time, band, living, state]`."""
    smooth: bool
    """Whether rates vary between `jumps`, or are constant."""
    jumps: Array
    jumps_in_rows: Array
    """Further jumps, which belong to a table's rates and not to its own steps."""
    bands: Array
    """The durations at which the bands start."""
    clocks: Indices
    """`[living]`: states with one number share a duration clock; -1 is no clock."""
    lapse: Array
    """`[batch, policy year, living]`: the chance of lapsing. The last year's holds on."""
    lapse_continuously: bool
    log_discount: Callable[[Array], Array]
    """`[batch, time]`: the log of the value at `start` of 1 paid then."""
    discount_jumps: Array

    @property
    def anniversaries(self) -> Array:
        return np.arange(np.ceil(self.end) + 1, dtype=float)

    @property
    def all_jumps(self) -> Array:
        return np.append(self.jumps, self.jumps_in_rows)

    def discount(self, times: Array) -> Array:
        return np.exp(self.log_discount(times))

    def lapse_in(self, times: Array) -> Array:
        return self.lapse[:, np.minimum(times + INSTANT, self.lapse.shape[1] - 1).astype(np.intp)]

    def lapse_force(self, times: Array) -> Array:
        """`[batch, time, living]`"""
        return -np.log1p(-np.minimum(self.lapse_in(times), 1 - 1e-13)) * self.lapse_continuously

    def renewing(self, edges: Array) -> Array:
        """`[batch, step, living]`: the share that does not lapse at each step's end."""
        at_anniversary = np.abs(edges[1:] - np.rint(edges[1:])) < 1e-7
        lapsing = at_anniversary[:, None] & (not self.lapse_continuously)
        return np.asarray(1 - self.lapse_in(edges[:-1]) * lapsing)


class Solution(NamedTuple):
    """Values of legs, by policy year from the valuation date on."""

    paid: Array
    """`[batch, year, leg]`: expected payments."""
    discounted: Array
    """The same, valued at the valuation date."""
    reserves: Callable[[Array], Array]
    """Takes the legs' weights `[batch, leg]`, and gives their value `[batch, year, living]` at each
    year's start, for a state just entered."""
