"""Sending each leg of a contract to the method that suits it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from sojourn.calculations.insurance.horizon import Horizon, horizon
from sojourn.calculations.insurance.lives import Lives
from sojourn.calculations.insurance.refusals import require_followable, require_one_clock
from sojourn.calculations.insurance.table_steps import by_steps, stepped_legs
from sojourn.core.arrays import INSTANT, Array
from sojourn.core.valuation.course import Course, Rates, Status, Statuses
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.layout import Layout, followed_together, layouts
from sojourn.core.valuation.legs import LumpSum
from sojourn.core.valuation.methods import Method
from sojourn.core.valuation.paid_up import PaidUpPolicies
from sojourn.core.valuation.returned_premiums import ReturnedPremiums
from sojourn.core.valuation.terms import on_months
from sojourn.core.valuation.thiele import Thiele, exact_grid
from sojourn.limits import Limits
from sojourn.parameters.compiled.contract import Contract

MOST_MONTH_PARTS = 8
FEWEST_ONSETS_A_YEAR = 4
_FASTEST_FOR_MONTHS = 0.85  # exits a year; the lattice's error is about (rate * step)^2 / 12
_CELLS_AT_ONCE = 4_000_000
_FEWEST_STEPS = 120
_FEWEST_IN_POOL = 18


class Part(NamedTuple):
    """Some of a contract's legs, by their places, and the method that values them."""

    places: Sequence[int]
    method: Method
    stepped: bool = False
    """Whether that is a table's own steps."""


class BatchTooWideError(Exception):
    """The lives would fit in memory in two halves, though not together."""


def needs_lattice(lives: Lives) -> bool:
    timed = len(lives.rates.bands) > 1 or len(lives.rates.onsets) > 1
    return timed or any(leg.has_memory for leg in lives.contract.legs)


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
        if leg.pool and leg.pool.restoration < 1 / 12:
            needs.append(2)  # a claim that ends and starts again within a step misses its refill
    if max(needs) > MOST_MONTH_PARTS:
        lives.cases[index].warn(
            "coarse_steps",
            f"states are left at about {reach.pace[index]:.3g} a year, so values with claim terms "
            "may be off by more than 0.1%: raise steps_per_year to check",
        )
    return 12 * min(int(np.ceil(max(needs) - INSTANT)), MOST_MONTH_PARTS)


def lattice_layouts(
    contract: Contract,
    course: Course,
    reach: Horizon,
    steps: int,
    status: Status | Statuses,
    sharing: bool = True,
) -> tuple[list[Layout], list[int]]:
    """The lattices, and the places of the legs that need none."""
    require_followable(contract)
    course = replace(course, longest_claim=float(reach.longest_claim.max()))
    found = layouts(contract.legs, course, steps, status, sharing)
    require_one_clock(found, contract)
    taken = {place for layout in found for place in layout.places}
    return found, [place for place in range(len(contract.legs)) if place not in taken]


def durations_conflict(lives: Lives) -> bool:
    """Whether the request leaves `durations_from` open, and a valuation cannot follow a table's
    durations in each state."""
    if lives.request.durations_from or len(lives.schedule.durations) == 1:
        return False
    if termination_conflicts(lives):
        return True
    legs, timed = lives.contract.legs, lives.rates.retimed
    claims = [leg.claim_terms.states for leg in legs if leg.claim_terms]
    if not any(states.sum() > 1 and (states & timed).any() for states in claims):
        return False
    quiet = lives.quietly()
    course = quiet.course(float(horizon(quiet)[0].lattice_end.max()))
    return any(layout.clocks_differ for layout in layouts(legs, course, 12, lives.status))


def termination_conflicts(lives: Lives) -> bool:
    """Whether `termination` runs over several states, of which one has durations of its own."""
    termination = lives.request.termination
    claim = np.isin(lives.schedule.states.living_names, termination.states if termination else ())
    return bool(claim.sum() > 1 and (claim & lives.rates.retimed).any())


def counted_in_claim(lives: Lives) -> Lives:
    for case in lives.cases:
        case.warn(
            "durations_assumed",
            "the table's durations are taken to run on through the settings of a claim, and not to "
            "start again at each move: set durations_from to 'claim' to confirm it",
        )
    return lives.changed(durations_from="claim")


def thiele_parts(
    lives: Lives, course: Course, places: Sequence[int], by_table: bool, *cuts: Array
) -> list[Part]:
    """For legs that depend on the state alone. Those that can do so use the table's own steps, if
    `by_table`."""
    legs, parts = lives.contract.legs, []
    stepped = stepped_legs(lives, course) if by_table and places else []
    for on_steps in (True, False):
        chosen = [place for place in places if (legs[place] in stepped) == on_steps]
        for group in followed_together(legs, chosen):
            own = [legs[place] for place in group]
            counting = course.counting(own[0].counted_moves)
            if on_steps:
                parts.append(Part(group, by_steps(lives, counting, own), stepped=True))
            else:
                parts.append(Part(group, Thiele.from_rates(counting, own, *cuts)))
    return parts


@dataclass(frozen=True)
class Planner:
    lives: Lives
    course: Course
    reach: Horizon
    last: float
    """Nothing after it is wanted."""
    steps_per_year: int
    limits: Limits
    reserves: bool = False
    incurred: bool = False
    """Whether incurred claims will be wanted, which keep the policies of many nodes."""

    def _until(self, end: float) -> Course:
        return replace(self.course, end=min(end, self.last))

    def parts(self) -> list[Part]:
        contract = self.lives.contract
        status = self.lives.status
        steps = self.steps_per_year
        short = replace(self.course, end=float(on_months(self.reach.lattice_end.max())))
        lattices, plain = lattice_layouts(contract, short, self.reach, steps, status)

        @cache
        def rates_until(end: float) -> Rates:
            return self.course.mean_rates(self._until(end).grid(steps))

        parts = []
        for layout in lattices:
            # A lump sum runs to the very end, so that whole-life insurance adds up to 1.
            lump = any(isinstance(leg, LumpSum) for leg in layout.legs)
            layout = layout.on(self._until(self.course.end if lump else short.end))
            count = (layout.course.end - short.start) * steps
            self._afford(layout.cells(), count * layout.width(True) / 4)
            lattice = Lattice(layout, rates_until(layout.course.end), status, self.reserves)
            parts.append(Part(layout.places, self._method(lattice)))
        if not plain:
            return parts
        # Whole years from the valuation date are edges too, so that flows divide exactly.
        course = self._until(self.course.end)
        legs = [contract.legs[place] for place in plain]
        years = course.start + course.anniversaries
        self._afford(len(exact_grid(course, legs)) * (len(course.clocks) + len(legs)) ** 2, 0)
        return parts + thiele_parts(self.lives, course, plain, True, years)

    def _method(self, lattice: Lattice) -> Method:
        paid_up, premium = lattice.layout.paid_up, lattice.legs[0].returns
        if premium:
            passes = lattice.for_reserves if self.reserves else lattice.for_policies
            self._afford(len(lattice.nodes) * passes.machine.width, 0)
        if self.incurred:
            onsets = (lattice.course.end - lattice.course.start) * FEWEST_ONSETS_A_YEAR
            self._afford(onsets * lattice.for_policies.machine.width, 0)
        if paid_up:
            return PaidUpPolicies.of(lattice, paid_up, self._require_room)
        if premium:
            state, duration, *_ = self.lives.status
            due = premium.due_before(state, self.course.start, duration)
            return ReturnedPremiums(lattice, premium, due)
        return lattice

    def _require_room(self, cells: float) -> None:
        self.limits.check(
            "max_cells",
            cells,
            "cells in one valuation's arrays (simulations need fewer)",
            "/product",
        )

    def _afford(self, cells: float, work: float) -> None:
        count = len(self.lives.cases)
        self._require_room(cells)
        self.limits.check("max_work", count * work, "units of work", "/product")
        if count > 1 and count * cells > _CELLS_AT_ONCE:
            raise BatchTooWideError
