"""Moving the chances of the states over a time, and the gradient of that in the rates.

exp(Q t) is applied to vectors by uniformisation: a Poisson mixture of powers of I + Q / rate. Every
term is positive, so tiny probabilities keep their precision, and no eigenvectors are needed.
Its cost grows with the rates, so very fast ones take a matrix exponential instead.
Arrays are `[state or transition, piece]`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.core.arrays import Array, Indices
from sojourn.core.multistate.matrices import exponential, upper_blocks, with_row_sums

# The moves of one kind expected in one piece. A search is first held to the lower cap, which
# keeps it quick where a trial step runs away.
QUICK_CAP = 150.0
HIGHEST_CAP = 1e6
_MOST_SLOPES = 20_000_000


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
    end = np.empty(start.shape)
    parts = []
    for chosen, method in ((~fast, _uniformised), (fast, _exponentiated)):
        end[:, chosen], own_backward = method(moves, start[:, chosen], events[:, chosen])
        parts.append((chosen, own_backward))

    def backward(gradient: Array) -> tuple[Array, Array]:
        in_start = np.empty(start.shape)
        in_events = np.empty(events.shape)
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


def _poisson_weights(mean: float, states: int) -> list[float]:
    """Until the rest is negligible, and far enough for a path through every state."""
    weights = [np.exp(-mean)]
    while len(weights) < mean + states or weights[-1] > 1e-15:
        weights.append(weights[-1] * mean / len(weights))
    return weights


def _uniformised(moves: Moves, start: Array, events: Array) -> Propagated:
    pace = max(float((moves.leaving @ events).max(initial=0)), 1e-3)
    chances = np.ascontiguousarray(events / pace)
    weights = _poisson_weights(pace, moves.states)
    sources = []
    power = start.copy()
    end = weights[0] * power
    for weight in weights[1:]:
        sources.append(power.take(moves.origins, axis=0, mode="clip"))
        power += moves.change @ (sources[-1] * chances)
        end += weight * power

    def backward(gradient: Array) -> tuple[Array, Array]:
        gradient = np.ascontiguousarray(gradient)
        later = weights[-1] * gradient
        in_chances = np.zeros_like(chances)
        for source, weight in zip(reversed(sources), reversed(weights[:-1]), strict=True):
            gains = moves.change.T @ later
            in_chances += source * gains
            gains *= chances
            later += moves.leaving @ gains
            later += weight * gradient
        return later, in_chances / pace

    return end, backward


class OneGenerator:
    """`propagate` for pieces that all have the same rates. The powers of I + Q / pace, and their
    slopes, then serve every piece, and only the Poisson weights differ."""

    def __init__(self, moves: Moves, rates: Array, years: Array):
        size = moves.states
        pace = max(float((moves.leaving @ rates).max()), 1e-3)
        count = len(_poisson_weights(pace * float(years.max()), size))
        factors = pace * years / np.maximum(np.arange(count), 1)[:, None]
        factors[0] = np.exp(-pace * years)
        units = moves.leaving.T[:, :, None] * moves.change.T[:, None] / pace
        step = np.eye(size) + np.tensordot(rates, units, 1)
        # The first of each set is the power itself, and the rest its slopes in the rates.
        powers = np.zeros((count, 1 + len(rates), size, size))
        powers[0, 0] = np.eye(size)
        for number in range(1, count):
            powers[number] = powers[number - 1] @ step
            powers[number, 1:] += powers[number - 1, 0] @ units
        self._sums = np.tensordot(np.cumprod(factors, axis=0), powers, (0, 0))
        self._years = years

    def propagate(self, start: Array, pieces: Indices) -> Propagated:
        sums = self._sums[pieces]

        def backward(gradient: Array) -> tuple[Array, Array]:
            pulled = np.einsum("pmij,pj->pmi", sums, np.ascontiguousarray(gradient.T))
            in_rates = np.einsum("pmi,ip->mp", pulled[:, 1:], start)
            return pulled[:, 0].T, in_rates / self._years[pieces]

        return np.einsum("ip,pij->jp", start, sums[:, 0]), backward


def one_generator(moves: Moves, log_rates: Array, years: Array) -> OneGenerator | None:
    if (log_rates != log_rates[:, :1]).any() or log_rates.size * moves.states**2 > _MOST_SLOPES:
        return None
    rates = np.exp(np.clip(log_rates[:, 0], -200, 200))
    return OneGenerator(moves, rates, years) if rates.sum() * years.max() < QUICK_CAP else None
