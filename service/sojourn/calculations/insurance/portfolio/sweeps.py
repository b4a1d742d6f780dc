"""The values of a large block, read off backward sweeps for a grid of issue ages.

A sweep works back from the end of the contract, for lives of the grid's issue ages, and so passes
their values at every time in force. Each policy's value is interpolated between those lives.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sojourn.calculations.insurance.portfolio.block import Block
from sojourn.calculations.insurance.solving.horizon import horizon
from sojourn.calculations.insurance.solving.planner import (
    MOST_MONTH_PARTS,
    lattice_layouts,
    needs_lattice,
    steps_needed,
)
from sojourn.calculations.insurance.solving.table_steps import by_steps, stepped_legs, values_of
from sojourn.core.arrays import INSTANT, Array, Indices, interval_of, ratio
from sojourn.core.interpolation import Stencils, stencils
from sojourn.core.valuation.course import Course
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.layout import Layout, followed_together
from sojourn.core.valuation.legs import Leg
from sojourn.core.valuation.readout import Positions, read_lattice, read_thiele
from sojourn.core.valuation.terms import on_months
from sojourn.core.valuation.thiele import Thiele
from sojourn.limits import Limits
from sojourn.parameters.types.rate_factors import LAPSE

_CELLS_AT_ONCE = 4_000_000
_STEPS_KEPT = 50  # the lattice's values are held for about so many steps at a time
_RIDER_COLUMNS = 3
_NUDGE = 3e-5  # in years: enough to move a term off a month's end
_ONSET_MARGIN = 0.21  # in years: a claim that began nearer a band's edge is read from both sides
_UNSEEN = 1e-8
_EXITS_IN_A_STEP = 0.03  # up to which rates held through each step are good to 5e-5


def sweep_years(block: Block) -> Sequence[float | None]:
    """Where values depend on the date of issue too, policies lie between a sweep for each whole
    year in force. Otherwise there is one."""
    if not block.dated:
        return [None]
    return list(np.unique([np.floor(block.time), np.ceil(block.time)]).tolist())


def swept_values(block: Block, years: float | None, limits: Limits) -> tuple[Indices, Array]:
    """Some policies, and one sweep's part in their values `[policy, leg]`."""
    share = np.ones(len(block.time)) if years is None else 1 - np.abs(block.time - years)
    places = np.flatnonzero(share > 0)
    block = block if years is None else block.where(places)
    start = float(np.floor(block.time.min()))
    latest = float(block.time.max())
    shift = 0 if years is None else years - start
    issue_ages = _issue_ages(block)
    lives = block.lives(issue_ages.nodes + start, start, years_ago=shift)

    legs = block.contract.legs
    quiet = lives.among(0, len(lives.cases) // 2, -1).quietly()
    reach, _ = horizon(quiet, _UNSEEN)
    earliest_end = min(np.ceil(latest) + 1, block.contract.last_payment)
    last = max(leg.last_node for leg in legs)
    course = lives.course(max(min(float(reach.lattice_end.max()), last), earliest_end))
    values = np.zeros((len(places), len(legs)))

    def read_off(own: Sequence[int], cells: float, read: Callable[..., Array], end: float) -> None:
        limits.check("max_cells", cells, "cells in one sweep's arrays", "/products")
        at_once = 1 if block.onset_ages else max(int(_CELLS_AT_ONCE // cells), 1)
        for first in range(0, len(lives.cases), at_once):
            served, near = issue_ages.within(first, at_once)
            batch = lives.among(*range(first, first + len(near.nodes)))
            part = block.where(served)
            status = part.time, part.state, part.duration, part.pool_used, part.served
            positions = Positions(*status, part.holding, near)
            own_course = course if batch is lives and end == course.end else batch.course(end)
            found = read(_seen_from(own_course, shift), positions)
            for place, column in zip(own, found.T, strict=True):
                values[served, place] += column

    layouts = list[Layout]()
    plain = list(range(len(legs)))
    if needs_lattice(lives):
        steps = min(steps_needed(quiet, reach, index) for index in range(len(quiet.cases)))
        layouts, plain = lattice_layouts(
            block.contract, course, reach, steps, block.statuses, sharing=False
        )
    for layout in layouts:
        cells = max(layout.cells(), _STEPS_KEPT * layout.width(True) * len(layout.legs))
        if layout.rider:  # which keeps the values of every node, in several columns
            cells = max(cells, _RIDER_COLUMNS * (course.end - start) * steps * layout.width(False))
        read_off(layout.places, cells, partial(_from_lattice, layout), course.end)
    if plain:
        end = max(min(float(reach.end.max()), last), earliest_end)
        steps = 12 * int(
            np.clip(np.ceil(reach.pace.max() / 12 / _EXITS_IN_A_STEP), 1, MOST_MONTH_PARTS)
        )
        cells = (end - start) * steps * (len(course.clocks) + len(plain)) ** 2
        for group in followed_together(legs, plain):
            read = partial(_from_thiele, [legs[place] for place in group], steps, latest)
            read_off(group, cells, read, end)
    if block.ends_differ:
        values *= block.age[:, None] < [leg.end_age for leg in legs]
    return places, values if years is None else values * share[places, None]


def _issue_ages(block: Block) -> Stencils:
    """A law's values are smooth in age. A table's are smooth within each of its rows, and a claim's
    within its band of ages at onset."""
    issued = block.age - block.time
    if block.ends_differ:
        return _within_months(issued)
    jumps, spacing, age = block.row_starts, 0.25, block.age
    margin: Array = np.zeros(1)
    if onsets := block.onset_ages:
        in_claim = block.timed[block.state] & block.has_history
        jumps = np.array(onsets) if in_claim.any() else np.union1d(jumps, onsets)
        spacing = min(
            np.diff(onsets).min(initial=np.inf) / 8, 0.25 if block.row_starts.size else 0.5
        )
        margin, age = _ONSET_MARGIN * in_claim, block.age - block.duration * in_claim
    if not jumps.size:
        return stencils(issued, spacing=2, count=6)
    bounds = np.concatenate([[-np.inf], jumps, [np.inf]])
    row = interval_of(bounds, age)
    # The issue ages that would be in the same row as the policy.
    since_issue = block.time - (block.age - age)
    low = bounds[row] - since_issue + margin
    high = bounds[row + 1] - since_issue - margin
    if (factors := block.basis.factors) and any(to == LAPSE for _, to in factors.moves):
        # A year's factor on lapse turns where a birthday meets its anniversary.
        whole = np.floor(issued + INSTANT)
        low, high = np.maximum(low, whole - INSTANT), np.minimum(high, whole + 1)
    return stencils(issued, spacing, count=4, low=low, high=high, exact=not margin.any())


def _within_months(issued: Array) -> Stencils:
    """Each policy lies between two lives whose terms end in the same month as its own, so that all
    three have the same payments."""
    months = 12 * on_months(issued)
    whole = np.rint(months)
    on_month = np.abs(months - whole) < _NUDGE
    first = np.where(on_month, whole / 12, np.floor(months) / 12 + _NUDGE)
    last = np.where(on_month, first, first + 1 / 12 - 2 * _NUDGE)
    nodes = np.unique([first, last])
    return Stencils(nodes, 2, np.searchsorted(nodes, first), ratio(issued - first, last - first, 0))


def _seen_from(course: Course, shift: float) -> Course:
    """The course with its spot curve starting `shift` years after it does."""
    return replace(
        course,
        log_discount=lambda times: course.log_discount(times - shift),
        discount_jumps=course.discount_jumps + shift,
    )


def _from_lattice(layout: Layout, course: Course, positions: Positions) -> Array:
    rates = course.mean_rates(course.grid(layout.steps_per_year))
    return read_lattice(Lattice(layout.on(course), lambda: rates), positions)


def _from_thiele(
    legs: Sequence[Leg], steps: int, latest: float, course: Course, positions: Positions
) -> Array:
    """A law's rates are held through each short step. A table needs those only where it is read."""
    cuts = course.grid(steps)
    cuts = cuts if course.smooth else cuts[cuts < latest + 1]
    held = replace(course, smooth=False).counting(legs[0].counted_moves)
    return read_thiele(Thiele.from_rates(held, legs, cuts), positions)


def stepped_values(block: Block) -> tuple[Indices, Array]:
    """The policies at a table's own ages, and their values `[policy, leg]` by its steps: NaN for
    the legs that cannot use them."""
    places = np.flatnonzero(block.on_rows)
    legs = block.contract.legs
    values = np.full((len(places), len(legs)), np.nan)
    statuses = np.column_stack([block.time[places], block.state[places]])
    for time, state in np.unique(statuses, axis=0).tolist():
        chosen = np.flatnonzero((statuses == (time, state)).all(axis=1))
        ages, place = np.unique(block.age[places[chosen]], return_inverse=True)
        lives = block.lives(ages, time, int(state)).quietly()
        course = lives.course(float(horizon(lives.among(0))[0].end[0]))
        if stepped := stepped_legs(lives, course):
            columns = [legs.index(leg) for leg in stepped]
            found = values_of(lives, course, stepped, partial(by_steps, lives))
            values[chosen[:, None], columns] = found[place]
    return places, values
