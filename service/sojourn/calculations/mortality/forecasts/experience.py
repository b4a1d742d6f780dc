"""The deaths and exposures to which a trend is fitted."""

from typing import NamedTuple

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.mortality.forecasts.request import ForecastRequest
from sojourn.core.arrays import Array
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.basis import values_at
from sojourn.parameters.compiled.grid import cross
from sojourn.parameters.kit.schema import listing

_FEWEST_YEARS = 3


class Experience(NamedTuple):
    years: Array
    """As the table has them."""
    deaths: Array
    """`[year, age]`"""
    exposures: Array


def _years(case: Case[ForecastRequest]) -> Array:
    request = case.request
    years, left_out = request.table.schedule.grid.years, request.years_left_out or []
    years = years[(years >= (request.first_year or 0)) & (years <= request.base)]
    gaps, fitted = np.diff(years), years[~np.isin(years, left_out)]
    if len(fitted) < _FEWEST_YEARS:
        detail = "Lee-Carter needs rows for three or more years"
        raise InvalidRequestError(detail, "/mortality/rows")
    if fitted[-1] != request.base:
        raise InvalidRequestError("must be one of the years that are fitted", "/base_year")
    if gaps.min() < (request.period_years or 1):
        detail = f"is more than the {gaps.min():g} years between two of the table's"
        raise InvalidRequestError(detail, "/period_years")
    if gaps.min() > 1 and not request.period_years:
        case.warn(
            "years_apart",
            f"the table's years are {gaps.min():g} apart, and each is taken as that year alone, or "
            "a period's middle: if each starts a period, give period_years",
        )
    grid = np.arange(years[0], years[-1], gaps.min())
    if len(missing := np.setdiff1d(grid, [*years, *left_out])):
        case.warn("years_apart", f"the table has no rows for {listing(missing.tolist())}")
    return np.asarray(fitted)


def experience(case: Case[ForecastRequest]) -> Experience:
    request, schedule, years = case.request, case.request.table.schedule, _years(case)
    ages = schedule.grid.ages[request.rows]
    points = cross(years, ages)
    exposures = schedule.extra("exposure", points).reshape(len(years), -1)
    rates = values_at([case.basis(schedule, "mortality")], points, gaps=True).reshape(
        exposures.shape
    )
    if np.isnan(exposures).any():
        raise InvalidRequestError("Lee-Carter needs an exposure in every row", "/mortality/rows")
    deaths = np.nan_to_num(rates) * exposures
    for what, labels, totals in (
        ("at age", ages, deaths.sum(axis=0)),
        ("in", years, deaths.sum(axis=1)),
    ):
        if not totals.all():
            raise InvalidRequestError(
                f"nobody dies {what} {labels[totals.argmin()]:g}: leave it out, or give age_groups",
                "/mortality/rows",
            )
    if not exposures.all():
        case.warn(
            "rows_left_out",
            f"{(exposures == 0).sum()} cells with zero exposure do not affect the fit",
        )
    return Experience(years, deaths, exposures)
