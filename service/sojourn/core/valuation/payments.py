"""What legs pay over the steps of a time grid, whichever method follows the lives."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import Array, overlap
from sojourn.core.valuation.course import Course
from sojourn.core.valuation.legs import Annuity, Leg
from sojourn.core.valuation.terms import SAME_DATE


class Flows(NamedTuple):
    """Expected payments in each step between `edges`."""

    edges: Array
    paid: Array
    """`[batch, column, step, leg]`, where a column is one set of starting lives."""
    value: Array
    """The same, at the course's start."""
    when_paid: bool = True
    """Whether each step's amounts fall on their legs' dates, or else all through the step."""


def accrual_rates(legs: Sequence[Leg], moves: Array) -> Array:
    """`[..., living, leg]`, for the legs that are not paid on dates, from generators."""
    rates = [leg.accrual(moves) for leg in legs if not leg.on_dates]
    return np.stack(rates, axis=-1) if rates else moves[..., :0]


def unit_payments(legs: Sequence[Leg], moves: Array, accrued: Array) -> Array:
    """`[..., living, leg]`: what one step pays before growth, by the state at its start.

    moves `[..., living, living]`; accrued is the integral of `accrual_rates` over the step.
    """
    units = np.empty((*moves.shape[:-1], len(legs)))
    accruing = iter(np.moveaxis(accrued, -1, 0))
    for index, leg in enumerate(legs):
        if not (isinstance(leg, Annuity) and leg.on_dates):
            units[..., index] = next(accruing)
        elif leg.dates.timing == "advance":
            units[..., index] = leg.per_year
        else:
            paying = np.flatnonzero(leg.per_year)
            units[..., index] = sum(moves[..., state] * leg.per_year[state] for state in paying)
    return units


def paid_on_edges(legs: Sequence[Leg], course: Course, edges: Array) -> Array:
    """`[2, step, living, leg]`: what the legs without claim terms pay in advance at each step's
    start, and in arrears at its end. The lives must all lapse alike."""
    paid = np.zeros((2, len(edges) - 1, len(course.clocks), len(legs)))
    for index, leg in enumerate(legs):
        if isinstance(leg, Annuity) and leg.on_dates and not leg.claim_terms:
            in_arrears = leg.dates.timing == "arrears"
            due = leg.dates.due(edges[1:] if in_arrears else edges[:-1])
            sizes = due * leg.growth.at(edges[:-1]) / leg.dates.frequency
            if (chance := leg.chance(course, edges)) is not None:
                sizes = sizes * chance[0]
            paid[int(in_arrears), :, :, index] = np.outer(sizes, leg.per_year)
    return paid


def payment_times(leg: Leg, course: Course, edges: Array) -> Array | None:
    """When each step's payment is made; None where it is made all through the step."""
    if leg.dates.timing == "continuous":
        return None
    if not leg.on_dates:
        return leg.dates.settlement((edges[:-1] + edges[1:]) / 2, course.end)
    return edges[:-1] if leg.dates.timing == "advance" else edges[1:]


def step_sizes(
    legs: Sequence[Leg], course: Course, edges: Array, spread_discount: Array
) -> tuple[Array, Array]:
    """What multiplies `unit_payments`, `[batch or 1, step, leg]`: as paid, and in value.

    Payments made all through a step take `spread_discount` `[batch, step]`.
    """
    starts, ends = edges[:-1], edges[1:]
    discount = course.discount(edges)
    by_life = [(leg.chance(course, edges), leg.in_cover(course, edges)) for leg in legs]
    alike = all(own is None for pair in by_life for own in pair)
    sizes = np.empty((len(legs), 1 if alike else len(discount), len(starts)))
    worth = np.empty((len(legs), len(discount), len(starts)))
    for index, leg in enumerate(legs):
        when = payment_times(leg, course, edges)
        if leg.on_dates:
            assert when is not None
            share = leg.dates.due(when) / leg.dates.frequency
            factors = discount[:, :-1] if leg.dates.timing == "advance" else discount[:, 1:]
        else:
            first, last = leg.dates.running(starts, ends)
            share = np.maximum(last - first, 0) / (ends - starts)
            factors = spread_discount if when is None else course.discount(when)
        sizes[index] = share * leg.growth.at(starts)
        for factor in (own for own in by_life[index] if own is not None):
            sizes[index] *= factor
        worth[index] = sizes[index] * factors
    return np.moveaxis(sizes, 0, -1), np.moveaxis(worth, 0, -1)


def by_policy_year(flows: Flows, course: Course) -> Array:
    """`[2, batch, column, year, leg]`: payments, and their values."""
    years = course.year_starts(flows.edges)
    return np.stack([np.add.reduceat(part, years, axis=2) for part in (flows.paid, flows.value)])


def by_year_ahead(flows: Flows, course: Course, legs: Sequence[Leg], years: int) -> Array:
    """The same, by whole years from the course's start. The last year holds all later ones."""
    totals = np.empty((2, *flows.paid.shape[:2], years, len(legs)))
    bounds = course.start + np.append(np.arange(years), np.inf)
    for index, leg in enumerate(legs):
        first, last = flows.edges[:-1], flows.edges[1:]
        if flows.when_paid and (when := payment_times(leg, course, flows.edges)) is not None:
            first = leg.dates.covered_moment(when)
            last = first + SAME_DATE / 2
        shares = overlap(first[:, None], last[:, None], bounds[:-1], bounds[1:])
        shares /= (last - first)[:, None]
        totals[..., index] = flows.paid[..., index] @ shares, flows.value[..., index] @ shares
    return totals
