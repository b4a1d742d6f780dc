"""The course that a batch of lives may take: their rates, lapses and discounting."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn

import numpy as np

from sojourn.core.arrays import (
    INSTANT,
    Array,
    Indices,
    Mask,
    classes_of,
    interval_of,
    overlap,
    time_grid,
)
from sojourn.core.kept import Keeping, afresh
from sojourn.core.tolerances import NEARLY_CERTAIN
from sojourn.core.valuation.holdings import Holding
from sojourn.core.valuation.terms import SAME_DATE, on_months


class Status(NamedTuple):
    """Where a policy stands at the valuation date."""

    state: int
    duration: float
    pool_used: float
    served: float = 0.0
    """The years of lifetime elimination served before the present claim, if there is one."""
    holding: Holding | None = None
    """Of each member of the batch, or of one for them all. Only riders look at it."""
    mix: Array | None = None
    """`[holding, batch]`: where each member stands for many policies, their shares in it."""


class Statuses(NamedTuple):
    """Where each of many policies stands."""

    state: Indices
    duration: Array
    pool_used: Array


class Rates(NamedTuple):
    """Generators. Lives and times that have the same ones share them, and so their exponentials."""

    distinct: Array
    """`[kind, band, living, state]`, with the bands of each onset in turn."""
    kind: Indices
    """`[batch, time]`"""

    def whole(self) -> Array:
        """`[batch, time, band, living, state]`"""
        return self.distinct.take(self.kind, axis=0)


@dataclass(frozen=True, eq=False)
class Lapse:
    """A move out of the policy, made on anniversaries or at a constant force through each year."""

    chances: Array
    """`[batch, policy year, living]`. The last year's hold on."""
    continuous: bool
    until: float = np.inf
    """Where it stops within a year, whose chance is that of a whole one."""

    @classmethod
    def stopping(cls, chances: Array, continuous: bool, until: float) -> "Lapse":
        """With none after a time."""
        if until >= chances.shape[1]:
            return cls(chances, continuous)
        over = np.arange(chances.shape[1]) + (not continuous) >= until - 2 * SAME_DATE * continuous
        within_year = continuous and abs(until - round(until)) > 2 * SAME_DATE
        until = float(on_months(until)) if within_year else np.inf
        return cls(chances * ~over[:, None], continuous, until)

    @property
    def stops(self) -> list[float]:
        return [self.until] if self.until < np.inf else []

    def _years(self, times: Array) -> Indices:
        return np.asarray(np.minimum(times + INSTANT, self.chances.shape[1] - 1), dtype=np.intp)

    def chance_in(self, times: Array) -> Array:
        """`[batch, time, living]`: in the policy year of each time."""
        return self.chances.take(self._years(times), axis=1)

    def yearly_force(self, times: Array) -> Array:
        """The constant force that gives that chance."""
        return -np.log1p(-np.minimum(self.chance_in(times), NEARLY_CERTAIN))

    def force(self, times: Array) -> Array:
        """`[batch, time, living]`: between anniversaries."""
        if self.continuous:
            return self.yearly_force(times) * (times < self.until)[:, None]
        return np.zeros((len(self.chances), len(times), self.chances.shape[2]))

    def _running(self, edges: Array) -> Array:
        return overlap(edges[:-1], edges[1:], -np.inf, self.until) / np.diff(edges)

    def mean_force(self, edges: Array) -> Array:
        """`[batch, step, living]`: over steps that each lie in one policy year."""
        return self.force(edges[:-1]) * self._running(edges)[:, None]

    def intensity(self, edges: Array) -> Array:
        """`[batch, step]`: in the states that lapse, the force, or the chance at the year's end."""
        own = self.mean_force(edges) if self.continuous else self.chance_in(edges[:-1])
        return np.asarray(own.max(axis=-1))

    def kinds(self, edges: Array) -> Indices:
        """`[batch, step]`, or less: equal where the mean force is."""
        if not self.continuous:
            return np.zeros((1, 1), dtype=np.intp)
        return classes_of(self.chance_in(edges[:-1]).max(axis=-1) * self._running(edges))

    def renewing(self, edges: Array) -> Array:
        """`[batch, step, living]`: the share that does not lapse at each step's end."""
        at_anniversary = np.abs(edges[1:] - np.rint(edges[1:])) < SAME_DATE
        lapsing = at_anniversary[:, None] & (not self.continuous)
        return np.asarray(1 - self.chance_in(edges[:-1]) * lapsing)

    def next_after(self, state: Indices, time: Array, waits: Array, end: float) -> Array:
        """When lives on the first basis would lapse if they stayed in their states, given standard
        exponential `waits`."""
        times = np.full(len(state), np.inf)
        years = np.arange(np.ceil(end) + 1)
        forces = self.yearly_force(years[:-1])[0]
        for lapsing in np.flatnonzero(forces.any(axis=0)):
            here = state == lapsing
            hazard = np.append(0, np.cumsum(forces[:, lapsing]))
            since = time[here] if self.continuous else np.floor(time[here] + INSTANT)
            reached = np.interp(since, years, hazard) + waits[here]
            moment = np.interp(reached, hazard, years, right=np.inf)
            times[here] = moment if self.continuous else np.ceil(moment)
        return np.where(times < self.until, times, np.inf)


def _unknown(times: Array) -> NoReturn:
    raise TypeError("an outline has no lives")


@dataclass(frozen=True, eq=False)
class Course:
    """A batch of lives from `start` to `end`, on bases that share one calendar of events."""

    start: float
    end: float
    rates: Callable[[Array], Rates]
    alike: Indices
    """`[batch]`: equal for lives that have the same rates at all times."""
    smooth: bool
    """Whether rates vary between `jumps`, or are constant."""
    jumps: Array
    jumps_in_rows: Array
    """Further jumps, which belong to a table's rates and not to its own steps."""
    bands: Array
    """The durations at which the rates' bands start."""
    clocks: Indices
    """`[living]`: states with one number share a duration clock; -1 is no clock."""
    lapse: Lapse
    log_discount: Callable[[Array], Array]
    """`[batch, time]`: the log of the value at `start` of 1 paid then."""
    discount_jumps: Array
    onsets: Array
    """Rates may also depend on when a clock started: each of these times starts another set of
    bands. The first stands for all earlier times."""
    longest_claim: float = np.inf
    """Too few claims last longer for their duration to matter."""
    counted_moves: Mask | None = None
    """`[living, living]`: where given, lives that make any other move are followed no further."""
    issue_ages: Array | None = None
    """`[batch]`: given where the lives reach the age at which a leg stops at different times."""
    kept: Keeping = afresh
    """For what follows from its `rates` and a key alone."""

    @property
    def timed(self) -> bool:
        """Whether rates depend on a clock."""
        return len(self.bands) > 1 or len(self.onsets) > 1

    def counting(self, moves: Mask | None) -> "Course":
        return self if moves is None else replace(self, counted_moves=moves)

    def outline(self) -> "Course":
        """Its times and clocks alone, without the lives."""
        lapse = Lapse(np.empty(0), continuous=False)
        return replace(self, rates=_unknown, log_discount=_unknown, lapse=lapse, kept=afresh)

    @property
    def leaving(self) -> Hashable:
        """Equal where the same lives leave within a step, other than by their rates."""
        lapse, counted = self.lapse, self.counted_moves
        lapses = lapse.continuous and (lapse.chances.shape, lapse.chances.tobytes(), lapse.until)
        return lapses, counted is not None and counted.tobytes()

    def among_living(self, moves: Array) -> Array:
        """Of rates or chances `[..., living, state]`: those of the moves that are followed."""
        moves = moves[..., : len(self.clocks)]
        return moves if self.counted_moves is None else moves * self.counted_moves

    @property
    def size(self) -> int:
        return len(self.alike)

    @property
    def anniversaries(self) -> Array:
        return np.arange(np.ceil(self.end) + 1, dtype=float)

    @property
    def year_edges(self) -> Array:
        """The valuation date, the anniversaries after it, and the end."""
        return time_grid(self.start, self.end, self.anniversaries)

    def year_starts(self, edges: Array) -> Indices:
        """The steps between `edges` with which the policy years start."""
        return interval_of(edges, self.year_edges[:-1] + 10 * SAME_DATE)

    def grid(self, steps_per_year: int, *more: Array) -> Array:
        """Even steps counted from issue, so that the first and the last may be short."""
        even = np.arange(self.end * steps_per_year + 1) / steps_per_year
        return time_grid(self.start, self.end, even, *more)

    def discount(self, times: Array) -> Array:
        return np.exp(self.log_discount(times))

    def mean_rates(self, edges: Array) -> Rates:
        """Each step's rates at its middle, or their mean over any jumps inside it."""
        pieces = time_grid(edges[0], edges[-1], edges, self.jumps, self.jumps_in_rows)
        rates = self.rates((pieces[:-1] + pieces[1:]) / 2)
        if len(pieces) == len(edges):
            return rates
        firsts = interval_of(pieces, edges[:-1] + SAME_DATE)
        counts = np.diff(firsts, append=len(pieces) - 1)
        split = counts > 1
        inside = np.repeat(split, counts)
        shares = np.diff(pieces)[inside] / np.repeat(np.diff(edges)[split], counts[split])
        parts = rates.distinct[rates.kind[:, inside]] * shares[:, None, None, None]
        means = np.add.reduceat(parts, np.cumsum(counts[split]) - counts[split], axis=1)
        kind = rates.kind[:, firsts]
        # Each life's mean over each split step is a new kind, numbered after the others.
        new_kinds = np.arange(means.shape[0] * means.shape[1]).reshape(len(kind), -1)
        kind[:, split] = len(rates.distinct) + new_kinds
        return Rates(np.concatenate([rates.distinct, means.reshape(-1, *means.shape[2:])]), kind)
