"""What one leg pays along one life's simulated paths."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.valuation.course import Course, Status
from sojourn.core.valuation.legs import Annuity, Leg, LumpSum
from sojourn.core.valuation.paths import Paths, Spells, seen_at
from sojourn.core.valuation.terms import ClaimTerms
from sojourn.core.valuation.thiele import event_grid

_DISCOUNTS_A_YEAR = 48  # between which a continuous payment's value is interpolated


class Life(NamedTuple):
    course: Course
    status: Status
    paths: Paths
    legs: Sequence[Leg]
    """The same contract for each life, in the order of that life's states."""
    care: Mask
    """`[living]`: the states that count as care."""
    stepped: Sequence[Leg]
    """The legs that see only the states at a table's own ages."""

    def moves_paid(self, leg: LumpSum) -> tuple[Indices, Array]:
        """The path and the time of each."""
        spells = self.paths.in_force
        if leg in self.stepped:
            spells = seen_at(spells, event_grid(self.course, [leg]))
        paid = (leg.on_moves[spells.state, spells.following] != 0) & (spells.following >= 0)
        return spells.path[paid], spells.end[paid]


def in_order(path: Indices, time: Array) -> NDArray[np.complexfloating[Any, Any]]:
    """Keys that sort by path and then by time, as numpy sorts complex numbers."""
    keys = path.astype(complex)
    keys.imag = time
    return keys


class Entries(NamedTuple):
    """A lump sum, as the moves on which it is paid. Each is `[move]`."""

    path: Indices
    time: Array
    worth: Array

    @classmethod
    def of(cls, life: Life, leg: Leg, path: Indices, time: Array) -> "Entries":
        moment = leg.dates.covered_moment(time) if leg.on_dates else time
        first, last = leg.dates.running(moment, moment)
        paid_at = time if leg.on_dates else leg.dates.settlement(time, life.course.end)
        worth = leg.growth.at(moment) * life.course.discount(paid_at)[0]
        return cls._make(column[last >= first] for column in (path, time, worth))

    def value(self, until: Array) -> Array:
        worth = self.worth * (self.time <= until[self.path])
        return np.asarray(np.bincount(self.path, worth, len(until)))


class Stretches(NamedTuple):
    """Each `[stretch]`, by path and then by time."""

    path: Indices
    opens: Array
    closes: Array
    amounts: Array
    drains: Array
    begun: Array
    """When its claim did."""

    def where(self, rows: Mask | Indices) -> "Stretches":
        return Stretches._make(column[rows] for column in self)

    def repeated(self, first: Array, last: Array) -> tuple["Stretches", Array]:
        """Each once for every whole number from `first` to `last`; and those numbers."""
        row = np.repeat(np.arange(len(first)), np.maximum(last - first + 1, 0).astype(np.intp))
        return self.where(row), first[row] + (np.arange(len(row)) - np.searchsorted(row, row))


class Stays:
    """An annuity, as the stretches in which it is paid, by path and then by time."""

    def __init__(self, life: Life, leg: Annuity, lapsed: bool = False):
        """Until the policy lapses, or if it has `lapsed`, from then on."""
        self.course, self.leg = life.course, leg
        spells = life.paths.spells if lapsed else life.paths.in_force
        course = life.course
        begun, amounts = spells.start, leg.per_year[spells.state]
        delay: Array | float = 0
        if terms := leg.claim_terms:
            begun = _claim_starts(spells, terms.states, course.start - life.status.duration)
            amounts = amounts * terms.covers(begun)
            if terms.lifetime_elimination:
                delay = terms.elimination_left(_served(spells, begun, terms) + life.status.served)
        opens, closes = leg.paid_stretch(spells.start, spells.end, begun + delay)
        if lapsed:
            opens = np.maximum(opens, life.paths.lapsed[spells.path])
        drains = leg.pool.drains[spells.state] if leg.pool else amounts
        paid = (amounts != 0) & (closes >= opens)
        stretches = Stretches(spells.path, opens, closes, amounts, drains, begun)
        self.stretches = leg.as_paid(stretches.where(paid))

        if leg.on_dates:
            dates = leg.dates.every(course.end)
            self._times = leg.dates.covered_moment(dates)
            worth = leg.growth.at(self._times) / leg.dates.frequency * course.discount(dates)[0]
        else:
            self._times = course.grid(_DISCOUNTS_A_YEAR)
            middles = (self._times[:-1] + self._times[1:]) / 2
            worth = leg.growth.at(middles) * course.discount(middles)[0] * np.diff(self._times)
        self._worth = np.append(0, np.cumsum(worth))

    def with_stretches(self, stretches: Stretches) -> Self:
        other = copy(self)
        other.stretches = stretches
        return other

    def among(self, paths: Mask) -> Self:
        return self.with_stretches(self.stretches.where(paths[self.stretches.path]))

    def regrouped(self, path: Indices) -> Self:
        """With each stretch counted under another path."""
        return self.with_stretches(self.stretches._replace(path=path))

    def _years_by(self, times: Array) -> Array:
        """The years of payment up to each time, for someone who is always paid."""
        if self.leg.on_dates:
            return np.searchsorted(self._times, times) / self.leg.dates.frequency
        return times

    def _worth_by(self, times: Array) -> Array:
        if self.leg.on_dates:
            return np.asarray(self._worth[np.searchsorted(self._times, times)])
        return np.asarray(np.interp(times, self._times, self._worth))

    def _totals(self, measure: Callable[[Array], Array], sizes: Array, until: Array) -> Array:
        own = self.stretches
        closes = np.clip(until[own.path], own.opens, own.closes)
        parts = (measure(closes) - measure(own.opens)) * sizes
        return np.asarray(np.bincount(own.path, parts, len(until)))

    def pool_used(self, until: Array) -> Array:
        """`[path]`, like `until`"""
        return self._totals(self._years_by, self.stretches.drains, until)

    def value(self, until: Array) -> Array:
        return self._totals(self._worth_by, self.stretches.amounts, until)

    def _so_far(
        self, measure: Callable[[Array], Array], sizes: Array, path: Indices, time: Array
    ) -> Array:
        """Totals at any number of moments on each path."""
        own = self.stretches
        if not own.path.size:
            return np.zeros(len(path))
        opening = measure(own.opens)
        before = np.append(0, np.cumsum((measure(own.closes) - opening) * sizes))
        first = np.searchsorted(own.path, path)
        last = np.searchsorted(in_order(own.path, own.opens), in_order(path, time)) - 1
        closes = np.clip(time, own.opens[last], own.closes[last])
        totals = before[last] - before[first] + (measure(closes) - opening[last]) * sizes[last]
        return np.where(last >= first, totals, 0)

    def pool_used_by(self, path: Indices, time: Array) -> Array:
        return self._so_far(self._years_by, self.stretches.drains, path, time)

    def value_by(self, path: Indices, time: Array) -> Array:
        return self._so_far(self._worth_by, self.stretches.amounts, path, time)

    def paid_by(self, path: Indices, time: Array) -> Array:
        """Not discounted."""
        return self._so_far(self.leg.due_by, self.stretches.amounts, path, time)


def _claim_starts(spells: Spells, states: Mask, first_start: float) -> Array:
    """When the unbroken stay in `states` that holds each spell began."""
    first = np.append(True, spells.path[1:] != spells.path[:-1])
    continues = np.append(False, states[spells.state[:-1]]) & ~first
    opening = np.maximum.accumulate(np.where(continues, 0, np.arange(len(first))))
    return np.where(first, first_start, spells.start)[opening]


def _served(spells: Spells, begun: Array, terms: ClaimTerms) -> Array:
    """The years that each spell's path spent in covered claims before the one that holds it."""
    first = np.searchsorted(spells.path, spells.path)
    since = np.where(first == np.arange(len(first)), begun, spells.start)
    years = (spells.end - since) * (terms.states[spells.state] & terms.covers(begun))
    before = np.cumsum(years) - years
    return np.asarray(np.maximum(before - before[first] - (since - begun), 0))
