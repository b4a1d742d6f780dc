"""Sending each leg of a contract to the method that suits it."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.doubts import warn_of_doubts
from sojourn.calculations.insurance.horizon import Horizon, horizon
from sojourn.calculations.insurance.lives import Lives, share_clock
from sojourn.calculations.insurance.table_steps import by_steps, stepped_legs
from sojourn.core.arrays import INSTANT, Array
from sojourn.core.valuation import markov
from sojourn.core.valuation.lattice import Lattice, Layout
from sojourn.core.valuation.payments import year_edges
from sojourn.core.valuation.terms import Course, Leg, Solution, Status, on_months
from sojourn.limits import Limits

_MOST_MONTH_PARTS = 8
_FASTEST_FOR_MONTHS = 0.85  # exits a year; the lattice's error is about (rate * step)^2 / 12
_CELLS_AT_ONCE = 4_000_000
_FEWEST_STEPS = 120
_FEWEST_IN_POOL = 18


@dataclass(frozen=True)
class Solved:
    """The values of a contract's legs, for lives that were solved together."""

    lives: Lives
    times: Array
    """`[year]`: when each policy year starts, the first being the valuation date."""
    discount: Array
    solution: Solution
    horizon: Horizon


def solve(
    cases: Sequence[Case[Any]],
    steps_per_year: int | None,
    limits: Limits,
    roughly: bool = False,
    judged: bool = True,
) -> Iterator[Solved]:
    """Lives are solved together where they need the same grid, so none affects another's.

    `roughly` trades accuracy, to about 1%, for speed. Lives that only stand in for others are
    not `judged`.
    """
    lives = Lives(cases)
    lives.check()
    reach, outlook = horizon(lives)
    if judged:
        warn_of_doubts(lives, outlook)
    if roughly:
        reach, steps_per_year = replace(reach, end=reach.lattice_end), 12
    on_lattice = len(lives.bands) > 1 or any(leg.gate for leg in lives.contract.legs)
    groups: dict[tuple[int, Hashable], list[int]] = defaultdict(list)
    for index in range(len(cases)):
        steps = (steps_per_year or steps_needed(lives, reach, index)) if on_lattice else 0
        end = reach.end[index] * (lives.request.closure == "truncate")
        groups[steps, (end, lives.calendar_of(index))].append(index)
    pending = [(steps, members) for (steps, _), members in groups.items()]
    while pending:
        steps, members = pending.pop(0)
        part = lives if len(members) == len(cases) else Lives([cases[index] for index in members])
        own = Horizon(*(values[members] for values in vars(reach).values()))
        course = part.course(float(own.end.max()))
        course, times = (
            replace(course, smooth=course.smooth and not roughly),
            year_edges(course)[:-1],
        )
        try:
            solution = _Solver(
                part, course, float(on_months(own.lattice_end.max())), steps, limits, roughly
            ).run()
        except _BatchTooWideError:
            pending[:0] = [
                (steps, members[: len(members) // 2]),
                (steps, members[len(members) // 2 :]),
            ]
        else:
            yield Solved(part, times, course.discount(times), solution, own)


class _BatchTooWideError(Exception):
    """The lives would fit in memory in two halves, though not together."""


def steps_needed(lives: Lives, reach: Horizon, index: int) -> int:
    needs = [
        reach.pace[index] / _FASTEST_FOR_MONTHS,
        min(_FEWEST_STEPS / 12 / (reach.end[index] - lives.start), _MOST_MONTH_PARTS),
    ]
    for leg in lives.contract.legs:
        if leg.gate and leg.gate.pool and not leg.on_dates:
            left = leg.gate.pool.years - lives.status.pool_used
            years = (left if left > INSTANT else leg.gate.pool.years) / leg.gate.pool.drains.max()
            needs.append(min(_FEWEST_IN_POOL / 12 / years, _MOST_MONTH_PARTS / 2))
    if max(needs) > _MOST_MONTH_PARTS:
        lives.cases[index].warn(
            "coarse_steps",
            f"states are left at about {reach.pace[index]:.3g} a year, so values with claim terms "
            "may be off by more than 0.1%: raise steps_per_year to check",
        )
    return 12 * min(int(np.ceil(max(needs) - INSTANT)), _MOST_MONTH_PARTS)


@dataclass(frozen=True)
class _Solver:
    lives: Lives
    course: Course
    lattice_end: float
    steps_per_year: int
    limits: Limits
    roughly: bool

    def run(self) -> Solution:
        legs = self.lives.contract.legs
        parts = [([legs.index(leg) for leg in chosen], part) for chosen, part in self._parts(legs)]
        shape = (len(self.lives.cases), len(year_edges(self.course)) - 1)
        paid, discounted = np.zeros((2, *shape, len(legs)))
        for places, part in parts:
            years = part.paid.shape[1]  # a lattice may stop sooner
            paid[:, :years, places], discounted[:, :years, places] = part.paid, part.discounted

        def reserves(weights: Array) -> Array:
            total = np.zeros((*shape, len(self.course.clocks)))
            for places, part in parts:
                total[:, : part.paid.shape[1]] += part.reserves(weights[:, places])
            return total

        return Solution(paid, discounted, reserves)

    def _parts(self, legs: Sequence[Leg]) -> Iterator[tuple[Sequence[Leg], Solution]]:
        status, short = self.lives.status, replace(self.course, end=self.lattice_end)
        for own, layout in layouts(legs, short, self.steps_per_year, status):
            if any(leg.is_lump for leg in own):  # so that whole-life insurance adds up to 1
                layout = replace(layout, course=self.course)
            if self.roughly and not any(
                leg.timing != "continuous" for leg in (*own, *layout.gated)
            ):
                layout = replace(layout, steps_per_year=self.steps_per_year // 3)
            steps = (layout.course.end - short.start) * layout.steps_per_year
            self._afford(layout.cells(), steps * layout.width(True) / 4)
            yield own, Lattice(layout, status).solve()
            legs = [leg for leg in legs if leg not in own]
        if legs:
            yield from self._markov(legs)

    def _markov(self, legs: Sequence[Leg]) -> Iterator[tuple[Sequence[Leg], Solution]]:
        course, state = self.course, self.lives.status.state
        if stepped := stepped_legs(self.lives, course):
            yield stepped, by_steps(self.lives, course, stepped)
            legs = [leg for leg in legs if leg not in stepped]
        if legs:
            self._afford(
                len(markov.event_grid(course, legs)) * (len(course.clocks) + len(legs)) ** 2, 0
            )
            yield legs, markov.from_rates(course, legs, state)

    def _afford(self, cells: float, work: float) -> None:
        count = len(self.lives.cases)
        self.limits.check("max_cells", cells, "cells in one valuation's arrays", "/product")
        self.limits.check("max_work", count * work, "units of work", "/product")
        if count > 1 and count * cells > _CELLS_AT_ONCE:
            raise _BatchTooWideError


def layouts(
    legs: Sequence[Leg], course: Course, steps: int, status: Status, everything: bool = False
) -> Iterator[tuple[Sequence[Leg], Layout]]:
    """The lattices that the legs need; or that they all take, with `everything`."""

    def layout(own: Sequence[Leg], pooled: Leg | None) -> Layout:
        clocks = course.clocks
        for leg in (*own, pooled):
            if leg and leg.gate and leg.gate.timed:
                clocks = share_clock(clocks, leg.gate.states, "/product/cash_flows")
        return Layout(course, own, pooled, clocks, steps)

    ending = next(
        (leg for leg in legs if leg.gate and leg.gate.pool and leg.gate.pool.ends_policy), None
    )
    for leg in legs:
        if leg.gate and ending in (None, leg):
            simple = _simplified(leg, status, course)
            yield [leg], layout([simple], simple if simple.gate and simple.gate.pool else None)
    rest = [leg for leg in legs if (leg is not ending if ending else not leg.gate)]
    if rest and (everything or ending or len(course.bands) > 1):
        yield rest, layout(rest, ending and _simplified(ending, status, course))


def _simplified(leg: Leg, status: Status, course: Course) -> Leg:
    """The leg without a pool or a benefit period that can never be the limit."""
    gate = leg.gate
    if gate and gate.elimination + gate.cap > course.end - course.start + status.duration + 1:
        leg = replace(leg, gate=(gate := replace(gate, cap=np.inf)))
    if not (gate and gate.pool):
        return leg
    pool, left = gate.pool, max(gate.pool.years - status.pool_used, 0)
    if left > pool.drains.max() * (course.end - course.start + 1):
        return replace(leg, gate=replace(gate, pool=None))
    slowest = pool.drains[gate.states].min()
    paid_already = max(status.duration - gate.elimination, 0) * gate.states[status.state]
    covers_claims = leg.start == 0 and not leg.on_dates and slowest > 0
    if (
        covers_claims
        and gate.cap * slowest >= max(pool.years, left + paid_already * slowest) - INSTANT
    ):
        return replace(leg, gate=replace(gate, cap=np.inf))
    return leg
