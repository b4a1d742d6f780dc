"""Simulating individual lives in continuous time."""

from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Indices, NumericalError, interval_of
from sojourn.core.valuation.course import Course, Status

_MOST_MOVES = 2_000


class Spells(NamedTuple):
    """Stays in living states, by path and then by time."""

    path: Indices
    state: Indices
    start: Array
    end: Array
    following: Indices
    """The state entered at the end, or -1 if the policy ended or nothing but a rate changed."""


class Paths(NamedTuple):
    spells: Spells
    lapsed: Array
    """`[path]`: when the policy did, or else infinity."""

    @property
    def in_force(self) -> Spells:
        kept = self.spells.start < self.lapsed[self.spells.path]
        return self.spells if kept.all() else Spells._make(column[kept] for column in self.spells)


def simulate(
    course: Course,
    status: Status,
    paths: int,
    generator: np.random.Generator,
    most_spells: int,
    after_lapse: bool,
) -> Paths:
    """For the first basis in `course`. Rates are held for a month at most; times are exact.

    Lives are followed `after_lapse` only if they keep a benefit.
    """
    edges = course.grid(12, course.jumps, course.jumps_in_rows)
    rates = course.rates((edges[:-1] + edges[1:]) / 2).whole()[0]
    living, states = rates.shape[-2:]
    choices = np.cumsum(rates * (1 - np.eye(living, states)), axis=-1)
    hazards = np.cumsum(choices[..., -1] * np.diff(edges)[:, None, None], axis=0)
    hazards = np.concatenate([np.zeros_like(hazards[:1]), hazards])
    band_ends = np.append(course.bands[1:], np.inf)

    path = np.arange(paths)
    state = np.full(paths, status.state)
    time = np.full(paths, course.start)
    clock = np.full(paths, course.start - status.duration)
    found: list[Spells] = []
    lapsed = np.full(paths, np.inf)
    while path.size:
        most_spells -= path.size
        if most_spells < 0 or len(found) > _MOST_MOVES + len(course.bands):
            raise NumericalError("the paths hold too many moves to keep: simulate fewer")
        timed = course.clocks[state] >= 0
        by_duration = interval_of(course.bands, time - clock) * timed
        band = by_duration + interval_of(course.onsets, clock) * timed * len(course.bands)
        move = np.empty(path.size)
        waits = generator.standard_exponential(path.size)
        for row in np.unique(band * living + state).tolist():
            here = band * living + state == row
            hazard = hazards[:, row // living, row % living]
            reached = np.interp(time[here], edges, hazard) + waits[here]
            move[here] = np.interp(reached, hazard, edges, right=np.inf)
        lapse_waits = generator.standard_exponential(path.size)
        lapsing = course.lapse.next_after(state, time, lapse_waits, course.end)
        lapsing[lapsed[path] < np.inf] = np.inf
        next_band = np.where(timed, clock + band_ends[by_duration], np.inf)
        end = np.minimum(np.minimum(move, lapsing), np.minimum(next_band, course.end))

        moved = move == end
        lapses = lapsing == end
        lapsed[path[lapses]] = end[lapses]
        options = choices[interval_of(edges[:-1], end - 2 * INSTANT), band, state]
        following = (options < generator.random((path.size, 1)) * options[:, -1:]).sum(axis=-1)
        found.append(Spells(path, state, time, end, np.where(moved, following, -1)))
        following = np.where(moved, following, state)
        going = (following < living) & (end < course.end) & (after_lapse | ~lapses)
        restarts = course.clocks[following[going]] != course.clocks[state[going]]
        path, state, time = path[going], following[going], end[going]
        clock = np.where(restarts, time, clock[going])
    return Paths(_in_order(found), lapsed)


def simulate_steps(
    course: Course,
    status: Status,
    edges: Array,
    probabilities: Array,
    paths: int,
    generator: np.random.Generator,
) -> Paths:
    """From a table's own P `[step, living, state]`: at most one move in a step, at any moment."""
    living = probabilities.shape[-2]
    renewing = course.lapse.renewing(edges)[0]
    path = np.arange(paths)
    state = np.full(paths, status.state)
    since = np.full(paths, course.start)
    lapsed = np.full(paths, np.inf)
    found: list[Spells] = []
    for step, choices in enumerate(np.cumsum(probabilities, axis=-1)):
        pick, moment, lapse = generator.random((3, path.size))
        following = (choices[state] < pick[:, None] * choices[state, -1:]).sum(axis=-1)
        moved = following != state
        when = edges[step] + moment * (edges[step + 1] - edges[step])
        found.append(Spells(path[moved], state[moved], since[moved], when[moved], following[moved]))
        alive = following < living
        path, state, since = path[alive], following[alive], np.where(moved, when, since)[alive]
        lapses = lapse[alive] >= renewing[step, state]
        lapsed[path[lapses]] = edges[step + 1]
        ending = lapses | (step == len(probabilities) - 1)
        end = np.full(ending.sum(), edges[step + 1])
        no_move = np.full(ending.sum(), -1)
        found.append(Spells(path[ending], state[ending], since[ending], end, no_move))
        path, state, since = path[~ending], state[~ending], since[~ending]
    return Paths(_in_order(found), lapsed)


def seen_at(spells: Spells, edges: Array) -> Spells:
    """The moves that show from one edge to the next: a step's moves count as one, from the state
    before the first to that after the last. Only each stay's end and following state are kept."""
    moves = Spells._make(column[spells.following >= 0] for column in spells)
    step = moves.path * len(edges) + np.searchsorted(edges, moves.end)
    first = np.diff(step, prepend=-1) != 0
    last = np.roll(first, -1)
    end = moves.end[last]
    return Spells(moves.path[last], moves.state[first], end, end, moves.following[last])


def _in_order(found: list[Spells]) -> Spells:
    spells = Spells._make(np.concatenate(column) for column in zip(*found, strict=True))
    order = np.argsort(spells.path, kind="stable")
    return Spells._make(column[order] for column in spells)
