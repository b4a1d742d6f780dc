"""Solving a block: sweeps that its policies are read off, model points for its cash flows,
checks."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sojourn.calculations.doubts.reliance import warn_of_reliance
from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.report import Task, TaskResult
from sojourn.calculations.insurance.doubts import value_by_age, warn_of_terms
from sojourn.calculations.insurance.horizon import horizon
from sojourn.calculations.insurance.lives import Lives
from sojourn.calculations.insurance.portfolio.book import Block
from sojourn.calculations.insurance.solver import layouts, solve, steps_needed
from sojourn.calculations.insurance.table_steps import by_steps, stepped_legs
from sojourn.core.arrays import Array, Indices
from sojourn.core.valuation.lattice import Lattice
from sojourn.core.valuation.readout import Positions, neighbours, read_off
from sojourn.core.valuation.terms import Course, Status
from sojourn.limits import Limits
from sojourn.parameters.assumptions import SpotCurve
from sojourn.parameters.schedule import LawSchedule, TableSchedule

_HISTORY_CELLS = 12_000_000
_OLDEST_JUDGED = 250
_ON_ROW = 1e-6
YEARS = 130
"""The most years of cash flows; the last holds all later ones."""


def tasks_of(
    block: Block, groups: Indices, with_cash_flows: bool, limits: Limits
) -> Iterator[Task]:
    """Each gives `warnings`, and `places` with `values`, `stepped` or `checked`, or `paid` and
    `discounted`."""
    lives = block.lives(block.case.warn)
    lives.bases[0].check(block.case.request.year, "/year")
    if lives.bases[0].dated or isinstance(block.basis.interest, SpotCurve):
        # Values depend on the date of issue too, so policies lie between whole years in force.
        for years in np.unique([np.floor(block.time), np.ceil(block.time)]).tolist():
            yield _noting(partial(_values, block, years, limits))
    else:
        yield _noting(partial(_values, block, None, limits))
    yield _noting(partial(_doubts, block))
    yield _noting(partial(_on_table_rows, block))
    for state in np.unique(block.state).tolist():
        yield _noting(partial(_checks, block, state, limits))
        if with_cash_flows:
            yield _noting(partial(_cash_flows, block, state, groups, limits))


def _noting(compute: Callable[[Any], TaskResult]) -> Task:
    """Warnings travel with the result, since another process may be the one that computes it."""

    def task() -> TaskResult:
        notes: dict[tuple[str, str], None] = {}
        result = compute(lambda *note: notes.setdefault(note))
        return result | {"warnings": np.array(list(notes), dtype=str).reshape(-1, 2)}

    return task


def _values(block: Block, years: float | None, limits: Limits, warn: Any) -> TaskResult:
    """The values `[policy, leg]`, or their share from the sweep for policies `years` in force."""
    share = (
        np.ones(len(block.time)) if years is None else np.maximum(1 - np.abs(block.time - years), 0)
    )
    places = np.flatnonzero(share)
    time = block.time[places]
    start, year = np.floor(time.min()), block.case.request.year
    smooth = (
        isinstance(block.basis.model.schedule, LawSchedule)
        and not block.lives(warn).bases[0].jumps()
    )
    issue_ages, members, weights = neighbours(
        block.age[places] - time, *((2, 6) if smooth else (0.25, 2))
    )
    positions = Positions(
        time, block.state[places], block.duration[places], block.pool_used[places], members, weights
    )
    shift = 0 if years is None else years - start
    cases = block.cases(
        (issue_ages + start).tolist(), year and year - shift, warn, years_in_force=start
    )
    quiet = Lives(cases).quietly()
    reach, _ = horizon(quiet)
    steps = min(steps_needed(quiet, reach, index) for index in range(len(cases)))
    end = max(
        float(reach.lattice_end.max()),
        min(np.ceil(time.max()) + 1, block.contract.product.term or np.inf),
    )

    legs, values = block.contract.legs, np.zeros((len(places), len(block.contract.legs)))
    spent = Status(0, float(positions.duration.max()), np.inf)  # the most that any may have used
    for part, (own, layout) in enumerate(
        layouts(legs, quiet.course(end), steps, spent, everything=True)
    ):
        clocked = bool((layout.clocks[positions.state] >= 0).any())
        kept = 2 * (time.max() - start + 1) * steps * layout.width(clocked)
        limits.check(
            "max_cells", max(kept, layout.cells()), "cells in one sweep's arrays", "/products"
        )
        at_once = max(int(_HISTORY_CELLS // max(kept, layout.cells())), 1)
        for first in range(0, len(cases), at_once):
            lives = Lives(cases[first : first + at_once])
            course = _seen_from(lives.course(end), shift)
            layout = list(layouts(legs, course, steps, spent, everything=True))[part][1]
            lattice, count = Lattice(layout, Status(0, 0, 0)), len(lives.cases)
            inside = (members >= first) & (members < first + count)
            chosen = np.flatnonzero(inside.any(axis=1))
            local = positions
            if not inside.all():
                local, inside = positions.where(chosen), inside[chosen]
                local = local._replace(
                    members=(local.members - first) * inside, weights=local.weights * inside
                )
            for leg, simple in zip(own, layout.legs, strict=True):
                values[chosen, legs.index(leg)] += read_off(lattice, simple, local, count)
    return {"places": places, "values": values * share[places, None]}


def _seen_from(course: Course, shift: float) -> Course:
    """The course with its spot curve starting `shift` years after it does."""
    return replace(course, log_discount=lambda times: course.log_discount(times - shift))


def _policy(
    block: Block, state: int, time: float, duration: float, pool_used: float
) -> dict[str, Any]:
    name = block.basis.model.schedule.states.names[state]
    return {
        "state": name,
        "years_in_force": time,
        "duration": duration,
        "pool_used_years": pool_used,
    }


def _doubts(block: Block, warn: Any) -> TaskResult:
    """Judge the block as a whole, from a policy of each state and whole age."""
    schedule, year = block.basis.model.schedule, block.case.request.year
    oldest = np.floor(schedule.end_age - 1e-3) + 200 * getattr(schedule, "open_ended", 0)
    ages = np.clip(np.rint(block.age), np.ceil(schedule.first_age), oldest)
    parts, accruals = np.zeros(_OLDEST_JUDGED + 1), []
    for state in np.unique(block.state).tolist():
        chosen = block.state == state
        own_ages, place = np.unique(ages[chosen], return_inverse=True)
        policy = _policy(block, state, np.floor(block.time[chosen].mean()), 0, 0)
        lives = Lives(block.cases(own_ages.tolist(), year, warn, **policy))
        accruals.append(accrual := value_by_age(lives.quietly(), horizon(lives.quietly())[1]))
        amounts = np.bincount(place, block.amount[chosen])[:, None]
        at_age = np.minimum(accrual.ages, _OLDEST_JUDGED).astype(np.intp)
        np.add.at(parts, at_age, accrual.parts * amounts)
        typical = Lives([lives.cases[int(np.median(place))]])
        warn_of_terms(typical, horizon(typical.quietly())[1])
    first, last = int(ages.min()), min(int(max(a.ages.max() for a in accruals)), _OLDEST_JUDGED)
    span = np.arange(first, last + 1)
    whole = replace(accruals[0], ages=span.astype(float), parts=parts[None, span])
    warn_of_reliance(block.lives(warn).bases, whole, year)
    return {}


def _on_table_rows(block: Block, warn: Any) -> TaskResult:
    """`[policy, leg]`: the legs that use the table's steps, for policies at its ages; or NaN."""
    schedule, legs = block.basis.model.schedule, block.contract.legs
    if not isinstance(schedule, TableSchedule) or all(leg.timing == "continuous" for leg in legs):
        return {}
    rows = schedule.rows(block.age + _ON_ROW)
    periods = np.stack([block.age - schedule.grid.ages[rows], block.time]) / schedule.widths[rows]
    on_rows = (np.abs(periods - np.rint(periods)) < _ON_ROW).all(axis=0) & ~schedule.is_rate[rows]
    places = np.flatnonzero(on_rows)
    values = np.full((len(places), len(legs)), np.nan)
    statuses = np.column_stack([block.time[places], block.state[places]])
    for time, state in np.unique(statuses, axis=0).tolist():
        chosen = np.flatnonzero((statuses == (time, state)).all(axis=1))
        ages, place = np.unique(block.age[places[chosen]], return_inverse=True)
        policy = _policy(block, int(state), time, 0, 0) | {"duration": None}
        lives = Lives(block.cases(ages.tolist(), block.case.request.year, warn, **policy)).quietly()
        course = lives.course(float(horizon(Lives(lives.cases[:1]))[0].end[0]))
        if stepped := stepped_legs(lives, course):
            block.case.corrected(corrections.TABLE_STEPS)
            found = by_steps(lives, course, stepped).discounted.sum(axis=1)
            columns = [lives.contract.legs.index(leg) for leg in stepped]
            values[chosen[:, None], columns] = found[place]
    return {"places": places, "stepped": values}


def _checks(block: Block, state: int, limits: Limits, warn: Any) -> TaskResult:
    """Some policies' legs, as `valuations` gives them."""
    candidates = np.flatnonzero(block.state == state)
    count = min(block.case.request.checks, len(candidates))
    places = candidates[
        ((np.arange(count) + 0.5) / max(count, 1) * len(candidates)).astype(np.intp)
    ]
    checked = np.empty((count, len(block.contract.legs)))
    for row, place in enumerate(places):
        policy = _policy(
            block, state, block.time[place], block.duration[place], block.pool_used[place]
        )
        (solved,) = solve(
            block.cases([block.age[place]], block.case.request.year, warn, **policy),
            None,
            limits,
            judged=False,
        )
        checked[row] = solved.solution.discounted[0].sum(axis=0)
    return {"places": places, "checked": checked}


def _cash_flows(block: Block, state: int, groups: Indices, limits: Limits, warn: Any) -> TaskResult:
    """`[group, year, cash flow]`, from model points at set ages and whole years in force."""
    chosen, contract = np.flatnonzero(block.state == state), block.contract
    term, schedule = contract.product.term or np.inf, block.basis.model.schedule
    windows = any(leg.start > 3 or 3 < leg.end < np.inf for leg in contract.legs)
    marks = np.unique(
        np.append(np.arange(4.0), np.arange(0, block.time.max() + 5, 1 if windows else 5))
    )
    marks = marks[marks < term - 1e-3]
    ages = np.unique(
        np.clip(
            np.arange(0, 205.0, 4),
            np.ceil(schedule.first_age),
            max(schedule.end_age - 1, 120 * getattr(schedule, "open_ended", 0)),
        )
    )
    size = int(groups.max()) + 1
    paid, discounted = np.zeros((2, size, YEARS, len(contract.names)))
    for mark, near, weight in _shares(block.time[chosen], marks):
        members = chosen[near]
        status = [
            float(np.average(part[members], weights=weight))
            for part in (block.duration, block.pool_used)
        ]
        points = list(_shares(block.age[members], ages))
        group = groups[block.rows[members]]
        sizes = np.array(
            [
                [np.bincount(group[at], part[at] * share, size) for _, at, share in points]
                for part in (weight * block.amount[members], weight * block.premium[members])
            ]
        )
        cases = block.cases(
            [age for age, _, _ in points],
            block.case.request.year,
            warn,
            **_policy(block, state, mark, *status),
        )
        cases = [replace(case, index=index) for index, case in enumerate(cases)]
        for solved in solve(cases, None, limits, roughly=True, judged=False):
            own = sizes[:, [case.index for case in solved.lives.cases]]
            for total, legs in (
                (paid, solved.solution.paid),
                (discounted, solved.solution.discounted),
            ):
                flows: Array = np.einsum(
                    "kag,kayf->gyf",
                    own,
                    np.stack([legs @ contract.fixed, legs @ contract.per_premium]),
                )
                total[:, : flows.shape[1]] += flows[:, :YEARS]
                total[:, -1] += flows[:, YEARS:].sum(axis=1)
    return {"paid": paid, "discounted": discounted}


def _shares(points: Array, marks: Array) -> Iterator[tuple[float, Indices, Array]]:
    """Each mark that some points lie next to, with those points and their linear weights on it."""
    position = np.interp(points, marks, np.arange(len(marks)))
    for index, mark in enumerate(marks.tolist()):
        if (near := np.flatnonzero((position > index - 1) & (position < index + 1))).size:
            yield mark, near, 1 - np.abs(position[near] - index)
