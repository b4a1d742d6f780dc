"""The two readings of a table of probabilities: by its own steps, or by rates between its ages.

Cash flows whose dates all fall on the table's ages use its steps, in every calculation. The steps
show only where people are at each age. The rates also show stays that end within a step.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sojourn.calculations.doubts.reliance import MATERIAL
from sojourn.calculations.insurance.policy.lives import ON_ROW, Lives
from sojourn.calculations.insurance.solving.horizon import Outlook
from sojourn.core.arrays import Array
from sojourn.core.valuation.course import Course
from sojourn.core.valuation.layout import ending_leg, followed_together
from sojourn.core.valuation.legs import Leg, LumpSum
from sojourn.core.valuation.policy_states import Crowd
from sojourn.core.valuation.terms import Dates
from sojourn.core.valuation.thiele import Thiele, event_grid
from sojourn.parameters.compiled.schedule import TableSchedule

_FREQUENCIES = (1, 2, 3, 4, 6, 12)


def stepped_legs(lives: Lives, course: Course) -> list[Leg]:
    """The legs that are valued by the table's own steps."""
    legs, schedule = lives.contract.legs, lives.schedule
    if not isinstance(schedule, TableSchedule) or ending_leg(legs) or course.lapse.continuous:
        return []
    return [
        leg
        for leg in legs
        if leg.dates.timing != "continuous"
        and not leg.has_memory
        and lives.on_table_rows(event_grid(course, [leg]))
    ]


def by_steps(lives: Lives, course: Course, legs: Sequence[Leg]) -> Thiele:
    table = lives.rates.table_probabilities(event_grid(course, legs))
    return Thiele.from_probabilities(course, legs, table)


def values_of(
    lives: Lives,
    course: Course,
    legs: Sequence[Leg],
    method: Callable[[Course, Sequence[Leg]], Thiele],
) -> Array:
    """`[case, leg]`: present values, for legs that depend on the state alone."""
    values = np.empty((course.size, len(legs)))
    policy = Crowd.of_one(lives.status, lives.start)
    for places in followed_together(legs, range(len(legs))):
        own = [legs[place] for place in places]
        flows = method(course.counting(own[0].counted_moves), own).flows(policy)
        values[:, places] = flows.value[:, 0].sum(axis=1)
    return values


def warn_of_readings(lives: Lives, outlook: Outlook) -> None:
    """Give both values of a cash flow on which the readings differ, at the last age on a row."""
    schedule, contract = lives.schedule, lives.contract
    if not isinstance(schedule, TableSchedule) or schedule.is_rate.any():
        return
    frequency = round(1 / schedule.widths[0])
    doubtful = [leg for leg in contract.legs if _may_differ(leg, schedule, outlook)]
    if frequency not in _FREQUENCIES or not doubtful:
        return
    on_row = _on_last_row(lives, schedule, frequency)
    course = on_row.course(np.floor(outlook.edges[-1] * frequency) / frequency)
    course = replace(course, lapse=replace(course.lapse, continuous=False))
    dated = [_on_rows(leg, frequency) for leg in doubtful]
    if course.end <= course.start or not on_row.on_table_rows(event_grid(course, dated)):
        return
    steps = values_of(on_row, course, dated, partial(by_steps, on_row))
    both = values_of(on_row, course, [*dated, *doubtful], Thiele.from_rates)
    like_steps, rates = np.split(both, 2, axis=1)
    weights = (contract.fixed + contract.per_premium)[[contract.legs.index(x) for x in doubtful]]
    by_rates, by_table = rates @ weights, (rates + steps - like_steps) @ weights
    for case, flow in np.argwhere(np.abs(by_table - by_rates) > MATERIAL * np.abs(by_table)):
        lives.cases[case].warn(
            "reading_matters",
            f"at age {on_row.ages[case]:g}, {contract.names[flow]!r} is worth "
            f"{_money(by_table[case, flow])} by the table's own steps, which show only the state "
            f"at each age, and {_money(by_rates[case, flow])} by rates between its ages, which "
            "also count stays that end within a step. Cash flows dated on the table's ages use the "
            "first, and all others the second: a model with the measure 'rate' has one reading",
        )


def _may_differ(leg: Leg, schedule: TableSchedule, outlook: Outlook) -> bool:
    if leg.has_memory:
        return False
    if isinstance(leg, LumpSum):
        return schedule.states.living > 1
    return leg.on_dates and outlook.rates_inexact and not leg.is_event


def _on_last_row(lives: Lives, schedule: TableSchedule, frequency: int) -> Lives:
    """The same lives, at the start of their row and of their policy's period."""
    in_force = np.floor(lives.start * frequency + ON_ROW) / frequency
    cases = []
    for case, row in zip(lives.cases, schedule.rows(lives.ages), strict=True):
        changes = {"age": float(schedule.grid.ages[row]), "years_in_force": in_force}
        policy = case.request.policy.model_copy(update=changes)
        request = case.request.model_copy(update={"policy": policy})
        cases.append(replace(case, request=request, warn=lambda *_: None, corrected=lambda _: None))
    return Lives(cases, lives.standing)


def _on_rows(leg: Leg, frequency: int) -> Leg:
    """The leg, with its dates on the table's rows."""
    window = np.array([leg.dates.start, leg.dates.end])
    start, end = (np.ceil(window * frequency - ON_ROW) / frequency).tolist()
    timing = "arrears" if isinstance(leg, LumpSum) else leg.dates.timing
    return replace(leg, dates=Dates(timing, frequency, start, end))


def _money(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1_000 else f"{value:.4g}"
