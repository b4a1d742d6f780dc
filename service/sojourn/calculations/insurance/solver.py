"""Sending each leg of a contract to the method that suits it."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.doubts import warn_of_doubts
from sojourn.calculations.insurance.horizon import Horizon, horizon
from sojourn.calculations.insurance.lives import Lives
from sojourn.calculations.insurance.rates import CLOCKS_DIFFER
from sojourn.calculations.insurance.table_steps import by_steps, stepped_legs
from sojourn.core.arrays import INSTANT, Array
from sojourn.core.valuation.course import Course, Rates, Status
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.layout import ClocksDifferError, Layout, layouts
from sojourn.core.valuation.payments import Flows, by_policy_year, by_year_ahead
from sojourn.core.valuation.policy_states import Crowd
from sojourn.core.valuation.pool_levels import never_negative
from sojourn.core.valuation.terms import Leg, LumpSum, on_months
from sojourn.core.valuation.thiele import Thiele, exact_grid
from sojourn.errors import InvalidRequestError
from sojourn.limits import Limits

MOST_MONTH_PARTS = 8
_FASTEST_FOR_MONTHS = 0.85  # exits a year; the lattice's error is about (rate * step)^2 / 12
_CELLS_AT_ONCE = 4_000_000
_FEWEST_STEPS = 120
_FEWEST_IN_POOL = 18


class Part(NamedTuple):
    """Some of a contract's legs, by their places, and the method that values them."""

    places: Sequence[int]
    method: Thiele | Lattice


@dataclass(frozen=True)
class Solved:
    """A contract's legs, for lives that are solved together. Each result is computed on demand."""

    lives: Lives
    course: Course
    parts: Sequence[Part]
    horizon: Horizon

    @cached_property
    def times(self) -> Array:
        """`[year]`: when each policy year starts, the first being the valuation date."""
        return self.course.year_edges[:-1]

    @cached_property
    def _flows(self) -> list[Flows]:
        policy = Crowd.of_one(self.lives.status, self.lives.start)
        return [part.method.flows(policy) for part in self.parts]

    @property
    def values(self) -> Array:
        """`[case, leg]`: present values."""
        values = np.empty((len(self.lives.cases), len(self.lives.contract.legs)))
        for part, flows in zip(self.parts, self._flows, strict=True):
            values[:, part.places] = flows.value[:, 0].sum(axis=1)
        return np.maximum(values, 0)

    def by_policy_year(self) -> Array:
        """`[2, case, year, leg]`: expected payments, and their present values."""
        legs = len(self.lives.contract.legs)
        totals = np.zeros((2, len(self.lives.cases), len(self.times), legs))
        for (places, method), flows in zip(self.parts, self._flows, strict=True):
            own = by_policy_year(flows, method.course)[:, :, 0].swapaxes(-2, -1)
            # A lattice may stop sooner.
            totals[:, :, : own.shape[-1], places] = never_negative(own).swapaxes(-2, -1)
        return totals

    def by_year_ahead(self, years: int) -> Array:
        """The same, by whole years from the valuation date."""
        return _years_ahead(self.parts, self._flows, years)[:, :, 0]

    def reserves(self, weights: Array) -> Array:
        """`[case, year, living]`, for the legs' `weights` `[case, leg]`."""
        total = np.zeros((len(weights), len(self.times), len(self.course.clocks)))
        for places, method in self.parts:
            own = method.reserves(weights[:, places])
            total[:, : own.shape[1]] += own
        return total


def years_ahead(parts: Sequence[Part], crowd: Crowd, years: int) -> Array:
    """`[2, case, column, year, leg]`: payments and their values, by year from now."""
    return _years_ahead(parts, [part.method.flows(crowd) for part in parts], years)


def _years_ahead(parts: Sequence[Part], flows: Sequence[Flows], years: int) -> Array:
    found = [
        by_year_ahead(own, part.method.course, part.method.legs, years)
        for part, own in zip(parts, flows, strict=True)
    ]
    order = np.argsort([place for part in parts for place in part.places])
    return np.concatenate(found, axis=-1)[..., order]


def solve(
    cases: Sequence[Case[Any]],
    steps_per_year: int | None,
    limits: Limits,
    by_year: bool = False,
    reserves: bool = False,
    judged: bool = True,
) -> Iterator[Solved]:
    """Lives are solved together where they need the same grid, so none affects another's.

    Tables `by_year`, and `reserves`, run on to ages that add nothing to a present value. Lives that
    are judged with others are not `judged` here.
    """
    lives = Lives(cases)
    lives.check()
    reach, outlook = horizon(lives)
    if judged:
        warn_of_doubts(lives, outlook)
    on_lattice = len(lives.rates.bands) > 1 or any(leg.claim_terms for leg in lives.contract.legs)
    groups: dict[tuple[int, Hashable], list[int]] = defaultdict(list)
    for index in range(len(cases)):
        steps = (steps_per_year or steps_needed(lives, reach, index)) if on_lattice else 0
        end = reach.end[index] * (lives.request.closure == "truncate")
        groups[steps, (end, lives.calendar_of(index))].append(index)
    pending = [(steps, members) for (steps, _), members in groups.items()]
    while pending:
        steps, members = pending.pop(0)
        own = Horizon(*(values[members] for values in vars(reach).values()))
        end = float(on_months(own.end.max()))
        if len(members) == len(cases):
            part, course = lives, replace(outlook.course, end=end)
        else:
            part = lives.among(*members)
            course = part.course(end)
        last = np.inf if by_year or reserves else float(own.outlived.max())
        planner = _Planner(part, course, own, last, steps, limits, reserves)
        try:
            parts = planner.parts()
        except _BatchTooWideError:
            half = len(members) // 2
            pending[:0] = [(steps, members[:half]), (steps, members[half:])]
        else:
            yield Solved(part, course, parts, own)


class _BatchTooWideError(Exception):
    """The lives would fit in memory in two halves, though not together."""


def steps_needed(lives: Lives, reach: Horizon, index: int) -> int:
    needs = [
        reach.pace[index] / _FASTEST_FOR_MONTHS,
        min(_FEWEST_STEPS / 12 / (reach.end[index] - lives.start), MOST_MONTH_PARTS),
    ]
    for leg in lives.contract.legs:
        if leg.pool and not leg.on_dates:
            left = float(leg.pool.left(lives.status.pool_used))
            years = (left if left > INSTANT else leg.pool.years) / leg.pool.drains.max()
            needs.append(min(_FEWEST_IN_POOL / 12 / years, MOST_MONTH_PARTS / 2))
    if max(needs) > MOST_MONTH_PARTS:
        lives.cases[index].warn(
            "coarse_steps",
            f"states are left at about {reach.pace[index]:.3g} a year, so values with claim terms "
            "may be off by more than 0.1%: raise steps_per_year to check",
        )
    return 12 * min(int(np.ceil(max(needs) - INSTANT)), MOST_MONTH_PARTS)


def lattice_layouts(
    legs: Sequence[Leg], course: Course, steps: int, status: Status, sharing: bool = True
) -> tuple[list[Layout], list[int]]:
    """The lattices, and the places of the legs that need none."""
    found = layouts(legs, course, steps, status, sharing)
    try:
        taken = {place for layout in found if layout.states for place in layout.places}
    except ClocksDifferError:
        raise InvalidRequestError(CLOCKS_DIFFER, "/product/cash_flows") from None
    return found, [place for place in range(len(legs)) if place not in taken]


@dataclass(frozen=True)
class _Planner:
    lives: Lives
    course: Course
    reach: Horizon
    last: float
    """Nothing after it is wanted."""
    steps_per_year: int
    limits: Limits
    reserves: bool

    def _until(self, end: float) -> Course:
        return replace(self.course, end=min(end, self.last))

    def parts(self) -> list[Part]:
        legs, status = self.lives.contract.legs, self.lives.status
        short = replace(self.course, end=float(on_months(self.reach.lattice_end.max())))
        lattices, plain = lattice_layouts(legs, short, self.steps_per_year, status)

        @cache
        def rates_until(end: float) -> Rates:
            return self.course.mean_rates(self._until(end).grid(self.steps_per_year))

        parts = []
        for layout in lattices:
            # A lump sum runs to the very end, so that whole-life insurance adds up to 1.
            lump = any(isinstance(leg, LumpSum) for leg in layout.legs)
            layout = replace(layout, course=self._until(self.course.end if lump else short.end))
            steps = (layout.course.end - short.start) * layout.steps_per_year
            self._afford(layout.cells(), steps * layout.width(True) / 4)
            lattice = Lattice(layout, rates_until(layout.course.end), status, self.reserves)
            parts.append(Part(layout.places, lattice))
        return parts + self._thiele(plain)

    def _thiele(self, places: Sequence[int]) -> list[Part]:
        legs, course, parts = self.lives.contract.legs, self._until(self.course.end), []
        if places and (stepped := stepped_legs(self.lives, self.course)):
            own = [legs.index(leg) for leg in stepped]
            parts.append(Part(own, by_steps(self.lives, course, stepped)))
            places = [place for place in places if place not in own]
        if rest := [legs[place] for place in places]:
            # Whole years from the valuation date are edges too, so that flows divide exactly.
            edges = exact_grid(course, rest, course.start + course.anniversaries)
            self._afford(len(edges) * (len(course.clocks) + len(rest)) ** 2, 0)
            parts.append(Part(places, Thiele.between(edges, course, rest)))
        return parts

    def _afford(self, cells: float, work: float) -> None:
        count = len(self.lives.cases)
        self.limits.check("max_cells", cells, "cells in one valuation's arrays", "/product")
        self.limits.check("max_work", count * work, "units of work", "/product")
        if count > 1 and count * cells > _CELLS_AT_ONCE:
            raise _BatchTooWideError
