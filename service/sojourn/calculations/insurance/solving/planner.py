"""Sending each leg of a contract to the method that suits it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from sojourn.calculations.insurance.policy.lives import TERM_OVER, Lives
from sojourn.calculations.insurance.solving.horizon import Horizon, horizon
from sojourn.calculations.insurance.solving.table_steps import by_steps, stepped_legs
from sojourn.contracts.contract import Contract
from sojourn.core.arrays import INSTANT, Array
from sojourn.core.valuation.course import Course, Rates, Status, Statuses
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.layout import Layout, followed_together, layouts
from sojourn.core.valuation.legs import LumpSum
from sojourn.core.valuation.methods import Method
from sojourn.core.valuation.terms import on_months
from sojourn.core.valuation.thiele import Thiele, event_grid
from sojourn.errors import InvalidRequestError
from sojourn.limits import Limits

MOST_MONTH_PARTS = 8
FEWEST_ONSETS_A_YEAR = 4
_FASTEST_FOR_MONTHS = 0.85  # exits a year; the lattice's error is about (rate * step)^2 / 12
_CELLS_AT_ONCE = 4_000_000
_FEWEST_STEPS = 120


class Part(NamedTuple):
    """Some of a contract's legs, by their places, and the method that values them."""

    places: Sequence[int]
    method: Method


class BatchTooWideError(Exception):
    """The lives would fit in memory in two halves, though not together."""


def needs_lattice(lives: Lives) -> bool:
    timed = len(lives.rates.bands) > 1 or len(lives.rates.onsets) > 1
    return timed or any(leg.has_memory for leg in lives.contract.legs)


def steps_needed(lives: Lives, reach: Horizon, index: int) -> int:
    by_pace = reach.pace[index] / _FASTEST_FOR_MONTHS
    needs = [by_pace, min(_FEWEST_STEPS / 12 / (reach.end[index] - lives.start), MOST_MONTH_PARTS)]
    needs += [
        term.month_parts(lives.contract, lives.status, by_pace) for term in lives.contract.terms
    ]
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
    for term in contract.terms:
        term.require_followable(contract)
    course = replace(course, longest_claim=float(reach.longest_claim.max()))
    found = layouts(contract.legs, course, steps, status, sharing)
    for layout in found:
        _require_one_clock(layout, int(contract.flow_of[layout.places[0]]))
    taken = {place for layout in found for place in layout.places}
    return found, [place for place in range(len(contract.legs)) if place not in taken]


def _require_one_clock(layout: Layout, flow: int) -> None:
    advice = "which a valuation cannot follow: use simulations"
    if layout.clocks_differ:
        raise InvalidRequestError(
            "the rates depend on a duration that starts at other moves than a claim's, or than the "
            "time out of claim for restoration_days; unless durations_from 'claim' mends that, it "
            f"takes two clocks, {advice}",
            "/product/cash_flows",
        )
    if layout.needs_two_claim_clocks:
        raise InvalidRequestError(
            "a lifetime elimination_basis and benefit_years are combined with rates, or with "
            f"growth_from, that depend on the time in claim, {advice}",
            f"/product/cash_flows/{flow}/elimination_basis",
        )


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
    clocked = lives.request.clocked_claim
    claim = np.isin(lives.schedule.states.living_names, clocked[0] if clocked else ())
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
                parts.append(Part(group, by_steps(lives, counting, own)))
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
            lump = any(isinstance(leg, LumpSum) and not leg.counts for leg in layout.legs)
            paid_until = max(leg.last_node for leg in layout.legs)
            paid_until = (
                paid_until if paid_until > short.start + TERM_OVER else np.floor(short.start) + 1
            )
            layout = layout.on(self._until(min(self.course.end if lump else short.end, paid_until)))
            count = (layout.course.end - short.start) * steps
            self._afford(layout.cells(), count * layout.width(True) / 4)
            lattice = Lattice(
                layout, partial(rates_until, layout.course.end), status, self.reserves
            )
            parts.append(Part(layout.places, self._method(lattice)))
        if not plain:
            return parts
        # Whole years from the valuation date are edges too, so that flows divide exactly.
        course = self._until(self.course.end)
        legs = [contract.legs[place] for place in plain]
        years = course.start + course.anniversaries
        count = len(event_grid(course, legs, course.jumps_in_rows))
        self._afford(count * (len(course.clocks) + len(legs)) ** 2, 0)
        return parts + thiele_parts(self.lives, course, plain, True, years)

    def _method(self, lattice: Lattice) -> Method:
        if self.incurred:
            onsets = (lattice.course.end - lattice.course.start) * FEWEST_ONSETS_A_YEAR
            self._afford(onsets * lattice.width, 0)
        if rider := lattice.layout.rider:
            self._afford(rider.cells(lattice), 0)
        return rider.method(lattice, self.lives.status, self._require_room) if rider else lattice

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
