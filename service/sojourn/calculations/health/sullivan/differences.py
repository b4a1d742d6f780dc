"""A scenario's expectancies less the base's."""

from typing import Any

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import NO_NAME
from sojourn.calculations.health.populations import Populations
from sojourn.calculations.health.spreads import Side, spread_of
from sojourn.calculations.health.sullivan.request import SullivanRequest
from sojourn.core.arrays import Array
from sojourn.core.mortality.sullivan import years_in_bands
from sojourn.core.tolerances import SAME_AGE


def side_of(case: Case[Any], request: SullivanRequest, field: str = "") -> Side:
    people = Populations([case], [request], request.first_age, field)
    return Side(people, request.mortality_variance, request.open_row_variance)


def years_by_state(people: Populations) -> Array:
    """`[member, age, all states and then each]`; NaN at ages that the survey does not cover."""
    table = people.table
    if not people.members[0].prevalence:
        return table.life_expectancy[..., None]
    years = years_in_bands(table, people.bands) @ people.prevalence()
    years[:, table.ages < people.bands[0] - SAME_AGE] = np.nan
    return np.dstack([table.life_expectancy, years])


def _states(side: Side) -> list[str]:
    survey = side.member.prevalence
    return [NO_NAME, *(survey.schedule.states.names if survey else ())]


def report_differences(base: Side, case: Case[SullivanRequest], report: Report) -> None:
    """At the ages, and in the states, that both have."""
    sides = base, side_of(case, case.request)
    ages = np.intersect1d(base.people.table.ages, sides[1].people.table.ages)
    states = [name for name in _states(base) if name in _states(sides[1])]

    def shared(side: Side, people: Populations) -> Array:
        rows = np.searchsorted(people.table.ages, ages)
        return years_by_state(people)[:, rows][..., [*map(_states(side).index, states)]]

    def gain(before: Populations, after: Populations) -> Array:
        return shared(sides[1], after) - shared(base, before)

    (years,), asked = gain(*(side.people for side in sides)), case.request.asked
    ends = spread_of(sides, gain, asked).interval(years, asked)
    axes = {"age": ages}, {"state": states}
    report.add("differences", [case], *axes, years=years, keep=~np.isnan(years), **ends)
