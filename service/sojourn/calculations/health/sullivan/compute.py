"""Sullivan's health expectancy, and the life table behind it."""

from collections.abc import Hashable, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.health.populations import Populations
from sojourn.calculations.health.sullivan.request import SullivanRequest
from sojourn.core.arrays import Array, ratio
from sojourn.core.mortality.life_table import GOMPERTZ_SPREAD
from sojourn.core.mortality.sullivan import expectancy_variance, mortality_variance, years_in_bands
from sojourn.core.tolerances import SAME_AGE
from sojourn.errors import InvalidRequestError


def size_of(request: SullivanRequest, report: Report) -> Size:
    states = len(request.prevalence.schedule.states.names) if request.prevalence else 0
    ages = len(request.mortality.schedule.widths)
    return Size(
        ages * report.rows(expectancies=states, life_table=1) + 1, request.cells(), request.cells()
    )


def shape_of(request: SullivanRequest) -> Hashable:
    return (
        request.shape(),
        request.age,
        request.mortality_variance,
        request.open_row_variance,
        request.confidence,
        *request.slope_ages,
    )


def compute_batch(cases: Sequence[Case[SullivanRequest]], report: Report) -> None:
    request = cases[0].request
    people = Populations(cases, [case.request for case in cases], request.first_age)
    table = people.table
    deaths = _deaths(people)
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
        **_interval(years, variance, request.confidence),
    )
