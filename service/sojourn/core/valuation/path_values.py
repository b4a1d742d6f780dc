"""What a contract pays along simulated paths, for one life or for lives that share its pools."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Mask
from sojourn.core.valuation.course import Course, Status
from sojourn.core.valuation.paths import Spells, seen_at
from sojourn.core.valuation.terms import SAME_DATE, Annuity, Leg, LumpSum, Pool, on_months
from sojourn.core.valuation.thiele import event_grid

_OUTSIDE = 10 * SAME_DATE  # so that the search for a pool's end takes in the first and last date
_HALVINGS = 36  # of that search, which then ends within a tenth of a second
_DISCOUNTS_A_YEAR = 48  # between which a continuous payment's value is interpolated


class Life(NamedTuple):
    course: Course
    status: Status
    spells: Spells
    legs: Sequence[Leg]
    """The same contract for each life, in the order of that life's states."""
    care: Mask
    """`[living]`: the states that count as care."""
    stepped: Sequence[Leg]
    """The legs that see only the states at a table's own ages."""


class PathValues(NamedTuple):
    values: Array
    """`[path, leg]`: present values."""
    years_in_care: Array
    exhausted: Mask
    """Whether any pool was spent."""


def path_values(lives: Sequence[Life], paths: int) -> PathValues:
    legs = lives[0].legs
    streams = [
        [_stream(life, life.legs[index], paths) for life in lives] for index in range(len(legs))
    ]
    never = np.full(paths, np.inf)
    pools = {index: leg.pool for index, leg in enumerate(legs) if leg.pool}
    values, exhausted, ended = np.empty((paths, len(legs))), np.zeros(paths, dtype=bool), never
    for index, pool in pools.items():
        left = float(pool.left(sum(life.status.pool_used for life in lives)))
        annuities = [stream for stream in streams[index] if isinstance(stream, _Stays)]
        values[:, index], spent = _within_pool(annuities, left, paths)
        exhausted |= np.isfinite(spent)
        ended = spent if pool.ends_policy else ended
    for index in set(range(len(legs))) - pools.keys():
        values[:, index] = sum(stream.value(ended) for stream in streams[index])
    in_care = np.zeros(paths)
    for life in lives:
        path, state, start, end, _ = life.spells
        years = np.maximum(np.minimum(end, ended[path]) - start, 0) * life.care[state]
        in_care += np.bincount(path, years, paths)
    return PathValues(values, in_care, exhausted)


def _within_pool(streams: Sequence["_Stays"], left: float, paths: int) -> tuple[Array, Array]:
    """Each path's value, and when its pool is spent, found by bisection on time."""

    def used(until: Array) -> Array:
        return np.asarray(np.sum([stream.pool_used(until) for stream in streams], axis=0))

    def value(until: Array) -> Array:
        return np.asarray(np.sum([stream.value(until) for stream in streams], axis=0))

    never = np.full(paths, np.inf)
    values, spent = value(never), used(never) >= left - INSTANT
    for stream in streams:
        stream.keep(spent)
    low = np.full(paths, streams[0].course.start - _OUTSIDE)
    high = np.full(paths, max(stream.course.end for stream in streams) + _OUTSIDE)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        enough = used(middle) >= left - INSTANT
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    last_part = Pool.share_met(left - used(low), used(high) - used(low))
    capped = value(low) + last_part * (value(high) - value(low))
    if streams[0].leg.on_dates:
        high = on_months(high)
    return np.where(spent, capped, values), np.where(spent, high, np.inf)


def _stream(life: Life, leg: Leg, paths: int) -> "_Entries | _Stays":
    return _Entries(life, leg, paths) if isinstance(leg, LumpSum) else _Stays(life, leg, paths)


class _Entries:
    """A lump sum along one life's paths, as the moves on which it is paid."""

    def __init__(self, life: Life, leg: LumpSum, paths: int):
        course, spells = life.course, life.spells
        if leg in life.stepped:
            spells = seen_at(spells, event_grid(course, [leg]))
        first, last = leg.dates.running(spells.end, spells.end)
        amounts = leg.on_moves[spells.state, spells.following] * (spells.following >= 0)
        paid = (amounts != 0) & (last >= first)
        self._paths, self._path, self._time = paths, spells.path[paid], spells.end[paid]
        discount = course.discount(leg.dates.settlement(self._time, course.end))[0]
        self._worth = amounts[paid] * leg.growth.at(self._time) * discount

    def value(self, until: Array) -> Array:
        worth = self._worth * (self._time <= until[self._path])
        return np.asarray(np.bincount(self._path, worth, self._paths))


class _Stays:
    """An annuity along one life's paths, as the stretches in which it is paid."""

    def __init__(self, life: Life, leg: Annuity, paths: int):
        self.course, self.leg, self._paths = life.course, leg, paths
        spells, course, terms = life.spells, life.course, leg.claim_terms
        begun, amounts = spells.start, leg.per_year[spells.state]
        if terms:
            begun = _claim_starts(spells, terms.states, course.start - life.status.duration)
            amounts = amounts * terms.covers(begun)
        opens, closes = leg.paid_stretch(spells.start, spells.end, begun)
        drains = leg.pool.drains[spells.state] if leg.pool else amounts
        self._path, self._stretches = spells.path, np.stack([opens, closes, amounts, drains])
        self._take((amounts != 0) & (closes >= opens))

        if leg.on_dates:
            dates = leg.dates.every(course.end)
            self._times = leg.dates.covered_moment(dates)
            worth = leg.growth.at(self._times) / leg.dates.frequency * course.discount(dates)[0]
        else:
            self._times = course.grid(_DISCOUNTS_A_YEAR)
            middles = (self._times[:-1] + self._times[1:]) / 2
            worth = leg.growth.at(middles) * course.discount(middles)[0] * np.diff(self._times)
        self._worth = np.append(0, np.cumsum(worth))

    def _take(self, rows: Mask) -> None:
        self._path, self._stretches = self._path[rows], self._stretches[:, rows]

    def keep(self, paths: Mask) -> None:
        self._take(paths[self._path])

    def _until(self, until: Array) -> Array:
        """`[2, stretch]`: when each opens and closes."""
        opens, closes = self._stretches[:2]
        return np.stack([opens, np.clip(until[self._path], opens, closes)])

    def pool_used(self, until: Array) -> Array:
        ends = self._until(until)
        if self.leg.on_dates:
            ends = np.searchsorted(self._times, ends) / self.leg.dates.frequency
        used = (ends[1] - ends[0]) * self._stretches[3]
        return np.asarray(np.bincount(self._path, used, self._paths))

    def value(self, until: Array) -> Array:
        ends = self._until(until)
        if self.leg.on_dates:
            so_far = self._worth[np.searchsorted(self._times, ends)]
        else:
            so_far = np.interp(ends, self._times, self._worth)
        worth = (so_far[1] - so_far[0]) * self._stretches[2]
        return np.asarray(np.bincount(self._path, worth, self._paths))


def _claim_starts(spells: Spells, states: Mask, first_start: float) -> Array:
    """When the unbroken stay in `states` that holds each spell began."""
    first = np.append(True, spells.path[1:] != spells.path[:-1])
    continues = np.append(False, states[spells.state[:-1]]) & ~first
    opening = np.maximum.accumulate(np.where(continues, 0, np.arange(len(first))))
    return np.where(first, first_start, spells.start)[opening]
