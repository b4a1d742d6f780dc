"""Sullivan's health expectancy, and the life table behind it."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.batches import in_batches, one_by_one
from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.sources import DEATHS, FORECAST, SOURCES, SURVEY, report_sources
from sojourn.calculations.health.populations import Populations, Surveyed
from sojourn.calculations.health.spreads import Spread, spread_of
from sojourn.calculations.health.sullivan.differences import (
    report_differences,
    side_of,
    years_by_state,
)
from sojourn.calculations.health.sullivan.request import SullivanRequest
from sojourn.core.arrays import Array, Mask, ratio
from sojourn.core.mortality.life_table import GOMPERTZ_SPREAD
from sojourn.core.mortality.sullivan import expectancy_variance, mortality_variance, years_in_bands
from sojourn.core.tolerances import SAME_AGE
from sojourn.errors import InvalidRequestError

_SECONDS_IN_A_VARIANT = 3e-4


def size_of(request: SullivanRequest, report: Report) -> Size:
    states = len(request.prevalence.schedule.states.names) if request.prevalence else 0
    ages = len(request.mortality.schedule.widths)
    rows = ages * report.rows(expectancies=states, life_table=1, differences=states + 1) + 1
    draws = request.asked.draws * len(request.mortality.forecasts)
    variants = draws + report.rows(differences=2 * (draws + ages * max(states, 1)))
    return Size(rows, request.cells(), request.cells(), variants * _SECONDS_IN_A_VARIANT)


def shape_of(request: SullivanRequest) -> Hashable:
    return (
        request.shape(),
        request.age,
        request.mortality_variance,
        request.open_row_variance,
        request.asked,
        *request.slope_ages,
    )


def compute(cases: Sequence[Case[SullivanRequest]], report: Report) -> None:
    in_batches(cases, shape_of, Surveyed.cells, lambda batch: _compute_batch(batch, report))
    if report.wants("differences"):
        base = side_of(cases[0], cases[0].request)
        one_by_one(cases[1:], lambda case: report_differences(base, case, report))


def _compute_batch(cases: Sequence[Case[SullivanRequest]], report: Report) -> None:
    request = cases[0].request
    people = Populations(cases, [case.request for case in cases], request.first_age)
    table = people.table
    deaths = _deaths(people)
    variance: Array = np.full(table.dying.shape, np.nan)
    if deaths is not None:
        variance = expectancy_variance(table, deaths)
        variance[np.isnan(deaths).any(axis=1)] = np.nan
    futures = [_futures(people, case) for case in cases]
    lifespan: dict[str, Any] = {
        **_interval(table.life_expectancy, variance, request, futures, 0),
        "life_expectancy": table.life_expectancy,
        "standard_deviation": table.standard_deviation,
        "coefficient_of_variation": ratio(table.standard_deviation, table.life_expectancy),
    }
    report.add(
        "life_table",
        cases,
        {"age": table.ages},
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
    surveyed = _expectancies(people, deaths, futures, report) if request.prevalence else None
    for place, case in enumerate(cases if report.wants(SOURCES.name) else ()):
        sources = {} if surveyed is None else {SURVEY: bool(surveyed[place])}
        sources[DEATHS] = not np.isnan(variance[place]).all()
        report_sources(case, report, sources | ({} if futures[place] is None else {FORECAST: True}))


def _futures(people: Populations, case: Case[SullivanRequest]) -> Array | None:
    """`[draw, age, all states and then each]`: the changes in years, if it reads a forecast."""
    request = case.request
    if people.reads_a_forecast(request):
        return spread_of([side_of(case, request)], years_by_state, request.asked, False).drawn
    if request.uncertainty:
        case.warn("uncertainty_unused", "uncertainty draws a forecast's futures, and none is read")
    return None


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


def _interval(
    years: Array,
    variance: Array,
    request: SullivanRequest,
    futures: Sequence[Array | None],
    states: int | slice,
) -> dict[str, Any]:
    ends = Spread(variance, None, set()).interval(years, request.asked)
    for place, drawn in enumerate(futures):
        if drawn is not None:
            spread = Spread(variance[place], drawn[..., states], set())
            for name, values in spread.interval(years[place], request.asked).items():
                ends[name][place] = values
    return ends | {"lower": np.maximum(ends["lower"], 0)}


def _expectancies(
    people: Populations, deaths: Array | None, futures: Sequence[Array | None], report: Report
) -> Mask:
    """Gives whether each case's intervals hold the survey's error."""
    request = people.cases[0].request
    table = people.table
    bands = people.bands
    covered = table.ages >= bands[0] - SAME_AGE
    if not covered[0]:
        gap = f"prevalence starts at age {bands[0]:g}, and does not cover age {table.ages[0]:g}"
        if request.age is not None or not covered.any():
            raise InvalidRequestError(gap, "/prevalence/rows")
        for case in people.cases:
            case.warn("ages_not_covered", f"{gap}: younger ages have no health expectancy")
    states = people.survey_schedule.states.names
    prevalence, variance, _ = people.survey(bands, states[1:])
    prevalence = np.roll(prevalence, 1, axis=-1)
    variance = np.roll(variance, 1, axis=-1)
    prevalence[..., 0] = 1 - prevalence[..., 0]
    in_bands = years_in_bands(table, bands)
    years = in_bands @ prevalence
    unknown = in_bands @ np.isnan(variance) > 0
    variance = np.where(unknown, np.nan, in_bands**2 @ np.nan_to_num(variance))
    if deaths is not None:
        variance += mortality_variance(table, bands, prevalence, deaths)
    report.add(
        "expectancies",
        people.cases,
        {"age": table.ages},
        {"state": states},
        years=years,
        share=ratio(years, table.life_expectancy[..., None]),
        keep=covered[:, None],
        **_interval(years, variance, request, futures, slice(1, None)),
    )
    return np.asarray(~unknown.any(axis=(1, 2)))
