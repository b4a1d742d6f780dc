"""The rows that go into a projected population, and the tables that come out of one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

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
from sojourn.errors import InvalidRequestError
from sojourn.parameters.population_table import Headcount
from sojourn.parameters.schema import Age, Amount, LivingState, Schema, Year, listing


class Entrants(Schema):
    year: Year
    """The calendar year in which they make up the youngest age."""
    state: LivingState | None = None
    """Their state. Default: as the model has them at that age."""
    count: Amount
    """The number of people."""


class Migrants(Schema):
    year: Year
    """The calendar year in which they are first counted."""
    age: Age
    """Their age then, in years."""
    state: LivingState | None = None
    """Their state. Default: in proportion to those of that age."""
    count: Annotated[float, Field(ge=-1e15, le=1e15)]
    """Net arrivals over the step that ends in that year. Negative for net departures."""


class Total(Schema):
    year: Year
    """The calendar year."""
    age: Age | None = None
    """The age, in years. Default: all ages together."""
    count: Amount
    """The number of people that there must be."""


def tally(
    rows: Sequence[Headcount | Entrants | Migrants | Total],
    field: str,
    years: Array,
    ages: Array,
    states: Sequence[str],
) -> Array:
    """`[year, age, state]`, with one more state for rows that give none. Later years are left
    out."""
    counts = np.zeros((len(years), len(ages), len(states) + 1))
    seen = set()
    for index, row in enumerate(rows):
        year, age, state = (
            getattr(row, "year", years[0]),
            getattr(row, "age", None),
            getattr(row, "state", None),
        )
        if state is not None and state not in states:
            raise InvalidRequestError(
                f"{state!r} is not one of the living states {listing(states)}",
                f"{field}/{index}/state",
            )
        if (year, age, state) in seen:
            raise InvalidRequestError("another row is for the same people", f"{field}/{index}")
        seen.add((year, age, state))
        if year <= years[-1]:
            first = 1 if hasattr(row, "year") else 0
            at = first + _place(years[first:], year, f"{field}/{index}/year")
            place = 0 if age is None else _place(ages, age, f"{field}/{index}/age")
            counts[at, place, len(states) if state is None else states.index(state)] = row.count
    return counts


def _place(axis: Array, value: float, pointer: str) -> int:
    found = np.flatnonzero(np.abs(axis - value) < 1e-6)
    if not found.size:
        raise InvalidRequestError(
            f"must be one of {listing(axis.tolist(), 4)}, not {value:g}", pointer
        )
    return int(found[0])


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
        *(cases, {"year": years}, {"state": states}),
        count=totals,
        share=ratio(totals, totals.sum(axis=-1, keepdims=True)),
        growth=np.insert(growth, 0, np.nan, axis=1),
    )


_BY_YEAR = Chart(
    "stack", "People by state", "totals", "year", ("count",), "People", "state", "scenario"
)
_BY_AGE = Chart(
    "pyramid", "People by age and state", "population", "age", ("count",), "People", "state", "year"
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
