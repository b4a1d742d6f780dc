"""Sullivan's health expectancy, and the life table behind it."""

from collections.abc import Hashable, Sequence
from statistics import NormalDist
from typing import Annotated, Any

import numpy as np

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.batches import in_batches
from sojourn.calculations.engine.charts import Chart, tornado
from sojourn.calculations.engine.definition import Calculation, Case, Request, Size
from sojourn.calculations.engine.headlines import (
    Clause,
    Figure,
    Headline,
    figures,
)
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import AS_GIVEN, AS_PERCENT, IN_YEARS, Row, TableSpec
from sojourn.calculations.health.populations import Populations, Surveyed
from sojourn.core.arrays import Array, ratio
from sojourn.core.mortality.life_table import GOMPERTZ_SPREAD
from sojourn.core.mortality.sullivan import expectancy_variance, mortality_variance, years_in_bands
from sojourn.errors import InvalidRequestError
from sojourn.parameters.schema import Age, AgeRange, Confidence


class SullivanRequest(Surveyed, Request):
    usual = ("prevalence", "year", "age")

    age: Age | None = None
    """The first age of the result, in years. Default: the mortality table's first."""
    mortality_variance: bool = False
    """Whether standard errors include the part due to the counts of deaths. It gives life
    expectancy an interval too."""
    open_row_variance: bool = True
    """Whether that part includes the open row's deaths. The Sullivan guide of Jagger, Van Oyen and
    Robine leaves them out."""
    confidence: Confidence = 0.95
    """The coverage of the intervals."""
    slope_ages: AgeRange = [50, 90]
    """The ages, in years, over which the Gompertz slope is measured."""

    @property
    def first_age(self) -> float:
        return self.mortality.schedule.first_age if self.age is None else self.age


class HealthExpectancy(Row):
    """Years to be lived in each state, at today's mortality and prevalence."""

    age: float
    """Exact age, in years."""
    state: str
    """A listed state, or `healthy` for whoever is in none."""
    years: Annotated[float, IN_YEARS]
    """Years expected in the state."""
    share: Annotated[float | None, AS_PERCENT]
    """Those years as a fraction of life expectancy."""
    standard_error: float | None
    """In years; null without sample sizes."""
    lower: float | None
    """The interval's lower end, in years."""
    upper: float | None
    """Its upper end."""


class _Lifespan(Row):
    age: Annotated[float, AS_GIVEN]
    """Exact age, in years."""
    life_expectancy: Annotated[float, IN_YEARS]
    """Mean remaining life, in years."""
    standard_deviation: Annotated[float, IN_YEARS]
    """Of remaining life, in years."""
    coefficient_of_variation: Annotated[float | None, AS_PERCENT]
    """That deviation as a fraction of mean remaining life."""
    standard_error: float | None
    """Of life expectancy, in years, from the counts of deaths; null without
    `mortality_variance`."""
    lower: float | None
    """The lower end of life expectancy's interval, in years."""
    upper: float | None
    """Its upper end."""


class LifeTableLine(_Lifespan):
    """The ordinary life table."""

    survivors: float
    """The fraction alive at this age, of those at the first."""
    probability: float
    """The chance of dying before the next row's age; 1 in the open row."""
    rate: float
    """Deaths per year lived in the row."""
    years_lived: float
    """In the row, per person at the first age."""


class LifespanSummary(_Lifespan):
    """The spread of remaining life at the first age, beside the least that Gompertz's law
    allows."""

    gompertz_slope: float | None
    """The rise of the log death rate per year of age; null if it cannot be measured."""
    gompertz_bound: float | None
    """1.28255 over that slope, in years: the deviation of age at death under that law alone."""


def _size(request: SullivanRequest, report: Report) -> Size:
    states = len(request.prevalence.schedule.states.names) if request.prevalence else 0
    ages = len(request.mortality.schedule.widths)
    return Size(
        ages * report.rows(expectancies=states, life_table=1) + 1, request.cells(), request.cells()
    )


def _shape(request: SullivanRequest) -> Hashable:
    return (
        request.shape(),
        request.age,
        request.mortality_variance,
        request.open_row_variance,
        request.confidence,
        *request.slope_ages,
    )


def _batch(cases: Sequence[Case[SullivanRequest]], report: Report) -> None:
    request = cases[0].request
    people = Populations(cases, [case.request for case in cases], request.first_age)
    table, deaths = people.table, _deaths(people)
    variance: Array = np.full(table.dying.shape, np.nan)
    if deaths is not None:
        variance = expectancy_variance(table, deaths)
        variance[np.isnan(deaths).any(axis=1)] = np.nan
    lifespan: dict[str, Any] = {
        **_interval(table.life_expectancy, variance, request.confidence),
        "life_expectancy": table.life_expectancy,
        "standard_deviation": table.standard_deviation,
        "coefficient_of_variation": ratio(table.standard_deviation, table.life_expectancy),
    }
    report.add(
        "life_table",
        *(cases, {"age": table.ages}),
        survivors=table.survivors,
        probability=table.dying,
        rate=table.rates,
        years_lived=table.years_lived * table.survivors,
        **lifespan,
    )
    slope = table.gompertz_slope(*request.slope_ages)
    report.add(
        "summary",
        cases,
        age=table.ages[0],
        gompertz_slope=slope,
        gompertz_bound=np.where(slope > 1e-9, GOMPERTZ_SPREAD / slope, np.nan),
        **{name: values[:, 0] for name, values in lifespan.items()},
    )
    if request.prevalence:
        _expectancies(people, deaths, report)


def _deaths(people: Populations) -> Array | None:
    """`[case, age]`: the counts whose variance is wanted. NaN in a closed row is one not given."""
    request = people.cases[0].request
    if not request.mortality_variance:
        return None
    deaths = people.deaths()
    for case, own in zip(people.cases, deaths, strict=True):
        if np.isnan(own[:-1]).any():
            if request.prevalence:
                raise InvalidRequestError(
                    "needs deaths in every row of mortality", "/mortality_variance"
                )
            case.warn("deaths_missing", "life expectancy's interval needs deaths in every row")
        elif request.open_row_variance and np.isnan(own[-1]):
            case.warn("deaths_missing", "the open row has no deaths, so its rate is taken as known")
        elif request.open_row_variance and request.prevalence:
            case.corrected(corrections.OPEN_ROW_VARIANCE)
    deaths[:, -1] = np.nan_to_num(deaths[:, -1]) * request.open_row_variance
    return deaths


def _interval(years: Array, variance: Array, confidence: float) -> dict[str, Any]:
    error = np.sqrt(variance)
    reach = NormalDist().inv_cdf((1 + confidence) / 2) * error
    return {"standard_error": error, "lower": np.maximum(years - reach, 0), "upper": years + reach}


def _expectancies(people: Populations, deaths: Array | None, report: Report) -> None:
    request, table, bands = people.cases[0].request, people.table, people.bands
    covered = table.ages >= bands[0] - 1e-9
    if not covered[0]:
        gap = f"prevalence starts at age {bands[0]:g}, and does not cover age {table.ages[0]:g}"
        if request.age is not None or not covered.any():
            raise InvalidRequestError(gap, "/prevalence/rows")
        for case in people.cases:
            case.warn("ages_not_covered", f"{gap}: younger ages have no health expectancy")
    states = people.survey_schedule.states.names
    prevalence, variance, _ = people.survey(bands, states[1:])
    prevalence, variance = np.roll(prevalence, 1, axis=-1), np.roll(variance, 1, axis=-1)
    prevalence[..., 0] = 1 - prevalence[..., 0]
    in_bands = years_in_bands(table, bands)
    years = in_bands @ prevalence
    unknown = in_bands @ np.isnan(variance) > 0
    variance = np.where(unknown, np.nan, in_bands**2 @ np.nan_to_num(variance))
    if deaths is not None:
        variance += mortality_variance(table, bands, prevalence, deaths)
    report.add(
        "expectancies",
        *(people.cases, {"age": table.ages}, {"state": states}),
        years=years,
        share=ratio(years, table.life_expectancy[..., None]),
        keep=covered[:, None],
        **_interval(years, variance, request.confidence),
    )


def illustrative_population(rates: Sequence[float], prevalences: Sequence[float]) -> dict[str, Any]:
    ages = (65, 75, 85)
    deaths = [{"age": age, "value": rate} for age, rate in zip(ages, rates, strict=True)]
    surveyed = [
        {"age": age, "state": "disabled", "value": value, "sample_size": 1_000}
        for age, value in zip(ages, prevalences, strict=True)
    ]
    return {
        "mortality": {"type": "mortality_table", "measure": "rate", "rows": deaths},
        "prevalence": {"type": "prevalence_table", "rows": surveyed},
    }


SULLIVAN = Calculation(
    name="sullivan",
    title="Sullivan health expectancy",
    summary="Health expectancy from a life table and a survey",
    request=SullivanRequest,
    tables=(
        TableSpec("expectancies", HealthExpectancy, ("age", "state"), interval_of="years"),
        TableSpec("life_table", LifeTableLine, ("age",), interval_of="life_expectancy"),
        TableSpec("summary", LifespanSummary, interval_of="life_expectancy"),
    ),
    charts=(
        Chart(
            "lines",
            "Expected years in each state",
            "expectancies",
            "age",
            ("years",),
            "Years",
            "scenario",
            "state",
        ),
        tornado("Sensitivity of expectancies", "expectancies", "years", "Years", "state"),
    ),
    headline=Headline(
        (
            *figures("summary", "age", "life_expectancy"),
            Figure("healthy_years", "expectancies", "years"),
            Figure("healthy_from_age", "expectancies", "age"),
        ),
        (
            "At {age}: {life_expectancy} years",
            Clause(", {healthy_years} of them healthy", same=("age", "healthy_from_age")),
            Clause(
                ". From {healthy_from_age}, {healthy_years} years are healthy",
                different=("age", "healthy_from_age"),
            ),
        ),
    ),
    size=_size,
    compute=lambda cases, report: in_batches(
        cases, _shape, Surveyed.cells, lambda batch: _batch(batch, report)
    ),
    targets=("mortality", "prevalence"),
    example=illustrative_population([0.02, 0.055, 0.17], [0.06, 0.16, 0.45]),
)
