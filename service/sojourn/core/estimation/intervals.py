"""The likelihood of moves between interviews, and its gradient in the log rates.

Arrays are `[state or transition, piece]`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.estimation.propagation import QUICK_CAP, Moves, one_generator, propagate

_SEGMENTS_AT_ONCE = 4_000
_FEW_SEGMENTS = 500  # so many or fewer make one chunk


@dataclass(frozen=True)
class Segments:
    """Stretches from one known state to the next, each a run of pieces with constant rates."""

    start: Indices
    """`[segment]`: the state."""
    first_piece: Indices
    count: Indices
    years: Array
    """`[piece]`"""
    possible: Mask
    """`[state, piece]`: the states that agree with what is seen at the piece's end."""
    exact: Mask
    """`[piece]`: whether it ends with an entry whose time is known."""

    @cached_property
    def chunks(self) -> list[tuple[Indices, list[Indices]]]:
        """Groups of segments, those with most pieces first. Each comes with its segments' first
        pieces, their second pieces, and so on."""
        order = np.lexsort((self.years[self.first_piece], -self.count))
        # The longest piece in a chunk sets its cost, so the last tenth go by themselves: they have
        # the fewest pieces, and among those the longest.
        set_apart = len(order) // 10 if len(order) > _FEW_SEGMENTS else 0
        bulk = len(order) - set_apart
        cuts = sorted({*range(0, bulk, _SEGMENTS_AT_ONCE), bulk} - {0, len(order)})
        chunks = []
        for chunk in np.split(order, cuts):
            depths = range(int(self.count[chunk[0]]))
            chunks.append(
                (chunk, [self.first_piece[chunk[self.count[chunk] > d]] + d for d in depths])
            )
        return chunks


def continuous(
    moves: Moves, segments: Segments, log_rates: Array, cap: float = QUICK_CAP
) -> tuple[Array, Array]:
    """Each segment's log likelihood, and its gradient `[transition, piece]`.

    An exactly timed entry to d contributes sum_s P[i, s] Q[s, d].
    """
    return forward_backward(moves, segments, log_rates, cap, None)


class Veil(NamedTuple):
    """How hidden states show themselves. `forward_backward` fills in the last two."""

    starts: Array
    """`[state, segment]`: the chance of starting in the state, and of being seen as one was."""
    chances: Array
    """`[state, piece]`: the chance, in each true state, of what is seen at the piece's end."""
    started_in: Array
    """`[state, segment]`: the chance of each true state at the start, given all that was seen."""
    ended_in: Array
    """`[state, piece]`: the same, at the piece's end."""


def forward_backward(
    moves: Moves, segments: Segments, log_rates: Array, cap: float, veil: Veil | None
) -> tuple[Array, Array]:
    """As `continuous`. The chances of the states are rescaled to add up to 1 at each piece."""
    likelihood = np.zeros(len(segments.start))
    gradient = np.zeros(log_rates.shape)
    entering = moves.change + moves.leaving
    agreeing: Any = np.ascontiguousarray(veil.chances if veil else segments.possible)
    log_rates = np.ascontiguousarray(log_rates)
    shared = one_generator(moves, log_rates, segments.years) if veil else None
    starts = np.ascontiguousarray(veil.starts) if veil else np.eye(moves.states)
    for chunk, depths in segments.chunks:
        # Unlike indexing, `take` keeps each row together in memory, which the arithmetic needs.
        here = starts.take(chunk if veil else segments.start[chunk], axis=1)
        tape = []
        for pieces in depths:
            years, exact = segments.years[pieces], segments.exact[pieces]
            agrees = agreeing.take(pieces, axis=1)
            wanted = np.exp(np.clip(log_rates.take(pieces, axis=1), -200, 200))
            rates = np.minimum(wanted, cap / years)
            if shared:
                end, backward = shared.propagate(here[:, : len(pieces)], pieces)
            else:
                end, backward = propagate(moves, here[:, : len(pieces)], rates * years)
            arriving = np.where(exact, entering @ (end[moves.origins] * rates), end)
            here = arriving * agrees
            scale = np.maximum(here.sum(axis=0), 1e-300)
            here /= scale
            likelihood[chunk[: len(pieces)]] += np.log(scale)
            tape.append((pieces, agrees, rates * (rates == wanted), rates, end, backward, scale))
            if veil:
                veil.ended_in[:, pieces] = here
        later = np.ones((moves.states, len(chunk)))
        for pieces, agrees, free_rates, rates, end, backward, scale in reversed(tape):
            if veil:
                veil.ended_in[:, pieces] *= later[:, : len(pieces)]
            seen = later[:, : len(pieces)] * agrees / scale
            exact = segments.exact[pieces]
            on_entry = seen[moves.targets] * exact
            later[:, : len(pieces)], in_events = backward(
                seen * ~exact + moves.leaving @ (on_entry * rates)
            )
            in_rates = in_events * segments.years[pieces] + on_entry * end[moves.origins]
            for row, own in zip(gradient, free_rates * in_rates, strict=True):
                row[pieces] = own
        if veil:
            veil.started_in[:, chunk] = veil.starts[:, chunk] * later
    return likelihood, gradient


def exactly_timed(moves: Moves, segments: Segments, log_rates: Array) -> tuple[Array, Array]:
    """As `continuous`, where every move is seen when it happens.

    A segment is then a stay in one state, which may end in a move to any state that is possible.
    """
    state = np.repeat(segments.start, segments.count)
    rates = np.exp(np.clip(log_rates, -200, 200)) * (moves.origins[:, None] == state)
    moved = ~segments.possible[state, np.arange(len(state))]
    made = rates * segments.possible[moves.targets] * moved
    density = np.where(moved, made.sum(axis=0), 1)
    logs = np.log(density) - rates.sum(axis=0) * segments.years
    return np.add.reduceat(logs, segments.first_piece), made / density - rates * segments.years


def logit_probabilities(moves: Moves, log_odds: Array) -> Array:
    """`[transition, piece]`, where the odds are against staying put."""
    odds = np.exp(np.clip(log_odds, -200, 200))
    return np.asarray(odds / (1 + moves.leaving @ odds)[moves.origins])


def logit(moves: Moves, segments: Segments, log_odds: Array) -> tuple[Array, Array]:
    """As `continuous`, for a multinomial logit on segments of one wave each."""
    at_risk = moves.origins[:, None] == segments.start
    made = at_risk & segments.possible[moves.targets]
    total = 1 + (np.exp(np.clip(log_odds, -200, 200)) * at_risk).sum(axis=0)
    return (log_odds * made).sum(axis=0) - np.log(total), made - at_risk * logit_probabilities(
        moves, log_odds
    )


def distinct_segments(segments: Segments, columns: Array) -> tuple[Segments, Array, Indices]:
    """One of each kind of segment, with its covariates, and the kind of every segment."""
    keys = np.vstack(
        [segments.start, segments.years.round(11), segments.exact, segments.possible, columns]
    )
    order = np.lexsort(keys)
    new = np.append(True, np.diff(keys[:, order]).any(axis=0))
    kept = order[new]
    kind = np.empty_like(order)
    kind[order] = np.cumsum(new) - 1
    distinct = Segments(
        segments.start[kept],
        np.arange(len(kept)),
        segments.count[kept],
        segments.years[kept],
        segments.possible[:, kept],
        segments.exact[kept],
    )
    return distinct, np.ascontiguousarray(columns[:, kept]), kind
