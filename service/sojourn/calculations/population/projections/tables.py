"""The rows that go into a projected population, and the tables that come out of one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import (
    AS_PERCENT,
    IN_MONEY,
    IN_YEARS,
    OF_PEOPLE,
    Row,
    TableSpec,
)
from sojourn.calculations.engine.uncertainty import Bounded
from sojourn.core.arrays import Array, ratio


class InYear(Row):
    year: int
    """The calendar year."""


class PopulationCount(Bounded, InYear):
    """People by year, age and state."""

    age: float
    """The exact age, or the group's first, in years. The last is open."""
    state: str
    """A living state."""
    count: Annotated[float, OF_PEOPLE]
    """The number of people."""


class StateTotal(Bounded, InYear):
    """People of all ages."""

    state: str
    """A living state."""
    count: Annotated[float, OF_PEOPLE]
    """The number of people."""
    share: Annotated[float | None, AS_PERCENT]
    """As a fraction of everyone alive."""
    growth: Annotated[float | None, AS_PERCENT]
    """Compound yearly growth since the step before, as a fraction."""


POPULATION_TABLES = (
    TableSpec("totals", StateTotal, ("year", "state"), uncertain=("count",)),
    TableSpec("population", PopulationCount, ("year", "age", "state"), uncertain=("count",)),
)


def report_population(
    report: Report,
    cases: Sequence[Case[Any]],
    years: Array,
    ages: Array,
    states: Sequence[str],
    counts: Array,
) -> None:
    """From counts `[case, year, age, state]`."""
    report.add("population", cases, {"year": years}, {"age": ages}, {"state": states}, count=counts)
    totals = counts.sum(axis=2)
    growth = ratio(totals[:, 1:], totals[:, :-1]) ** (1 / np.diff(years)[:, None]) - 1
    report.add(
        "totals",
        cases,
        {"year": years},
        {"state": states},
        count=totals,
        share=ratio(totals, totals.sum(axis=-1, keepdims=True)),
        growth=np.insert(growth, 0, np.nan, axis=1),
    )


_BY_YEAR = Chart(
    "stack",
    "People by state",
    table="totals",
    x="year",
    y=("count",),
    unit="People",
    series="state",
    panels="scenario",
)
_BY_AGE = Chart(
    "pyramid",
    "People by age and state",
    table="population",
    x="age",
    y=("count",),
    unit="People",
    series="state",
    panels="year",
)
POPULATION_CHARTS = (
    _BY_YEAR,
    replace(_BY_YEAR, title="People in the later states", without_first=True),
    _BY_AGE,
    replace(_BY_AGE, title="People in the later states, by age", without_first=True),
)


class Balance(InYear):
    """The step that starts in the year: start + entrants + migrants - deaths = end."""

    start: Annotated[float, OF_PEOPLE]
    """People at the start."""
    entrants: Annotated[float, OF_PEOPLE]
    """At the youngest age."""
    migrants: Annotated[float, OF_PEOPLE]
    """Net, with `balancing`."""
    balancing: Annotated[float, OF_PEOPLE]
    """The part of `migrants` that was needed to match `totals`."""
    deaths: Annotated[float, OF_PEOPLE]
    """Moves into any absorbing state."""
    end: Annotated[float, OF_PEOPLE]
    """People at the end."""


class StateFlow(InYear):
    """People of all ages who are in one state at the step's start, and in another at its end."""

    from_state: str
    """The living state at the start."""
    state: str
    """The living or absorbing state at the end."""
    count: Annotated[float, OF_PEOPLE]
    """The number of people."""


class Deaths(InYear):
    """Moves into any absorbing state, over the step that starts in the year."""

    age: float
    """At the step's start, in years."""
    count: Annotated[float, OF_PEOPLE]
    """The number of people."""


class PeriodExpectancy(Bounded, InYear):
    """Sullivan's expectancy, on that year's mix of states and its death rates."""

    age: float
    """In years."""
    threshold: str
    """The last state that counts as healthy."""
    healthy_years: Annotated[float | None, IN_YEARS]
    """In the states up to the threshold; null if nobody dies in the open group."""
    disabled_years: Annotated[float | None, IN_YEARS]
    """In the states after it."""


class Cost(Bounded, InYear):
    """The yearly cost of care."""

    state: str
    """A state with a unit cost."""
    cost: Annotated[float, IN_MONEY]
    """The count times the unit cost, at that year's prices."""


PROJECTION_TABLES = (
    TableSpec("balance", Balance, ("year",), residuals={"migrants": "start", "balancing": "start"}),
    TableSpec("flows", StateFlow, ("year", "from_state", "state")),
    TableSpec("deaths", Deaths, ("year", "age")),
    TableSpec(
        "health_expectancies",
        PeriodExpectancy,
        ("year", "age", "threshold"),
        uncertain=("healthy_years",),
    ),
    TableSpec("costs", Cost, ("year", "state"), uncertain=("cost",)),
)
