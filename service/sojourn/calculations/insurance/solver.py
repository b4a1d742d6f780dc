"""Sending each leg of a contract to the method that suits it."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.horizon import Horizon, horizon
from sojourn.calculations.insurance.lives import Lives, share_clock
from sojourn.core.arrays import INSTANT, Array
from sojourn.core.valuation import markov
from sojourn.core.valuation.cohorts import memory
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
    cases: Sequence[Case[Any]], steps_per_year: int | None, limits: Limits
) -> Iterator[Solved]:
    """Lives are solved together where they need the same grid, so none affects another's."""
    lives = Lives(cases)
    lives.check()
    reach = horizon(lives)
    on_lattice = len(lives.bands) > 1 or any(leg.gate for leg in lives.contract.legs)
    groups: dict[tuple[int, Hashable], list[int]] = defaultdict(list)
    for index in range(len(cases)):
        steps = (steps_per_year or _steps_needed(lives, reach, index)) if on_lattice else 0
        end = reach.end[index] * (lives.request.closure == "truncate")
        groups[steps, (end, lives.calendar_of(index))].append(index)
    pending = [(steps, members) for (steps, _), members in groups.items()]
    while pending:
        steps, members = pending.pop(0)
        part = lives if len(members) == len(cases) else Lives([cases[index] for index in members])
        own = Horizon(*(values[members] for values in vars(reach).values()))
        course = part.course(float(own.end.max()))
        times = year_edges(course)[:-1]
        try:
            solution = _Solver(
                part, course, float(on_months(own.lattice_end.max())), steps, limits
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


def _steps_needed(lives: Lives, reach: Horizon, index: int) -> int:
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
        ending = next(
            (leg for leg in legs if leg.gate and leg.gate.pool and leg.gate.pool.ends_policy), None
        )
        for leg in legs:
            if leg.gate and ending in (None, leg):
                simple = _simplified(leg, self.lives.status, self.course)
                yield (
                    [leg],
                    self._lattice([simple], simple if simple.gate and simple.gate.pool else None),
                )
        rest = [leg for leg in legs if (leg is not ending if ending else not leg.gate)]
        if rest and (ending or len(self.course.bands) > 1):
            yield (
                rest,
                self._lattice(rest, ending and _simplified(ending, self.lives.status, self.course)),
            )
        elif rest:
            yield from self._markov(rest)

    def _markov(self, legs: Sequence[Leg]) -> Iterator[tuple[Sequence[Leg], Solution]]:
        course, state = self.course, self.lives.status.state
        on_dates = [leg for leg in legs if leg.timing != "continuous"]
        exact = [
            leg for leg in on_dates if self.lives.on_table_rows(markov.event_grid(course, [leg]))
        ]
        if exact and not course.lapse_continuously:
            table = self.lives.table_probabilities(markov.event_grid(course, exact))
            yield exact, markov.from_probabilities(course, exact, table, state)
            legs = [leg for leg in legs if leg not in exact]
        if legs:
            self._afford(
                len(markov.event_grid(course, legs)) * (len(course.clocks) + len(legs)) ** 2, 0
            )
            yield legs, markov.from_rates(course, legs, state)

    def _lattice(self, legs: Sequence[Leg], pooled: Leg | None) -> Solution:
        # Lump sums run to the very end, so that whole-life insurance adds up to 1.
        end = self.course.end if any(leg.is_lump for leg in legs) else self.lattice_end
        course, clocks = replace(self.course, end=end), self.course.clocks
        gates = [leg.gate for leg in (*legs, pooled) if leg and leg.gate]
        for gate in gates:
            if gate.timed:
                clocks = share_clock(clocks, gate.states, "/product/cash_flows")
        layout = Layout(course, legs, pooled, clocks, self.steps_per_year)
        span = course.end - course.start
        steps, states = span * self.steps_per_year, len(clocks) + layout.uncovered.sum()
        slots = 3 * memory(gates, course.bands, span) * (self.steps_per_year + 1) + 20
        levels = layout.pool_levels()
        kinds = min(slots, 4 * len(course.bands) - 3)
        cells = max(
            steps * slots * 4,
            steps * kinds * (2 * states + len(legs)) ** 2,
            slots * states * levels,
        )
        self._afford(cells, steps * slots * states * levels / 4)
        return Lattice(layout, self.lives.status).solve()

    def _afford(self, cells: float, work: float) -> None:
        count = len(self.lives.cases)
        self.limits.check("max_cells", cells, "cells in one valuation's arrays", "/product")
        self.limits.check("max_work", count * work, "units of work", "/product")
        if count > 1 and count * cells > _CELLS_AT_ONCE:
            raise _BatchTooWideError


def _simplified(leg: Leg, status: Status, course: Course) -> Leg:
    """The leg without a pool or a benefit period that can never be the limit."""
    gate = leg.gate
    if not (gate and gate.pool):
        return leg
    pool, left = gate.pool, gate.pool.years - status.pool_used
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
