"""What one leg pays along one life's simulated paths."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.valuation.course import Course, Status
from sojourn.core.valuation.legs import Annuity, Leg, LumpSum, OnLapse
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
    def of(cls, life: Life, leg: LumpSum | OnLapse) -> "Entries":
        path, time = _lapses(life) if isinstance(leg, OnLapse) else _moves(life, leg)
        moment = leg.dates.covered_moment(time) if leg.on_dates else time
        first, last = leg.dates.running(moment, moment)
        paid_at = time if leg.on_dates else leg.dates.settlement(time, life.course.end)
        worth = leg.growth.at(moment) * life.course.discount(paid_at)[0]
        return cls._make(column[last >= first] for column in (path, time, worth))

    def value(self, until: Array) -> Array:
        worth = self.worth * (self.time <= until[self.path])
        return np.asarray(np.bincount(self.path, worth, len(until)))


def _lapses(life: Life) -> tuple[Indices, Array]:
    path = np.flatnonzero(life.paths.lapsed < np.inf)
    return path, life.paths.lapsed[path]


def _moves(life: Life, leg: LumpSum) -> tuple[Indices, Array]:
    spells = life.paths.in_force
    if leg in life.stepped:
        spells = seen_at(spells, event_grid(life.course, [leg]))
    paid = (leg.on_moves[spells.state, spells.following] != 0) & (spells.following >= 0)
    path, time = spells.path[paid], spells.end[paid]
    if leg.only_once is None:
        return path, time
    first = (np.diff(path, prepend=-1) != 0) & ~leg.only_once[life.status.state]
    return path[first], time[first]


class Stays:
    """An annuity, as the stretches in which it is paid, by path and then by time."""

    def __init__(self, life: Life, leg: Annuity, paid_up: bool = False):
        """Until the policy lapses, or if `paid_up`, from then on."""
        self.course, self.leg = life.course, leg
        spells = life.paths.spells if paid_up else life.paths.in_force
        course = life.course
        begun, amounts = spells.start, leg.per_year[spells.state]
        delay: Array | float = 0
        if terms := leg.claim_terms:
            begun = _claim_starts(spells, terms.states, course.start - life.status.duration)
            amounts = amounts * terms.covers(begun)
            if terms.lifetime_elimination:
                delay = terms.elimination_left(_served(spells, begun, terms) + life.status.served)
        opens, closes = leg.paid_stretch(spells.start, spells.end, begun + delay)
        if paid_up:
            opens = np.maximum(opens, life.paths.lapsed[spells.path])
        drains = leg.pool.drains[spells.state] if leg.pool else amounts
        paid = (amounts != 0) & (closes >= opens)
        self.path = spells.path
        self._stretches = np.stack([opens, closes, amounts, drains])
        self._take(paid)
        if leg.growth.from_claim:
            self._split_at_anniversaries(begun[paid])

        if leg.on_dates:
            dates = leg.dates.every(course.end)
            self._times = leg.dates.covered_moment(dates)
            worth = leg.growth.at(self._times) / leg.dates.frequency * course.discount(dates)[0]
        else:
            self._times = course.grid(_DISCOUNTS_A_YEAR)
            middles = (self._times[:-1] + self._times[1:]) / 2
            worth = leg.growth.at(middles) * course.discount(middles)[0] * np.diff(self._times)
        self._worth = np.append(0, np.cumsum(worth))

    @property
    def opens(self) -> Array:
        return np.asarray(self._stretches[0])

    @property
    def closes(self) -> Array:
        return np.asarray(self._stretches[1])

    def _take(self, rows: Mask | Indices) -> None:
        self.path, self._stretches = self.path[rows], self._stretches[:, rows]

    def _split_at_anniversaries(self, begun: Array) -> None:
        first = np.floor(self.opens - begun)
        last = np.floor(self.closes - begun)
        row = np.repeat(np.arange(len(begun)), (last - first + 1).astype(np.intp))
        year = first[row] + (np.arange(len(row)) - np.searchsorted(row, row)).astype(float)
        self._take(row)
        self._stretches[:2] = np.clip(self._stretches[:2], begun[row] + year, begun[row] + year + 1)
        self._stretches[2] *= self.leg.growth.in_claim(year)

    def among(self, paths: Mask) -> Self:
        some = copy(self)
        some._take(paths[self.path])
        return some

    def regrouped(self, path: Indices) -> Self:
        """With each stretch counted under another path."""
        other = copy(self)
        other.path = path
        return other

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
        closes = np.clip(until[self.path], self.opens, self.closes)
        parts = (measure(closes) - measure(self.opens)) * sizes
        return np.asarray(np.bincount(self.path, parts, len(until)))

    def pool_used(self, until: Array) -> Array:
        """`[path]`, like `until`"""
        return self._totals(self._years_by, self._stretches[3], until)

    def value(self, until: Array) -> Array:
        return self._totals(self._worth_by, self._stretches[2], until)

    def _so_far(
        self, measure: Callable[[Array], Array], sizes: Array, path: Indices, time: Array
    ) -> Array:
        """Totals at any number of moments on each path."""
        if not self.path.size:
            return np.zeros(len(path))
        opening = measure(self.opens)
        before = np.append(0, np.cumsum((measure(self.closes) - opening) * sizes))
        first = np.searchsorted(self.path, path)
        last = np.searchsorted(in_order(self.path, self.opens), in_order(path, time)) - 1
        closes = np.clip(time, self.opens[last], self.closes[last])
        totals = before[last] - before[first] + (measure(closes) - opening[last]) * sizes[last]
        return np.where(last >= first, totals, 0)

    def pool_used_by(self, path: Indices, time: Array) -> Array:
        return self._so_far(self._years_by, self._stretches[3], path, time)

    def value_by(self, path: Indices, time: Array) -> Array:
        return self._so_far(self._worth_by, self._stretches[2], path, time)

    def paid_by(self, path: Indices, time: Array) -> Array:
        """Not discounted."""
        return self._so_far(self.leg.due_by, self._stretches[2], path, time)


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
