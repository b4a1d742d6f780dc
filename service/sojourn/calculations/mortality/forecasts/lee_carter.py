"""Forecasting by a Lee-Carter fit."""

from typing import Any

import numpy as np

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.sources import FORECAST, report_sources
from sojourn.calculations.mortality.forecasts.experience import Experience, experience
from sojourn.calculations.mortality.forecasts.life_tables import Rows
from sojourn.calculations.mortality.forecasts.request import ForecastRequest
from sojourn.core.arrays import Array, NumericalError
from sojourn.core.mortality import lee_carter
from sojourn.core.mortality.lee_carter import LeeCarter, Walk
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.grid import cross

_TOO_UNSURE = 0.5  # the standard error that an age's trend gives its last log rate
_FEW_AGES = 0.1  # the very oldest have few deaths in any population, and matter little
_DEATHS_IN_A_GROUP = 1_000
_UNSOUND = 1.0  # years of life expectancy, by which a forecast differs from that of groups


class _Forecast:
    """A fit, and the index's futures."""

    def __init__(self, request: ForecastRequest, seen: Experience, model: LeeCarter):
        self.model, self.future, self.rows = model, model, Rows.of(request)
        ages = request.table.schedule.grid.ages[request.rows]
        self.shares = self.rows.shares(request.table.schedule.shares(cross(seen.years[-1:], ages)))
        if request.jump_off == "observed":
            if not seen.deaths[-1].all():
                detail = "an age has no deaths in the base year: use 'fitted'"
                raise InvalidRequestError(detail, "/jump_off")
            observed = np.log(seen.deaths[-1] / seen.exposures[-1])
            self.future = model._replace(level=observed - model.sensitivity * model.trend[-1])
        self.walk = Walk.of(model.trend, seen.years, request.period_years or 1)
        ahead, random = request.end_year - request.last_seen, np.random.default_rng(request.seed)
        self.central = model.trend[-1] + self.walk.drift * np.arange(1, ahead + 1)
        self.paths = model.trend[-1] + self.walk.changes(ahead, request.draws, random)
        self.tails = [(1 - request.confidence) / 2, (1 + request.confidence) / 2]
        self.limits = np.quantile(self.paths, self.tails, axis=0)

    def values(self, index: Array) -> Array:
        return self.rows.closed(self.future.rates(index))

    def life_expectancy(self, index: Array) -> Array:
        return self.rows.life_expectancy(self.values(index), self.shares)

    @property
    def in_the_end(self) -> Array:
        """The last year's life expectancy, and that at each of the index's limits."""
        return self.life_expectancy(np.append(self.central[-1], self.limits[:, -1]))

    def error(self, base_year: int) -> dict[str, Any]:
        """A closing's rows take the slope that they have halfway through the forecast."""
        step = 1e-3 / np.abs(self.model.sensitivity).max()
        values = self.values(self.central[len(self.central) // 2] + np.array([-step, step]))
        forces = np.where(self.rows.is_rate, values, -np.log1p(-np.minimum(values, 1)))
        slopes = np.nan_to_num(np.log(forces[1] / forces[0]) / (2 * step), posinf=0, neginf=0)
        by_age = zip(self.rows.ages.tolist(), slopes.tolist(), strict=True)
        return {
            "base_year": base_year,
            "volatility": self.walk.volatility,
            "drift_error": self.walk.drift_error,
            "sensitivities": [{"age": age, "value": value} for age, value in by_age],
        }


def _forecast(case: Case[ForecastRequest], seen: Experience) -> _Forecast:
    """Each age has its own trend, unless deaths are so few that this spoils the forecast."""
    request, (_, deaths, exposures), own = case.request, seen, None
    try:
        own = _Forecast(request, seen, lee_carter.fit(deaths, exposures, request.max_iterations))
        errors = lee_carter.sensitivity_errors(own.model, exposures) * abs(own.central[-1])
        if (errors > _TOO_UNSURE).mean() <= _FEW_AGES:
            return own
    except NumericalError:
        if deaths.sum(axis=0).min() >= _DEATHS_IN_A_GROUP:
            raise
    try:
        model = lee_carter.fit_in_groups(
            deaths, exposures, request.max_iterations, _DEATHS_IN_A_GROUP
        )
    except NumericalError:
        if own is None:
            raise
    else:
        grouped = _Forecast(request, seen, model)
        if own is None or not (np.abs(own.in_the_end - grouped.in_the_end) < _UNSOUND).all():
            case.corrected(corrections.SMALL_AREAS)
            case.warn(
                "few_deaths",
                "deaths are too few to show each age's own trend, so the ages share "
                f"{model.groups} trends among them: age_groups chooses the groups",
            )
            return grouped
    case.warn(
        "few_deaths",
        "at many ages, deaths are too few to show a trend, so single ages' rates cannot be "
        "trusted: give age_groups, such as [0, 30, 50, 60, 70, 80, 90]",
    )
    return own


def fit_and_extend(case: Case[ForecastRequest], report: Report) -> None:
    request, seen = case.request, experience(case)
    forecast = _forecast(case, seen)
    model, rows, shares = forecast.model, forecast.rows, forecast.shares
    ages = request.table.schedule.grid.ages[request.rows]

    def bounds(ends: Array) -> dict[str, Array]:
        past = np.full((2, len(seen.years), *ends.shape[2:]), np.nan)
        lower, upper = np.concatenate([past, np.sort(ends, axis=0)], axis=1)
        return {"lower": lower, "upper": upper}

    middles = seen.years + request.last_seen - request.base
    years: dict[str, Array] = {
        "year": np.append(middles, np.arange(request.last_seen, request.end_year) + 1)
    }
    values = np.vstack([rows.closed(model.rates(model.trend)), forecast.values(forecast.central)])
    ends = bounds(forecast.values(forecast.limits))
    report.add("forecast", [case], years, {"age": rows.ages}, value=values, **ends)
    index = np.append(model.trend, forecast.central)
    report.add("period_effects", [case], years, index=index, **bounds(forecast.limits))
    report.add(
        "age_effects", [case], {"age": ages}, level=model.level, sensitivity=model.sensitivity
    )
    basis = case.basis(request.table.schedule, "mortality")
    rows.warn([case], [basis], values[None], shares[None])
    ends = {}
    if report.wants("life_expectancies"):  # the headline needs no interval
        drawn = map(forecast.life_expectancy, forecast.paths.T)
        ends = bounds(np.stack([np.quantile(life, forecast.tails) for life in drawn], axis=1))
    life = rows.life_expectancy(values, shares)
    report.add("life_expectancies", [case], years, age=ages[0], years=life, **ends)
    parameters = len(ages) + model.groups + len(seen.years) - 2
    report.add(
        "summary",
        [case],
        deviance=model.deviance,
        degrees_of_freedom=(seen.exposures > 0).sum() - parameters,
        iterations=model.iterations,
        drift=forecast.walk.drift,
        volatility=forecast.walk.volatility,
    )
    report_sources(case, report, {FORECAST: True})
    if case.index == 0:
        about: dict[str, Any] = {"forecast_error": forecast.error(request.last_seen)}
        if np.diff(seen.years).max() > 1:
            about["year_interpolation"] = "geometric"
        report.product = rows.as_table(years["year"], values, shares, **about)
