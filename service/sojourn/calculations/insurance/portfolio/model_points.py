"""The cash flows of a large block, from model points.

A model point has one age and one time in force. Each policy is shared among those around it, and
keeps its own state, time in claim and pool there.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sojourn.calculations.insurance.policy.lives import ON_ROW, Lives
from sojourn.calculations.insurance.portfolio.block import YEARS, Block
from sojourn.calculations.insurance.portfolio.singly import single_values
from sojourn.calculations.insurance.solving.horizon import Horizon, horizon
from sojourn.calculations.insurance.solving.incurred import incurred_claims
from sojourn.calculations.insurance.solving.planner import (
    FEWEST_ONSETS_A_YEAR,
    MOST_MONTH_PARTS,
    Part,
    lattice_layouts,
    steps_needed,
    thiele_parts,
)
from sojourn.calculations.insurance.solving.solver import years_ahead
from sojourn.core.arrays import (
    INSTANT,
    Array,
    Indices,
    classes_of,
    distinct,
    interval_of,
    time_grid,
)
from sojourn.core.interpolation import Stencils, stencils
from sojourn.core.valuation.course import Course, Status
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.layout import Layout
from sojourn.core.valuation.policy_states import Crowd
from sojourn.limits import Limits

_CELLS_AT_ONCE = 4_000_000
_GROUPS_AT_ONCE = 8
_POLICIES_AT_ONCE = 50_000
_HOLDINGS_SAMPLED = 60
_ALIKE_IN_AGE = 4  # years
_UNSEEN = 1e-6
_FEWEST_IN_WINDOW = 15  # steps
_MONTHS = np.arange(12) / 12
_COMMON = 0.15
_WIDE = 1 / 6  # of a year
_POINTS_IN_A_SINGLE = 3  # as many cost what one single valuation does
_SETTING_UP = 3  # what a batch of points costs beyond them
_FASTEST_FOR_MONTHS = 1.5  # exits a year, at which a month's steps are good to 0.15%


def policy_years(block: Block) -> Array:
    """Each policy's whole years in force, up to those after which they no longer matter."""
    lives = block.newly_issued
    changes = [lives.rates.select_years, lives.lapse.chances.shape[1] - 1]
    changes += [leg.settles_after for leg in block.contract.legs]
    return np.asarray(np.minimum(np.floor(block.time), np.ceil(max(changes))))


def cash_flows(block: Block, year: float, groups: Indices, limits: Limits) -> Array:
    """`[measure, group, year, leg]`, of policies in one policy year.

    `groups` are theirs, numbered from 0. Either all have a history, or none has."""
    totals = np.zeros((block.measures, groups.max() + 1, YEARS, len(block.contract.legs)))
    # Policies with a history are followed group by group, and others once for all groups.
    at_once = 1 if block.incurred else _GROUPS_AT_ONCE
    turn = groups // at_once if block.has_history[0] else 0 * groups
    _, batch = distinct(turn, _stretches(block, year), _common_claims(block), _stated(block))
    for number in range(batch.max() + 1):
        part = block.where(batch == number)
        group = groups[batch == number]
        times = _times(part)
        ages = _ages(part)
        points = len(ages.nodes) * (_POINTS_IN_A_SINGLE if part.onset_ages else 1)
        if len(group) * _POINTS_IN_A_SINGLE <= len(times) * (points + _SETTING_UP):
            flows = part.by_leg(single_values(part, limits, YEARS)[1])
            np.add.at(totals.swapaxes(0, 1), group, np.moveaxis(flows, 2, 0))
            continue
        for into_year, shares in times:
            _add_points(totals, part, ages, group, year + into_year, shares, limits)
    return totals


def _common_claims(block: Block) -> Indices:
    """A number for each state and duration that many claims share, or else 0. Those are followed
    from that very duration, since their errors would not average out."""
    if not block.has_history[0]:
        return np.zeros(1, dtype=np.intp)
    _, claim = distinct(block.state, classes_of(block.duration))
    common = np.bincount(claim) > _COMMON * len(claim)
    return np.where(common[claim], claim + 1, 0)


def _stated(block: Block) -> Indices:
    """Whether each policy gives its premiums paid, where a rider counts them."""
    return (np.isfinite(block.holding.premiums_paid) & bool(block.contract.riders)).astype(np.intp)


def _stretches(block: Block, year: float) -> Indices:
    """A number for each policy, shared by those between whom cash flows change evenly with time.

    They jump at a payment date, and turn where a term ends. Monthly jumps average out, except over
    a narrow stretch.
    """
    cuts: list[Array] = []
    for leg in block.contract.legs:
        ends = np.array(leg.turning_dates)
        cuts.append(ends[ends > year] % 1)
        if leg.dates.frequency < 12:
            turns = leg.claim_terms.turning_points if leg.claim_terms else ()
            cuts += [(leg.dates.every(1) - duration) % 1 for duration in (0, *turns[:1])]
    edges = time_grid(0, 1, *cuts)
    into_year = block.time % 1
    if any(leg.on_dates and leg.dates.frequency == 12 for leg in block.contract.legs):
        narrow = np.diff(edges)[interval_of(edges, _MONTHS)] <= _WIDE
        edges = time_grid(0, 1, edges, _MONTHS[narrow])
    stretch = interval_of(edges[:-1], into_year)
    # On a date itself a payment may be due, and on a table's own ages its steps are used.
    on_edge = into_year - edges[stretch] < INSTANT
    return np.where(
        block.on_rows,
        2 * len(edges) + np.rint(12 * into_year).astype(np.intp),
        2 * stretch + on_edge,
    )


def _times(block: Block) -> list[tuple[float, Array]]:
    """The points of one stretch, as times into the policy year, with each policy's share."""
    into_year = np.round(block.time % 1, 9)
    first = into_year.min()
    last = into_year.max()
    if first == last:
        return [(first, np.ones(len(into_year)))]
    if last - first > _WIDE:
        # Where errors cancel best, and as far from the next month as policies are on average.
        inner = first + (last - first) * np.array([0.21, 0.79])
        wait = np.mean(np.ceil(12 * into_year - ON_ROW) - 12 * into_year)
        months = (np.rint(12 * inner + wait) - round(wait, 3)) / 12
        first, last = np.clip(months, first, last)
    shares = (into_year - first) / (last - first)
    return [(first, 1 - shares), (last, shares)]


def _ages(block: Block) -> Stencils:
    schedule = block.basis.model.schedule
    if block.on_rows[0]:
        return Stencils.exact(block.age)
    if block.ends_differ or (block.onset_ages and block.has_history[0]):
        return stencils(block.age, 0.25, 2, schedule.first_age)
    if block.row_starts.size:
        # Part of a year's payments, as before a term ends, turn on where the birthday falls.
        on_lattice = any(leg.claim_terms for leg in block.contract.legs)
        return stencils(block.age, 0.5 if on_lattice else 0.25, 2, schedule.first_age)
    return stencils(block.age, 4, 6, schedule.first_age)


def _steps(block: Block, lives: Lives, reach: Horizon) -> int:
    """Claims that are open end in the first years, where the grid's errors do not average out."""
    months = [reach.pace.min() / _FASTEST_FOR_MONTHS, 1]
    if block.has_history[0]:
        months.append(steps_needed(lives.quietly(), reach, 0) / 12)
        windows = [leg.claim_terms.benefit_years for leg in block.contract.legs if leg.claim_terms]
        months.append(min(_FEWEST_IN_WINDOW / 12 / min(windows, default=np.inf), 3))
    return 12 * int(min(np.ceil(max(months)), MOST_MONTH_PARTS))


def _add_points(
    totals: Array,
    block: Block,
    ages: Stencils,
    groups: Indices,
    time: float,
    shares: Array,
    limits: Limits,
) -> None:
    contract = block.contract
    lives = block.lives(ages.nodes, time)
    reach, _ = horizon(lives, _UNSEEN)
    steps = _steps(block, lives, reach)
    ends = np.minimum(reach.lattice_end, reach.outlived)
    course = lives.course(float(ends.max()))
    sharing = not block.has_history[0]
    layouts, plain = lattice_layouts(contract, course, reach, steps, block.statuses, sharing)
    present, group = np.unique(groups, return_inverse=True)
    sizes = block.sizes * shares[:, None]
    columns = sizes.shape[1] * len(present) if block.has_history[0] else len(course.clocks)
    cells = [layout.cells() * columns for layout in layouts]
    if block.incurred:
        cells += [steps * (course.end - time) * own.width(True) * columns / 3 for own in layouts]
    cells.append(12 * (course.end - time) * (len(course.clocks) + len(plain) + columns) ** 2)
    cells += [
        steps * (course.end - time) * own.width(False) * columns for own in layouts if own.rider
    ]

    at_once = 1 if block.onset_ages else max(int(_CELLS_AT_ONCE // max(cells)), 1)
    for first in range(0, len(ages.nodes), at_once):
        served, near = ages.within(first, at_once)
        batch = lives.among(*range(first, first + len(near.nodes)))
        course = batch.course(float(ends[first : first + at_once].max()))
        parts = _parts(
            batch, course, layouts, plain, block, _typical(block.where(served), near, time)
        )
        follow = partial(_followed, batch, parts, block, limits)
        gather = _by_group if block.has_history[0] else _by_state
        legs = gather(follow, block.where(served), near, group[served], len(present), sizes[served])
        own_size = np.einsum("lmgyl->mgyl", legs[contract.sizes[1]])
        totals[:, present] += own_size * [leg.amount for leg in contract.legs]


def _typical(block: Block, ages: Stencils, time: float) -> Status:
    """For riders: some of the policies' holdings, as if stated at the point's own time, with their
    shares in each age."""
    sample = slice(None, None, max(len(block.rows) // _HOLDINGS_SAMPLED, 1))
    some, near = block.where(sample), ages.where(sample)
    distances = np.subtract.outer(some.age, near.nodes) / _ALIKE_IN_AGE
    mix = np.exp(-np.abs(distances)) * (some.holding.units * some.count + INSTANT)[:, None]
    holding = some.holding._replace(time=np.minimum(some.holding.time, time))
    return Status(
        int(some.state[0]), min(some.duration.mean(), time), 0, 0, holding, mix / mix.sum(axis=0)
    )


def _parts(
    lives: Lives,
    course: Course,
    layouts: list[Layout],
    plain: list[int],
    block: Block,
    typical: Status,
) -> list[Part]:
    legs, parts = lives.contract.legs, []
    if layouts:
        rates = course.mean_rates(course.grid(layouts[0].steps_per_year))
        alike = not (np.ptp(block.duration) or np.ptp(block.state) or np.ptp(block.served))
        dated = any(leg.claim_terms and leg.on_dates for leg in legs)
        status = (
            Status(block.state[0], block.duration[0], block.pool_used.max(), block.served[0])
            if alike and not dated
            else None
        )
        for layout in layouts:
            lattice, rider = Lattice(layout.on(course), lambda: rates, status), layout.rider
            method = rider.method(lattice, typical, lambda _: None) if rider else lattice
            parts.append(Part(layout.places, method))
    cuts = course.grid(12 if course.smooth else 1), course.start + course.anniversaries
    held = replace(course, smooth=False)
    return parts + thiele_parts(lives, held, plain, bool(block.on_rows[0]), *cuts)


def _followed(lives: Lives, parts: list[Part], block: Block, limits: Limits, crowd: Crowd) -> Array:
    """`[measure, member, column, year, leg]`"""
    found = [years_ahead(parts, [part.method.flows(crowd) for part in parts], YEARS)]
    if block.incurred:
        for course, width in ((part.method.course, part.method.width) for part in parts):
            onsets = course.size * (course.end - course.start) * FEWEST_ONSETS_A_YEAR
            cells = onsets * (width or 0) * crowd.shape[1]
            limits.check("max_cells", cells, "cells for incurred claims", "/products")
        found.append(years_ahead(parts, incurred_claims(lives.contract, parts, crowd), YEARS))
    return np.concatenate(found)


def _by_group(
    follow: Callable[[Crowd], Array],
    block: Block,
    ages: Stencils,
    group: Indices,
    count: int,
    sizes: Array,
) -> Array:
    """`[size, measure, group, year, leg]`, for `sizes` `[policy, size]`."""
    kinds = sizes.shape[1]
    columns = (ages.places[:, :, None] * kinds + np.arange(kinds)) * count + group[:, None, None]
    weights = ages.weights[:, :, None] * sizes[:, None]
    crowd = Crowd(
        state=block.state,
        duration=block.duration,
        pool_used=block.pool_used,
        served=block.served,
        entered=block.time - block.duration,
        shape=(len(ages.nodes), kinds * count),
        columns=columns.reshape(len(group), -1),
        weights=weights.reshape(len(group), -1),
    )
    flows = follow(crowd).sum(axis=1)
    return np.asarray(flows.reshape(-1, kinds, count, *flows.shape[2:]).swapaxes(0, 1))


def _by_state(
    follow: Callable[[Crowd], Array],
    block: Block,
    ages: Stencils,
    group: Indices,
    count: int,
    sizes: Array,
) -> Array:
    """The same, for policies without a history."""
    states, state = np.unique(block.state, return_inverse=True)
    none = np.zeros(len(states))
    own = np.arange(len(states))[:, None]
    crowd = Crowd(states, none, none, none, none, (1, len(states)), own, np.ones(own.shape))
    flows = follow(crowd)
    mix = np.zeros((sizes.shape[1], count, len(ages.nodes), len(states)))
    for first in range(0, len(group), _POLICIES_AT_ONCE):
        some = slice(first, first + _POLICIES_AT_ONCE)
        near = ages.where(some)
        cells = (group[some] * len(ages.nodes) + near.places.T) * len(states) + state[some]
        for total, size in zip(mix, sizes[some].T, strict=True):
            found = np.bincount(cells.ravel(), (near.weights.T * size).ravel(), total.size)
            total += found.reshape(total.shape)
    return np.asarray(np.tensordot(mix, flows, ([2, 3], [1, 2])).swapaxes(1, 2))
