"""Forecasting by a Lee-Carter fit."""

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.report import Report
from sojourn.calculations.mortality.forecasts.life_tables import Rows
from sojourn.calculations.mortality.forecasts.request import ForecastRequest
from sojourn.core.arrays import Array
from sojourn.core.mortality import lee_carter
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.basis import values_at
from sojourn.parameters.compiled.grid import cross

_TOO_UNSURE = 0.5
_FEW_AGES = 0.1  # the very oldest have few deaths in any population, and matter little


def _experience(case: Case[ForecastRequest]) -> tuple[Array, Array, Array]:
    """The fitted years, with the deaths and exposures `[year, age]`."""
    request, schedule = case.request, case.request.table.schedule
    years = np.arange(request.first_year or schedule.grid.years[0], request.base + 1.0)
    if len(years) < 3 or not np.isin(years, schedule.grid.years).all():
        raise InvalidRequestError(
            "Lee-Carter needs rows for three or more years, with none missing", "/mortality/rows"
        )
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
    return years, deaths, exposures


def _warn_of_few_deaths(case: Case[ForecastRequest], errors: Array) -> None:
    """From the standard errors `[age]` that each age's trend gives the last year's log rates."""
    if (unsure := errors > _TOO_UNSURE).mean() > _FEW_AGES:
        case.warn(
            "few_deaths",
            f"at {unsure.sum()} of the {len(errors)} ages, deaths are too few to show a trend: "
            f"chance alone may move the last year's rate by a factor of {np.exp(_TOO_UNSURE):.1f}, "
            "so neither the forecast nor its interval can be trusted. Give age_groups, "
            "such as [0, 30, 50, 60, 70, 80, 90]",
        )


def fit_and_extend(case: Case[ForecastRequest], report: Report) -> None:
    request = case.request
    (past, deaths, exposures) = _experience(case)
    ages = request.table.schedule.grid.ages[request.rows]
    ahead = request.end_year - request.base
    rows = Rows.of(request)
    shares = rows.shares(request.table.schedule.shares(cross(past[-1:], ages)))
    model = lee_carter.fit(deaths, exposures, request.max_iterations)
    drift, volatility = lee_carter.random_walk(model.trend)
    future = model
    if request.jump_off == "observed":
        if not deaths[-1].all():
            raise InvalidRequestError(
                "an age has no deaths in the base year: use 'fitted'", "/jump_off"
            )
        future = model._replace(
            level=np.log(deaths[-1] / exposures[-1]) - model.sensitivity * model.trend[-1]
        )
    central = model.trend[-1] + drift * np.arange(1, ahead + 1)
    _warn_of_few_deaths(case, lee_carter.sensitivity_errors(model, exposures) * abs(central[-1]))
    paths = lee_carter.simulate_index(
        model.trend, ahead, request.draws, np.random.default_rng(request.seed)
    )
    tails = [(1 - request.confidence) / 2, (1 + request.confidence) / 2]
    limits = np.quantile(paths, tails, axis=0)

    def bounds(ends: Array) -> dict[str, Array]:
        padded = np.concatenate(
            [np.full((2, len(past), *ends.shape[2:]), np.nan), np.sort(ends, axis=0)], axis=1
        )
        return {"lower": padded[0], "upper": padded[1]}

    years: dict[str, Array] = {"year": np.append(past, request.base + np.arange(1, ahead + 1))}
    values = rows.closed(np.concatenate([model.rates(model.trend), future.rates(central)]))
    ends = bounds(rows.closed(future.rates(limits)))
    report.add("forecast", [case], years, {"age": rows.ages}, value=values, **ends)
    report.add(
        "period_effects", [case], years, index=np.append(model.trend, central), **bounds(limits)
    )
    report.add(
        "age_effects", [case], {"age": ages}, level=model.level, sensitivity=model.sensitivity
    )
    basis = case.basis(request.table.schedule, "mortality")
    rows.warn([case], [basis], values[None], shares[None])
    ends = {}
    if report.wants("life_expectancies"):  # the headline needs no interval
        drawn = (rows.life_expectancy(rows.closed(future.rates(year)), shares) for year in paths.T)
        ends = bounds(np.stack([np.quantile(life, tails) for life in drawn], axis=1))
    life = rows.life_expectancy(values, shares)
    report.add("life_expectancies", [case], years, age=ages[0], years=life, **ends)
    report.add(
        "summary",
        [case],
        deviance=model.deviance,
        degrees_of_freedom=(exposures > 0).sum() - 2 * len(ages) - len(past) + 2,
        iterations=model.iterations,
        drift=drift,
        volatility=volatility,
    )
    if case.index == 0:
        report.product = rows.as_table(
            years["year"], values, shares, forecast_from=request.base + 1
        )
