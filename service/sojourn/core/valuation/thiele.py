"""Thiele's equation, for legs whose payments and rates depend on nothing but the state.

It is solved between the moments at which a rate or a payment changes, so nothing is rounded to a
grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.core.arrays import Array, Indices, classes_of, distinct, time_grid
from sojourn.core.multistate.recursions import backward_by_pairs, forward_by_pairs
from sojourn.core.multistate.steps import Steps, integrate_constant, integrate_varying
from sojourn.core.valuation.course import Course
from sojourn.core.valuation.legs import Leg
from sojourn.core.valuation.methods import Method
from sojourn.core.valuation.payments import Flows, accrual_rates, step_sizes, unit_payments
from sojourn.core.valuation.policy_states import Crowd


def event_grid(course: Course, legs: Sequence[Leg], *more: Array) -> Array:
    """Every moment at which a table's row or a payment changes."""
    cuts = [course.anniversaries, course.jumps, *more]
    cuts += [dates.changes(course.end) for dates in {leg.dates for leg in legs}]
    if any(leg.dates.timing == "continuous" for leg in legs):
        cuts.append(course.discount_jumps)
    return time_grid(course.start, course.end, *cuts)


@dataclass(frozen=True, eq=False)
class Thiele(Method):
    """Arrays are `[batch, step, living, ...]`."""

    course: Course
    legs: Sequence[Leg]
    edges: Array
    chances: Array
    """Of each living state at the step's end, before any lapse on that date."""
    paid: Array
    """By leg."""
    value: Array
    """The same, at the course's start."""
    table: Array | None = None
    """The table's own probabilities, if it was made from them."""

    @classmethod
    def from_rates(cls, course: Course, legs: Sequence[Leg], *cuts: Array) -> "Thiele":
        return cls.between(event_grid(course, legs, course.jumps_in_rows, *cuts), course, legs)

    @classmethod
    def between(cls, edges: Array, course: Course, legs: Sequence[Leg]) -> "Thiele":
        integrate = _integrate_laws if course.smooth else _integrate_rows
        interest = _discounts_within_steps(legs) and course.log_discount(edges).tobytes()
        key = integrate, edges.tobytes(), tuple(legs), course.leaving, interest
        steps = course.kept(key, lambda: integrate(course, legs, edges))
        return cls._of(course, legs, edges, *steps)

    @classmethod
    def from_probabilities(
        cls, course: Course, legs: Sequence[Leg], probabilities: Array
    ) -> "Thiele":
        """From a table's own P `[batch, step, living, state]` over the steps of `event_grid`."""
        moves = course.among_living(probabilities)
        accrued = accrual_rates(legs, probabilities)
        made = cls._of(course, legs, event_grid(course, legs), Steps(moves, accrued), accrued)
        return replace(made, table=probabilities)

    def counting(self, course: Course) -> "Thiele":
        if self.table is None:
            return Thiele.between(self.edges, course, self.legs)
        return Thiele.from_probabilities(course, self.legs, self.table)

    @classmethod
    def _of(
        cls, course: Course, legs: Sequence[Leg], edges: Array, steps: Steps, discounted: Array
    ) -> "Thiele":
        """`discounted` are the steps' gains, each valued at its own step's start."""
        sizes, worth = step_sizes(legs, course, edges, course.discount(edges[:-1]))
        units = unit_payments(legs, *steps)
        paid = units * sizes[:, :, None]
        accruing = [index for index, leg in enumerate(legs) if not leg.on_dates]
        for column, index in enumerate(accruing):
            if legs[index].dates.timing == "continuous":
                units[..., index] = discounted[..., column]
        return cls(course, legs, edges, steps.moves, paid, units * worth[:, :, None])

    @property
    def moves(self) -> Array:
        """With the policy still in force in the next step."""
        lapse = self.course.lapse
        if lapse.continuous or not lapse.chances.any():
            return self.chances
        return self.chances * lapse.renewing(self.edges)[:, :, None]

    def policies(self, crowd: Crowd) -> Array:
        """`[batch, edge, column, living]`"""
        start = crowd.spread(crowd.state[:, None], np.ones(1), self.chances.shape[-1])
        return forward_by_pairs(start, self.moves)

    def flows(self, crowd: Crowd) -> Flows:
        occupancy = self.policies(crowd)[:, :-1]
        paid, value = ((occupancy @ part).swapaxes(1, 2) for part in (self.paid, self.value))
        return Flows(self.edges, paid, value)

    def values(self, weights: Array) -> Array:
        """`[batch, edge, living, column]`, for the legs' `weights` `[batch, leg, column]`: at each
        edge, before any payment in advance, and discounted to the course's start."""
        return backward_by_pairs(Steps(self.moves, self.value @ weights[:, None]))

    def values_by_leg(self) -> Array:
        """The same, with a column for each leg."""
        return backward_by_pairs(Steps(self.moves, self.value))

    def policies_held(self, crowd: Crowd, at: Indices) -> list[Array]:
        return [self.policies(crowd).transpose(1, 0, 3, 2)[at, ..., None]]

    def occupancy(self, crowd: Crowd, at: Indices) -> Array | None:
        (held,) = self.policies_held(crowd, at)
        return held[..., 0, 0].swapaxes(0, 1) if self.course.counted_moves is None else None

    def values_held(self, weights: Array, at: Indices) -> list[Array]:
        return [self.values(weights).swapaxes(0, 1)[at, ..., None]]

    def reserves(self, weights: Array) -> Array:
        years = self.course.year_starts(self.edges)
        values = self.values(weights[..., None])[..., 0][:, years]
        return np.asarray(values / self.course.discount(self.edges[years])[..., None])


def _system(course: Course, legs: Sequence[Leg], generators: Array, leaving: Array) -> Steps:
    """The rates of moving among the living, less those of `leaving`, and the legs' accruals."""
    living = generators.shape[-2]
    moves = course.among_living(generators)
    if leaving.any():
        moves = moves - leaving[..., None] * np.eye(living)
    return Steps(moves, accrual_rates(legs, generators))


def _discounts_within_steps(legs: Sequence[Leg]) -> bool:
    return any(leg.dates.timing == "continuous" for leg in legs)


def _integrate_rows(course: Course, legs: Sequence[Leg], edges: Array) -> tuple[Steps, Array]:
    """The steps, and their discounted gains, for rates that are constant within each."""
    middles = (edges[:-1] + edges[1:]) / 2
    widths = np.diff(edges)
    rates = course.rates(middles)
    lapsing = course.lapse.mean_force(edges)
    keys = rates.kind, course.lapse.kinds(edges), classes_of(widths)

    def integrate(interest: Array) -> Steps:
        (member, step), kind = distinct(*keys, classes_of(interest))
        leaving = lapsing[member, step] + np.broadcast_to(interest, kind.shape)[member, step, None]
        system = _system(course, legs, rates.distinct[rates.kind[member, step], 0], leaving)
        found = integrate_constant(system, widths[step])
        return Steps._make(np.ascontiguousarray(part).take(kind, axis=0) for part in found)

    steps = integrate(np.zeros(1))
    if not _discounts_within_steps(legs):
        return steps, steps.gains
    return steps, integrate(-np.diff(course.log_discount(edges)) / widths).gains


def _integrate_laws(course: Course, legs: Sequence[Leg], edges: Array) -> tuple[Steps, Array]:
    """The same, for rates that vary smoothly."""
    discounting = _discounts_within_steps(legs)
    # Lives that differ in nothing that acts within a step are integrated once.
    alike = course.alike if not (discounting or course.lapse.continuous) else np.arange(course.size)
    (members,), place = distinct(alike)
    opening = course.log_discount(edges[:-1])

    def rates_at(times: Array) -> Steps:
        rates = course.rates(times)
        generators = rates.distinct[:, 0].take(rates.kind[members], axis=0)
        lapsing = course.lapse.force(times) if course.lapse.continuous else np.zeros(1)
        moves, gains = _system(course, legs, generators, lapsing)
        if discounting:
            logs = course.log_discount(times) - opening[:, np.searchsorted(edges, times) - 1]
            gains = np.concatenate([gains, gains * np.exp(logs)[..., None, None]], axis=-1)
        return Steps(moves, gains)

    shape = len(members), len(course.clocks)
    steps = integrate_varying(rates_at, edges, iterating=True, shape=shape)
    moves, gains = (part.take(place, axis=0) for part in steps)
    accrued, discounted = np.split(gains, 2, axis=-1) if discounting else (gains, gains)
    return Steps(moves, accrued), discounted
