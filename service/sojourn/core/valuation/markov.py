"""Thiele's equation, solved step by step, where the state alone decides what happens next."""

from collections.abc import Callable, Sequence

import numpy as np

from sojourn.core.arrays import Array, interval_of, time_grid
from sojourn.core.multistate.steps import (
    Steps,
    backward,
    forward,
    integrate_constant,
    integrate_varying,
)
from sojourn.core.valuation.payments import accrual_rates, step_payments, year_starts
from sojourn.core.valuation.terms import Course, Leg, Solution


def event_grid(course: Course, legs: Sequence[Leg]) -> Array:
    """Every moment at which a rate or a payment changes. Nothing is rounded to a grid."""
    cuts = [course.anniversaries, course.jumps, *(leg.dates(course.end) for leg in legs)]
    if any(leg.timing == "continuous" for leg in legs):
        cuts.append(course.discount_jumps)
    return time_grid(course.start, course.end, *cuts)


def from_rates(course: Course, legs: Sequence[Leg], state: int) -> Solution:
    edges = time_grid(course.start, course.end, event_grid(course, legs), course.jumps_in_rows)
    logs = course.log_discount(edges)
    interest = -np.diff(logs) / np.diff(edges)

    def rates_at(times: Array, discounting: bool) -> Steps:
        generators = course.rates(times)[:, :, 0]
        living = generators.shape[-2]
        decay = course.lapse_force(times)
        if discounting:
            decay = decay + interest[:, interval_of(edges[:-1], times), None]
        moves = generators[..., :living] - decay[..., None] * np.eye(living)
        return Steps(moves, accrual_rates(legs, generators))

    moves, accrued = _integrate(course, lambda times: rates_at(times, False), edges)
    value = accrued
    if any(leg.timing == "continuous" for leg in legs) and interest.any():
        value = _integrate(course, lambda times: rates_at(times, True), edges).gains
    value = value * np.exp(logs[:, :-1, None, None])
    return _solve(course, legs, edges, Steps(moves, accrued), value, state)


def from_probabilities(
    course: Course, legs: Sequence[Leg], probabilities: Array, state: int
) -> Solution:
    """From a table's own P `[batch, step, living, state]` over the steps of `event_grid`."""
    steps = Steps(probabilities[..., : probabilities.shape[-2]], accrual_rates(legs, probabilities))
    return _solve(course, legs, event_grid(course, legs), steps, steps.gains, state)


def _integrate(course: Course, rates_at: Callable[[Array], Steps], edges: Array) -> Steps:
    if course.smooth:
        return integrate_varying(rates_at, edges)
    return integrate_constant(rates_at((edges[:-1] + edges[1:]) / 2), np.diff(edges))


def _solve(
    course: Course,
    legs: Sequence[Leg],
    edges: Array,
    steps: Steps,
    accrued_value: Array,
    state: int,
) -> Solution:
    paid, value = step_payments(legs, course, edges[:-1], edges[1:], *steps, accrued_value)
    moves = steps.moves * course.renewing(edges)[:, :, None, :]
    occupancy = forward(np.eye(moves.shape[-1])[state], moves)[:, :-1, None]
    years = year_starts(course, edges)
    by_year = [
        np.add.reduceat((occupancy @ part)[:, :, 0], years, axis=1) for part in (paid, value)
    ]

    def reserves(weights: Array) -> Array:
        given_state = backward(Steps(moves, value @ weights[:, None, :, None]))[..., 0][:, years]
        return given_state / course.discount(edges[years])[..., None]

    return Solution(by_year[0], by_year[1], reserves)
