"""Forecasting by an improvement scale."""

from collections.abc import Sequence

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.report import Report
from sojourn.calculations.health.populations import ultimate
from sojourn.calculations.mortality.forecasts.life_tables import Rows
from sojourn.calculations.mortality.forecasts.request import ForecastRequest
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.basis import values_at
from sojourn.parameters.compiled.grid import ULTIMATE, Points, cross
from sojourn.parameters.compiled.processes import origin_shares

_FAST_CHANGE = 0.1


def improve(cases: Sequence[Case[ForecastRequest]], report: Report) -> None:
    request = cases[0].request
    schedule = request.mortality.schedule
    years = np.arange(request.base, request.end_year + 1.0)
    ages = schedule.grid.ages[request.rows]
    bases = [ultimate(case.basis(case.request.mortality.schedule, "mortality")) for case in cases]
    falls = np.zeros((len(cases), len(years), len(ages)))
    for index, (case, basis) in enumerate(zip(cases, bases, strict=True)):
        assert case.request.improvement is not None
        scale = case.request.improvement.schedule
        adjusted = case.basis(scale, "improvement")
        points = scale.snap(cross(years[1:], ages))
        basis.check(request.base, "/base_year")
        adjusted.check(request.base + 1, "/base_year")
        if scale.dated:
            scale.grid.warn_of_years(years[1:], case.warn)
        if ages[0] < scale.first_age:
            case.warn(
                "scale_extended",
                f"the scale's first age, {scale.first_age:g}, stands for younger ages",
            )
        falls[index, 1:] = adjusted.adjusted(
            points, scale.at(points.ages[:, None], points)
        ).reshape(-1, len(ages))
    if (falls >= 1).any():
        raise InvalidRequestError("an adjusted improvement reaches 100% a year", "/improvement")
    for index in np.flatnonzero((np.abs(falls) > _FAST_CHANGE).any(axis=(1, 2))).tolist():
        cases[index].warn(
            "implausible_value",
            f"improvement changes mortality by up to {np.abs(falls[index]).max():.0%} a year: "
            "values are fractions, so 1% is 0.01",
        )
    start = Points(ages, np.full(len(ages), request.base), ULTIMATE)
    values = values_at(bases, start)[:, None, :, 0] * np.cumprod(1 - falls, axis=1)
    ceiling = np.where(schedule.is_rate[request.rows], np.inf, 1)
    for index in np.flatnonzero((values > ceiling).any(axis=(1, 2))).tolist():
        cases[index].warn(
            "probabilities_scaled", "worsening took probabilities above 1, so they were set to 1"
        )
    rows = Rows.of(request)
    values = rows.closed(np.minimum(values, ceiling))
    shares = rows.shares(origin_shares(bases, start))
    none = {"lower": np.nan, "upper": np.nan}
    report.add("forecast", cases, {"year": years}, {"age": rows.ages}, value=values, **none)
    rows.warn(cases, bases, values, shares)
    life = rows.life_expectancy(values, shares[:, None])
    report.add("life_expectancies", cases, {"year": years}, age=ages[0], years=life, **none)
    if cases[0].index == 0:
        report.product = rows.as_table(years, values[0], shares[0])
