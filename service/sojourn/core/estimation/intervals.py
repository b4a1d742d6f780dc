"""The likelihood of moves between interviews, and its gradient in the log rates.

exp(Q t) is applied to vectors by uniformisation: a Poisson mixture of powers of I + Q / rate. Every
term is positive, so tiny probabilities keep their precision, and no eigenvectors are needed.
Its cost grows with the rates, so very fast ones take a matrix exponential instead.
Arrays are `[state or transition, piece]`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.multistate.matrices import exponential, upper_blocks, with_row_sums

# The moves of one kind expected in one piece. A search is first held to the lower cap, which
# keeps it quick where a trial step runs away.
QUICK_CAP = 150.0
HIGHEST_CAP = 1e6
_SEGMENTS_AT_ONCE = 4_000


@dataclass(frozen=True)
class Moves:
    origins: Indices
    targets: Indices
    states: int

    @cached_property
    def leaving(self) -> Array:
        """`[state, transition]`"""
        return np.eye(self.states)[:, self.origins]

    @cached_property
    def change(self) -> Array:
        return np.eye(self.states)[:, self.targets] - self.leaving


Propagated = tuple[Array, Callable[[Array], tuple[Array, Array]]]


def propagate(moves: Moves, start: Array, events: Array) -> Propagated:
    """start exp(Q t), where `events` are the rates times t.

    Also gives the function from a gradient in the result to those in `start` and in `events`.
    """
    fast = (events > 1.001 * QUICK_CAP).any(axis=0)  # a capped rate times t is only about the cap
    if not fast.any():
        return _uniformised(moves, start, events)
    end, parts = np.empty(start.shape), []
    for chosen, method in ((~fast, _uniformised), (fast, _exponentiated)):
        end[:, chosen], own_backward = method(moves, start[:, chosen], events[:, chosen])
        parts.append((chosen, own_backward))

    def backward(gradient: Array) -> tuple[Array, Array]:
        in_start, in_events = np.empty(start.shape), np.empty(events.shape)
        for chosen, own_backward in parts:
            in_start[:, chosen], in_events[:, chosen] = own_backward(gradient[:, chosen])
        return in_start, in_events

    return end, backward


def _exponentiated(moves: Moves, start: Array, events: Array) -> Propagated:
    size = moves.states
    between = np.zeros((start.shape[1], size, size))
    between[:, moves.origins, moves.targets] = events.T
    generators = with_row_sums(between, 0)
    probabilities = exponential(generators)

    def backward(gradient: Array) -> tuple[Array, Array]:
        # The slope in each entry of Q is a corner of a larger exponential (Van Loan 1978).
        scale = np.maximum(np.abs(gradient).max(axis=0), 1e-300)
        pairs = start.T[:, :, None] * (gradient / scale).T[:, None]
        turned = generators.swapaxes(1, 2)
        slopes = exponential(upper_blocks(turned, pairs, turned))[:, :size, size:]
        in_events = (
            slopes[:, moves.origins, moves.targets] - slopes[:, moves.origins, moves.origins]
        )
        return np.einsum("pij,jp->ip", probabilities, gradient), in_events.T * scale

    return np.einsum("ip,pij->jp", start, probabilities), backward


def _uniformised(moves: Moves, start: Array, events: Array) -> Propagated:
    pace = max(float((moves.leaving @ events).max(initial=0)), 1e-3)
    chances, weights = np.ascontiguousarray(events / pace), [np.exp(-pace)]
    while len(weights) < pace + moves.states or weights[-1] > 1e-15:
        weights.append(weights[-1] * pace / len(weights))
    sources, power = [], np.ascontiguousarray(start)
    end = weights[0] * power
    for weight in weights[1:]:
        sources.append(power.take(moves.origins, axis=0))
        power = power + moves.change @ (sources[-1] * chances)
        end += weight * power

    def backward(gradient: Array) -> tuple[Array, Array]:
        gradient = np.ascontiguousarray(gradient)
        later, in_chances = weights[-1] * gradient, np.zeros_like(chances)
        for source, weight in zip(reversed(sources), reversed(weights[:-1]), strict=True):
            gains = moves.change.T @ later
            in_chances += source * gains
            later = later + moves.leaving @ (gains * chances) + weight * gradient
        return later, in_chances / pace

    return end, backward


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
        """Segments of like length, longest first, and their pieces at each depth."""
        order = np.lexsort((self.years[self.first_piece], -self.count))
        # The longest stretch in a chunk sets its cost, so the few longest go by themselves.
        bulk = len(order) - len(order) // 10 * (len(order) > 500)
        chunks = []
        for chunk in np.split(
            order, sorted({*range(0, bulk, _SEGMENTS_AT_ONCE), bulk} - {0, len(order)})
        ):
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
    likelihood, gradient = np.zeros(len(segments.start)), np.zeros(log_rates.shape)
    entering = moves.change + moves.leaving
    for chunk, depths in segments.chunks:
        here, tape = np.eye(moves.states)[:, segments.start[chunk]], []
        for pieces in depths:
            years, exact = segments.years[pieces], segments.exact[pieces]
            wanted = np.exp(np.clip(log_rates[:, pieces], -200, 200))
            rates = np.minimum(wanted, cap / years)
            end, backward = propagate(moves, here[:, : len(pieces)], rates * years)
            here = (
                np.where(exact, entering @ (end[moves.origins] * rates), end)
                * segments.possible[:, pieces]
            )
            scale = np.maximum(here.sum(axis=0), 1e-300)
            here /= scale
            likelihood[chunk[: len(pieces)]] += np.log(scale)
            tape.append((pieces, rates * (rates == wanted), rates, end, backward, scale))
        later = np.ones((moves.states, len(chunk)))
        for pieces, free_rates, rates, end, backward, scale in reversed(tape):
            seen, exact = (
                later[:, : len(pieces)] * segments.possible[:, pieces] / scale,
                segments.exact[pieces],
            )
            on_entry = seen[moves.targets] * exact
            later[:, : len(pieces)], in_events = backward(
                seen * ~exact + moves.leaving @ (on_entry * rates)
            )
            gradient[:, pieces] = free_rates * (
                in_events * segments.years[pieces] + on_entry * end[moves.origins]
            )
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
