"""What a contract pays along simulated paths, for one life or for lives that share its pools."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Mask, ratio, time_grid
from sojourn.core.valuation.markov import event_grid
from sojourn.core.valuation.paths import Spells, seen_at
from sojourn.core.valuation.terms import Course, Leg, Status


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
        [_Stream(life, life.legs[index], paths) for life in lives] for index in range(len(legs))
    ]
    never = np.full(paths, np.inf)
    pools = {index: leg.gate.pool for index, leg in enumerate(legs) if leg.gate and leg.gate.pool}
    values, exhausted, ended = np.empty((paths, len(legs))), np.zeros(paths, dtype=bool), never
    for index, pool in pools.items():
        left = max(pool.years - sum(life.status.pool_used for life in lives), 0)
        values[:, index], spent = _within_pool(streams[index], left, paths)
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


def _within_pool(streams: Sequence["_Stream"], left: float, paths: int) -> tuple[Array, Array]:
    """Each path's value, and when its pool is spent, found by bisection on time."""

    def used(until: Array) -> Array:
        return np.asarray(np.sum([stream.pool_used(until) for stream in streams], axis=0))

    def value(until: Array) -> Array:
        return np.asarray(np.sum([stream.value(until) for stream in streams], axis=0))

    never = np.full(paths, np.inf)
    values, spent = value(never), used(never) >= left - INSTANT
    for stream in streams:
        stream.keep(spent)
    low = np.full(paths, streams[0].course.start - 1e-6)
    high = np.full(paths, max(stream.course.end for stream in streams) + 1e-6)
    for _ in range(36):
        middle = (low + high) / 2
        enough = used(middle) >= left - INSTANT
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    last_part = np.clip(ratio(left - used(low), used(high) - used(low), 0), 0, 1)
    capped = value(low) + last_part * (value(high) - value(low))
    if streams[0].leg.on_dates:
        high = np.rint(high * 12) / 12
    return np.where(spent, capped, values), np.where(spent, high, np.inf)


class _Stream:
    """One leg along one life's paths, as the intervals in which it pays."""

    def __init__(self, life: Life, leg: Leg, paths: int):
        self.course, self.leg, self._paths = life.course, leg, paths
        spells = life.spells
        if leg.is_lump and leg in life.stepped:
            spells = seen_at(spells, event_grid(life.course, [leg]))
        opens, closes = spells.start, spells.end
        weights = leg.in_states[spells.state]
        if leg.is_lump:
            opens = closes
            weights = leg.on_moves[spells.state, spells.following] * (spells.following >= 0)
        elif gate := leg.gate:
            begun = _claim_starts(spells, gate.states, life.course.start - life.status.duration)
            opens = np.maximum(opens, begun + gate.elimination)
            closes = np.minimum(closes, begun + gate.elimination + gate.cap)
            weights = weights * ((begun >= gate.waiting - INSTANT) | (gate.waiting == 0))
        opens, closes = np.maximum(opens, leg.start), np.minimum(closes, leg.end)
        pool = leg.gate.pool if leg.gate else None
        drains = pool.drains[spells.state] if pool else weights
        self._path, self._intervals = spells.path, np.stack([opens, closes, weights, drains])
        self._take((weights != 0) & (closes >= opens))

        end = life.course.end
        if leg.on_dates:
            self._times: Array = np.arange(int(end * leg.frequency + 1e-6) + 1) / leg.frequency
            sizes = leg.grown(self._times - 1e-6 * (leg.timing == "arrears")) / leg.frequency
            worth = sizes * life.course.discount(self._times)[0]
        else:
            self._times = time_grid(life.course.start, end, np.arange(end * 48 + 1) / 48)
            middles = (self._times[:-1] + self._times[1:]) / 2
            worth = leg.grown(middles) * life.course.discount(middles)[0] * np.diff(self._times)
        self._worth = np.append(0, np.cumsum(worth))

    def _take(self, rows: Mask) -> None:
        self._path, self._intervals = self._path[rows], self._intervals[:, rows]

    def keep(self, paths: Mask) -> None:
        self._take(paths[self._path])

    def _dates_before(self, times: Array) -> np.ndarray:
        side = 1e-7 if self.leg.timing == "arrears" else -1e-7
        return np.searchsorted(self._times, times + side)

    def _until(self, until: Array) -> tuple[Array, Array]:
        opens, closes = self._intervals[:2]
        return opens, np.clip(until[self._path], opens, closes)

    def pool_used(self, until: Array) -> Array:
        opens, closes = self._until(until)
        years = closes - opens
        if self.leg.on_dates:
            years = (self._dates_before(closes) - self._dates_before(opens)) / self.leg.frequency
        return np.asarray(np.bincount(self._path, years * self._intervals[3], self._paths))

    def value(self, until: Array) -> Array:
        leg, (opens, closes) = self.leg, self._until(until)
        if leg.is_lump:
            when = opens
            if leg.timing == "arrears":
                when = np.ceil(opens * leg.frequency) / leg.frequency
                when = np.minimum(when, min(leg.end, self.course.end))
            worth = leg.grown(opens) * self.course.discount(when)[0] * (opens <= until[self._path])
        elif leg.on_dates:
            worth = self._worth[self._dates_before(closes)] - self._worth[self._dates_before(opens)]
        else:
            worth = np.subtract(*np.interp([closes, opens], self._times, self._worth))
        return np.asarray(np.bincount(self._path, worth * self._intervals[2], self._paths))


def _claim_starts(spells: Spells, states: Mask, first_start: float) -> Array:
    """When the unbroken stay in `states` that holds each spell began."""
    first = np.append(True, spells.path[1:] != spells.path[:-1])
    continues = np.append(False, states[spells.state[:-1]]) & ~first
    opening = np.maximum.accumulate(np.where(continues, 0, np.arange(len(first))))
    return np.where(first, first_start, spells.start)[opening]
