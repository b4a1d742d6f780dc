"""What the two kinds of table share: ages, the timing of interventions, and populations."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sojourn.calculations.doubts.plausibility import warn_of_expectancies
from sojourn.calculations.doubts.reliance import Accrual, warn_of_end, warn_of_unobserved
from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Case, Request
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import AS_PERCENT, IN_YEARS, Row
from sojourn.calculations.population.counts import Entrants, tally
from sojourn.calculations.population.projections.tables import report_population
from sojourn.core.arrays import Array
from sojourn.core.mortality.life_table import accumulate
from sojourn.core.tolerances import SAME_AGE
from sojourn.errors import InvalidRequestError
from sojourn.parameters.kit.schema import (
    Age,
    FieldError,
    Moment,
    Name,
    Number,
    Schema,
    Year,
    Years,
    listing,
)
from sojourn.parameters.types.population_table import Population, headcounts

_LEAST_MORTALITY = 1e-12
_STOP_SOONER = ", or lower end_age"


class Timed(Schema):
    """It starts once both its age and its year are reached."""

    from_age: Age = 0.0
    """In years."""
    from_year: Moment | None = None
    """A calendar year. In a population, nothing starts before `start_year`."""
    delay_years: Years = 0.0
    """The years over which it rises evenly to its full effect."""

    def strength(self, ages: Array, since: Array, year: float | None) -> Array:
        """`[cohort, step]`, from 0 to 1. `since` is the time since the calendar `year`."""
        waiting = max((self.from_year or 0) - (year or 0), 0)
        elapsed = np.minimum(ages - self.from_age, since - waiting)
        return np.asarray(
            np.clip(elapsed / self.delay_years, 0, 1)
            if self.delay_years
            else (elapsed > -SAME_AGE) * 1.0
        )


class CohortPopulation(Schema):
    """Cohorts at exact ages, a whole number of steps above the table's first. Each has the
    table's characteristics for its age, before any intervention."""

    start_year: Year
    """The calendar year of `counts`."""
    end_year: Year
    """The last year to project to."""
    counts: Population
    """People by age, without states."""
    entrants: list[Entrants] = []
    """Those who reach the table's first age in later years."""


class CohortRequest(Request):
    end_age: Annotated[float, Field(ge=1, le=200)] = 120.0
    """The age, in years, at which the table stops."""
    year: Moment | None = None
    """The calendar year in which the cohort starts, for interventions with a `from_year`."""
    outside: dict[Name, Number] = {}
    """The value of each of the model's outside variables."""
    population: CohortPopulation | None = None
    """Also assemble a population by calendar year."""

    @property
    def cohort_model(self) -> Any:
        """The field `model`, which each subclass declares with a type of its own."""
        return vars(self)["model"]

    @property
    def cohort_start(self) -> Any:
        """The subclass's field `start`, or else the model's own."""
        return vars(self)["start"] or self.cohort_model.start

    @property
    def ages(self) -> Array:
        model, start = self.cohort_model, self.cohort_start
        return np.asarray(
            start.age
            + model.step * np.arange(int((self.end_age - start.age) / model.step + SAME_AGE) + 1)
        )

    @property
    def cohorts(self) -> int:
        """How many are followed: the table's own, and a population's present and future ones."""
        people = self.population
        if not people:
            return 1
        entering = (people.end_year - people.start_year) // int(self.cohort_model.step)
        return 1 + len(self.ages) + entering

    def check(self, outside: Sequence[str], timed: Sequence[Timed]) -> None:
        model, start = self.cohort_model, self.cohort_start
        if start is None:
            raise FieldError("the model has no start of its own, so give one", "start")
        if len(self.ages) < 2:
            raise FieldError("must be at least one step above the start's age", "end_age")
        if set(outside) != set(self.outside):
            raise FieldError(
                f"must give a value for exactly: {listing(outside) or 'nothing'}", "outside"
            )
        if self.year is None and not self.population and any(item.from_year for item in timed):
            raise FieldError("an intervention has a from_year, so give the cohort's year", "year")
        if self.population and (
            model.step % 1 or not 0 <= self.population.end_year - self.population.start_year <= 500
        ):
            raise FieldError(
                "needs a step of whole years, and an end_year up to 500 after start_year",
                "population",
            )

    def clock(self) -> tuple[Array, float | None]:
        """The single cohort's years since its calendar year `[1, step]`, and that year."""
        first = self.population.start_year if self.population else None
        return (self.ages - self.ages[0])[None], self.year or first

    def ages_key(self) -> Hashable:
        return self.ages.tobytes()


class CohortLine(Row):
    """The cohort's life table, which stops at `end_age`."""

    age: float
    """In years."""
    survivors: Annotated[float, AS_PERCENT]
    """As a fraction of 1."""
    life_expectancy: Annotated[float, IN_YEARS]
    """In years, by the trapezoid rule."""


SURVIVAL_CHART = Chart(
    "lines",
    "Survival",
    table="life_table",
    x="age",
    y=("survivors",),
    unit="Share of the cohort",
    series="scenario",
)


def expected_years(survival: Array, shares: Array, step: float) -> Array:
    """`[batch, age, state]`, from each step's survival and the shares `[batch, age, state]`."""
    gains = step * (shares + survival[..., None] * np.roll(shares, -1, axis=1)) / 2
    gains[:, -1] = 0
    return accumulate(survival, gains)


def report_life_table(
    report: Report, cases: Sequence[Case[Any]], survival: Array
) -> tuple[Array, Array]:
    """Returns the survivors and the life expectancies, each `[case, age]`."""
    ages = cases[0].request.ages
    survivors = np.cumprod(np.insert(survival[:, :-1], 0, 1, axis=1), axis=1)
    years = expected_years(survival, np.ones((*survival.shape, 1)), ages[1] - ages[0])[..., 0]
    report.add("life_table", cases, {"age": ages}, survivors=survivors, life_expectancy=years)
    step = ages[1] - ages[0]
    within = step * (survivors[:, :-1] + survivors[:, 1:]) / 2
    last = np.minimum(survival[:, -1], 1 - _LEAST_MORTALITY)
    beyond = survivors[:, -1] * step * (1 + last) / (2 * (1 - last))
    accrual = Accrual("the expected years", ages, np.column_stack([within, beyond]), cut_off=True)
    warns = [case.warn for case in cases]
    warn_of_end(warns, accrual, ages[-1], "raise end_age")
    counted = replace(accrual, parts=np.column_stack([within, 0 * beyond]), remedy=_STOP_SOONER)
    for index, case in enumerate(cases):
        observed_ages = case.request.cohort_model.observed_ages
        warn_of_unobserved([case.warn], counted.of([index]), observed_ages)
    warn_of_expectancies(warns, ages[0], years[:, 0], within=ages[-1] - ages[0])
    return survivors, years


def report_cohorts(
    report: Report,
    case: Case[Any],
    states: Sequence[str],
    follow: Callable[[Array, float], tuple[Array, Array]],
) -> None:
    """`follow` takes the years since the start year `[cohort, step]`, and gives survival and
    shares."""
    people, ages = case.request.population, case.request.ages
    if people is None or not (report.wants("population") or report.wants("totals")):
        return
    step = ages[1] - ages[0]
    years = np.arange(people.start_year, people.end_year + 1.0, step)
    if any(row.state for row in (*headcounts(people.counts), *people.entrants)):
        raise InvalidRequestError(
            "counts and entrants have no state here: the model divides them", "/population"
        )
    present = tally(headcounts(people.counts), "/population/counts", years[:1], ages, ())[0, :, 0]
    entering = tally(people.entrants, "/population/entrants", years, ages[:1], ())[1:, 0, 0]
    # Cohorts run from the last to enter up to the oldest present. In the start year, those who
    # have yet to enter stand at negative places on the axis of ages.
    sizes = np.append(entering[::-1], present)
    starting_place = np.arange(1 - len(years), len(ages))
    since = np.arange(len(ages)) - starting_place[:, None]
    survival, shares = follow(since * step, people.start_year)
    alive = np.cumprod(np.insert(np.where(since >= 0, survival, 1)[:, :-1], 0, 1, axis=1), axis=1)
    # `[year, age]`: which cohort is of that age in that year.
    cohort = np.arange(len(ages)) - np.arange(len(years))[:, None] + len(years) - 1
    counts = ((sizes[:, None] * alive)[..., None] * shares)[cohort, np.arange(len(ages))]
    report_population(report, [case], years, ages, states, counts[None])
