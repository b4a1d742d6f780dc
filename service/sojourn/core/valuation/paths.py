"""Simulating individual lives in continuous time."""

from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import INSTANT, Array, Indices, NumericalError, interval_of
from sojourn.core.valuation.course import Course, Status

_MOST_MOVES = 2_000


class Spells(NamedTuple):
    """Stays in living states while the policy is in force, by path and then by time."""

    path: Indices
    state: Indices
    start: Array
    end: Array
    following: Indices
    """The state entered at the end, or -1 if the policy ended or nothing but a rate changed."""


def simulate(
    course: Course, status: Status, paths: int, generator: np.random.Generator, most_spells: int
) -> Spells:
    """For the first basis in `course`. Rates are held for a month at most; times are exact."""
    edges = course.grid(12, course.jumps, course.jumps_in_rows)
    rates = course.rates((edges[:-1] + edges[1:]) / 2).whole()[0]
    living, states = rates.shape[-2:]
    choices = np.cumsum(rates * (1 - np.eye(living, states)), axis=-1)
    hazards = np.cumsum(choices[..., -1] * np.diff(edges)[:, None, None], axis=0)
    hazards = np.concatenate([np.zeros_like(hazards[:1]), hazards])
    band_ends = np.append(course.bands[1:], np.inf)

    path, state = np.arange(paths), np.full(paths, status.state)
    time, clock = np.full(paths, course.start), np.full(paths, course.start - status.duration)
    found: list[Spells] = []
    while path.size:
        most_spells -= path.size
        if most_spells < 0 or len(found) > _MOST_MOVES + len(course.bands):
            raise NumericalError("the paths hold too many moves to keep: simulate fewer")
        timed = course.clocks[state] >= 0
        band = interval_of(course.bands, time - clock) * timed
        move, waits = np.empty(path.size), generator.standard_exponential(path.size)
        for row in np.unique(band * living + state).tolist():
            here, hazard = band * living + state == row, hazards[:, row // living, row % living]
            reached = np.interp(time[here], edges, hazard) + waits[here]
            move[here] = np.interp(reached, hazard, edges, right=np.inf)
        lapse_waits = generator.standard_exponential(path.size)
        leaving = np.minimum(
            course.lapse.next_after(state, time, lapse_waits, course.end), course.end
        )
        end = np.minimum(
            np.minimum(move, leaving), np.where(timed, clock + band_ends[band], np.inf)
        )

        moved = move == end
        options = choices[interval_of(edges[:-1], end - 2 * INSTANT), band, state]
        following = (options < generator.random((path.size, 1)) * options[:, -1:]).sum(axis=-1)
        found.append(Spells(path, state, time, end, np.where(moved, following, -1)))
        following = np.where(moved, following, state)
        going = (following < living) & (end < leaving)
        restarts = course.clocks[following[going]] != course.clocks[state[going]]
        path, state, time = path[going], following[going], end[going]
        clock = np.where(restarts, time, clock[going])
    return _in_order(found)


def simulate_steps(
    course: Course,
    status: Status,
    edges: Array,
    probabilities: Array,
    paths: int,
    generator: np.random.Generator,
) -> Spells:
    """From a table's own P `[step, living, state]`: at most one move in a step, at any moment."""
    living, renewing = probabilities.shape[-2], course.lapse.renewing(edges)[0]
    path, state = np.arange(paths), np.full(paths, status.state)
    since = np.full(paths, course.start)
    found: list[Spells] = []
    for step, choices in enumerate(np.cumsum(probabilities, axis=-1)):
        pick, moment, lapse = generator.random((3, path.size))
        following = (choices[state] < pick[:, None] * choices[state, -1:]).sum(axis=-1)
        moved, when = following != state, edges[step] + moment * (edges[step + 1] - edges[step])
        found.append(Spells(path[moved], state[moved], since[moved], when[moved], following[moved]))
        alive = following < living
        path, state, since = path[alive], following[alive], np.where(moved, when, since)[alive]
        ending = (lapse[alive] >= renewing[step, state]) | (step == len(probabilities) - 1)
        end, no_move = np.full(ending.sum(), edges[step + 1]), np.full(ending.sum(), -1)
        found.append(Spells(path[ending], state[ending], since[ending], end, no_move))
        path, state, since = path[~ending], state[~ending], since[~ending]
    return _in_order(found)


def seen_at(spells: Spells, edges: Array) -> Spells:
    """The moves that show from one edge to the next: a step's moves count as one, from the state
    before the first to that after the last. Only each stay's end and following state are kept."""
    moves = Spells._make(column[spells.following >= 0] for column in spells)
    step = moves.path * len(edges) + np.searchsorted(edges, moves.end)
    first = np.diff(step, prepend=-1) != 0
    last = np.roll(first, -1)
    return Spells(
        moves.path[last],
        moves.state[first],
        moves.end[last],
        moves.end[last],
        moves.following[last],
    )


def _in_order(found: list[Spells]) -> Spells:
    spells = Spells._make(np.concatenate(column) for column in zip(*found, strict=True))
    order = np.argsort(spells.path, kind="stable")
    return Spells._make(column[order] for column in spells)
