"""What legs without claim terms pay over each step of a time grid."""

from collections.abc import Sequence

import numpy as np

from sojourn.core.arrays import Array, Indices, interval_of, time_grid
from sojourn.core.valuation.terms import Course, Leg


def overlap(low: Array, high: Array, start: Array | float, end: Array | float) -> Array:
    """The length that [low, high] shares with [start, end]."""
    return np.asarray(np.maximum(np.minimum(high, end) - np.maximum(low, start), 0))


def year_edges(course: Course) -> Array:
    """The valuation date, the anniversaries after it, and the end."""
    return time_grid(course.start, course.end, course.anniversaries)


def year_starts(course: Course, edges: Array) -> Indices:
    """The steps between `edges` with which the policy years start."""
    return interval_of(edges, year_edges(course)[:-1] + 1e-6)


def accrual_rates(legs: Sequence[Leg], generators: Array) -> Array:
    """`[..., living, leg]`: payments per year, from generators `[..., living, state]`."""
    in_states = np.stack([leg.in_states * (not leg.on_dates) for leg in legs], axis=-1)
    on_moves = np.stack([leg.on_moves for leg in legs], axis=-1)
    rates = np.broadcast_to(in_states, (*generators.shape[:-1], len(legs)))
    return rates + np.einsum("...ij,ijl->...il", generators, on_moves) if on_moves.any() else rates


def step_payments(
    legs: Sequence[Leg],
    course: Course,
    starts: Array,
    ends: Array,
    moves: Array,
    accrued: Array,
    accrued_value: Array,
) -> tuple[Array, Array]:
    """Expected payments `[batch, step, living, leg]` in each step, and their present values.

    moves `[batch, step, living, living]`; accrued is the integral of `accrual_rates` over the step,
    and accrued_value its value at the valuation date.
    """
    paid, value = np.empty(accrued.shape), np.empty(accrued.shape)
    for index, leg in enumerate(legs):
        size, when = leg.grown(starts), None
        if not leg.on_dates:
            size = size * overlap(starts, ends, leg.start, leg.end) / (ends - starts)
            amounts = accrued[..., index]
            if leg.timing == "arrears":
                period_ends = np.ceil((starts + ends) / 2 * leg.frequency) / leg.frequency
                when = np.minimum(period_ends, min(leg.end, course.end))
        else:
            when = starts if leg.timing == "advance" else ends
            size = size * leg.due(when) / leg.frequency
            amounts = leg.in_states if leg.timing == "advance" else moves @ leg.in_states
        paid[..., index] = amounts * size[:, None]
        if when is None:
            value[..., index] = accrued_value[..., index] * size[:, None]
        else:
            value[..., index] = paid[..., index] * course.discount(when)[..., None]
    return paid, value
