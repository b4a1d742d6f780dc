"""A lifetime pool along simulated paths, for one life or for lives that share it."""

from collections.abc import Sequence

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Indices
from sojourn.core.valuation.path_payments import Life, Stays, in_order
from sojourn.core.valuation.terms import SAME_DATE, Pool, on_months

_OUTSIDE = 10 * SAME_DATE  # so that the search for a pool's end takes in the first and last date
_HALVINGS = 36  # of that search, which then ends within a tenth of a second


class PathPool:
    """Each path is cut where its pool is refilled. Each of these fillings is then spent by itself,
    as the one pool of a path is."""

    def __init__(self, pool: Pool, lives: Sequence[Life], streams: Sequence[Stays]):
        self._pool = pool
        self._streams = streams
        self._paths = len(lives[0].paths.lapsed)
        self._refills = in_order(np.empty(0, dtype=np.intp), np.empty(0))
        if pool.refills:
            claims = [stream.leg.claim.states for stream in streams]
            self._refills = in_order(*pool.refills.on_paths(lives, claims))
        firsts = in_order(np.arange(self._paths), np.array(-np.inf))
        starts = np.sort(np.append(firsts, self._refills))
        self._path = starts.real.astype(np.intp)
        self._start = starts.imag
        left = pool.left(sum(life.status.pool_used for life in lives))
        self._opening = np.where(self._start > -np.inf, pool.years, left)
        ends = np.append(self._start[1:], -np.inf)
        self._current = (ends == -np.inf) | (ends > lives[0].course.start)

    def values(self, until: Array) -> tuple[Array, Array]:
        """Each path's value up to a time, and when its pool is first spent."""
        streams = []
        for own in self._streams:
            path, opens, *_ = own.stretches
            refills = np.searchsorted(self._refills, in_order(path, opens), side="right")
            streams.append(own.regrouped(path + refills))
        values, spent = within_pool(streams, self._opening, until[self._path])
        first_spent = np.full(self._paths, np.inf)
        np.minimum.at(first_spent, self._path[self._current], spent[self._current])
        if self._pool.ends_policy:
            values = values * (self._start < first_spent[self._path])
        return np.asarray(np.bincount(self._path, values, self._paths)), first_spent

    def left(self, path: Indices, time: Array) -> Array:
        """The years that are left at these moments."""
        filling = path + np.searchsorted(self._refills, in_order(path, time))
        used = sum(
            own.pool_used_by(path, time) - own.pool_used_by(path, self._start[filling])
            for own in self._streams
        )
        return np.asarray(np.maximum(self._opening[filling] - used, 0))


def within_pool(streams: Sequence[Stays], left: Array, until: Array) -> tuple[Array, Array]:
    """Each path's value, and when what it has `left` is spent, found by bisection on time."""

    def used(until: Array) -> Array:
        return np.asarray(np.sum([stream.pool_used(until) for stream in streams], axis=0))

    def value(until: Array) -> Array:
        return np.asarray(np.sum([stream.value(until) for stream in streams], axis=0))

    values = value(until)
    spent = used(until) >= left - INSTANT
    own = np.cumsum(spent) - 1
    streams = [stream.among(spent) for stream in streams]
    streams = [stream.regrouped(own[stream.stretches.path]) for stream in streams]
    left = left[spent]
    low = np.full(len(left), streams[0].course.start - _OUTSIDE)
    high = np.full(len(left), max(stream.course.end for stream in streams) + _OUTSIDE)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        enough = used(middle) >= left - INSTANT
        low = np.where(enough, low, middle)
        high = np.where(enough, middle, high)
    last_part = Pool.share_met(left - used(low), used(high) - used(low))
    values[spent] = value(low) + last_part * (value(high) - value(low))
    when = np.full(len(spent), np.inf)
    when[spent] = on_months(high) if streams[0].leg.on_dates else high
    return values, when
