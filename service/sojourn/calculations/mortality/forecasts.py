"""Mortality by age and future year, from an improvement scale or a Lee-Carter fit."""

from collections.abc import Hashable, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.calculations.engine.batches import in_batches, one_by_one
from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation, Case, Request, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import Row, TableSpec
from sojourn.calculations.health.populations import ULTIMATE, ultimate, warn_of_doubts
from sojourn.core.arrays import Array
from sojourn.core.mortality import lee_carter
from sojourn.core.mortality.life_table import OrdinaryTable
from sojourn.errors import InvalidRequestError
from sojourn.parameters.basis import values_at
from sojourn.parameters.builtin import open_content
from sojourn.parameters.catalogue import Mortality
from sojourn.parameters.grid import Points, cross
from sojourn.parameters.improvement_table import ImprovementTable
from sojourn.parameters.processes import origin_shares
from sojourn.parameters.references import Referable
from sojourn.parameters.schema import AgeRange, Confidence, FieldError, Iterations, Seed, Year

_FAST_CHANGE = 0.1


class ForecastRequest(Request):
    mortality: Mortality
    """The base table; for Lee-Carter, deaths and exposures by age and year, as rates."""
    method: Literal["improvement", "lee_carter"]
    """Apply a scale, or fit and extend a trend."""
    end_year: Year
    """The last calendar year of the forecast."""
    improvement: Annotated[ImprovementTable, Referable()] | None = None
    """The scale, for the method `improvement`."""
    base_year: Year | None = None
    """The last year taken from `mortality`. Default: its own last year."""
    first_year: Year | None = None
    """For Lee-Carter: the first year to fit. Default: the table's first."""
    ages: AgeRange | None = None
    """Use only the rows that start at these ages, in years. The last becomes the open one."""
    jump_off: Literal["fitted", "observed"] = "fitted"
    """For Lee-Carter: whether the forecast starts from the base year's fitted or observed rates."""
    draws: Annotated[int, Field(ge=100, le=100_000)] = 1_000
    """For Lee-Carter: the simulated futures behind the intervals."""
    seed: Seed = 0
    """The same seed gives the same intervals."""
    confidence: Confidence = 0.95
    """The coverage of the intervals."""
    max_iterations: Iterations = 2_000
    """A fit that has not converged by then fails."""

    @property
    def base(self) -> int:
        return self.base_year or int(self.mortality.schedule.grid.years[-1])

    @property
    def rows(self) -> np.ndarray:
        ages, (first, last) = self.mortality.schedule.grid.ages, self.ages or (0, np.inf)
        return np.flatnonzero((ages >= first) & (ages <= last))

    def derived_defaults(self) -> dict[str, int]:
        return {"base_year": self.base}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        schedule = self.mortality.schedule
        if (self.method == "improvement") != (self.improvement is not None):
            raise FieldError("goes with the method 'improvement', and only with it", "improvement")
        if not self.base:
            raise FieldError("the table has no years, so say which year it is for", "base_year")
        if not self.base < self.end_year <= self.base + 300:
            raise FieldError(f"must be 1 to 300 years after the base year, {self.base}", "end_year")
        if not self.rows.size:
            raise FieldError("no row starts at these ages", "ages")
        if schedule.widths[self.rows[-1]] != 1 and not schedule.is_rate[self.rows[-1]]:
            raise FieldError("a probability over several years cannot become the open row", "ages")
        if self.method == "lee_carter" and not (
            "exposure" in schedule.extras and schedule.is_rate.all()
        ):
            raise FieldError(
                "Lee-Carter needs deaths and exposures, with the measure 'rate'", "mortality"
            )
        return self


class _Bounded(Row):
    year: int
    """The calendar year."""
    lower: float | None
    """The interval's lower end; null where there is none."""
    upper: float | None
    """Its upper end."""


class ForecastValue(_Bounded):
    """The table by age and year: the base or fitted years, and then the forecast."""

    age: float
    """The row's first age, in years."""
    value: float
    """In the measure of the base table's row."""


class ForecastLife(_Bounded):
    """Period life expectancy at the first age."""

    age: float
    """That age, in years."""
    years: float | None
    """Life expectancy, in years; null if nobody dies in the open row."""


class AgeEffect(Row):
    """Lee-Carter's parameters by age, in log rate = level + sensitivity * index."""

    age: float
    """The row's first age, in years."""
    level: float
    """The mean log rate."""
    sensitivity: float
    """The age's share in the trend. These add up to 1."""


class PeriodEffect(_Bounded):
    """Lee-Carter's index, fitted and then forecast."""

    index: float
    """The fitted years' values add up to 0."""


class TrendSummary(Row):
    """The Lee-Carter fit."""

    deviance: float
    """The Poisson deviance."""
    degrees_of_freedom: int
    """Cells with exposure, less parameters."""
    iterations: int
    """Until convergence."""
    drift: float
    """The index's mean change per year."""
    volatility: float
    """The standard deviation of that change."""


def _table(request: ForecastRequest, values: Array, shares: Array) -> OrdinaryTable:
    schedule, flat = request.mortality.schedule, values.reshape(-1, values.shape[-1])
    shares = np.broadcast_to(shares, values.shape).reshape(flat.shape)
    return OrdinaryTable.of(
        schedule.grid.ages[request.rows], flat, schedule.is_rate[request.rows], shares
    )


def _life(request: ForecastRequest, values: Array, shares: Array) -> Array:
    years = _table(request, values, shares).life_expectancy[:, 0].reshape(values.shape[:-1])
    return np.where(np.isfinite(years), years, np.nan)


def _publish(
    case: Case[ForecastRequest], years: Array, values: Array, shares: Array, report: Report
) -> None:
    if case.index:
        return
    mortality, rows = case.request.mortality, case.request.rows
    schedule = mortality.schedule
    by_age = [
        {"age": age}
        | (
            {"measure": "rate" if rate else "probability"}
            if rate != (mortality.measure == "rate")
            else {}
        )
        | ({"ax": share} if share != 0.5 else {})
        for age, rate, share in zip(
            schedule.grid.ages[rows].tolist(),
            schedule.is_rate[rows].tolist(),
            shares.tolist(),
            strict=True,
        )
    ]
    listed = [
        row | {"year": int(year), "value": value}
        for year, line in zip(years, np.minimum(values, 1e6).tolist(), strict=True)
        for row, value in zip(by_age, line, strict=True)
    ]
    report.product = open_content(
        mortality.model_dump(include={"type", "measure", "age_basis"}) | {"rows": listed}
    )


def _improve(cases: Sequence[Case[ForecastRequest]], report: Report) -> None:
    request = cases[0].request
    schedule, years = request.mortality.schedule, np.arange(request.base, request.end_year + 1.0)
    ages = schedule.grid.ages[request.rows]
    bases = [ultimate(case.basis(case.request.mortality.schedule, "mortality")) for case in cases]
    falls = np.zeros((len(cases), len(years), len(ages)))
    for index, (case, basis) in enumerate(zip(cases, bases, strict=True)):
        assert case.request.improvement is not None
        scale = case.request.improvement.schedule
        adjusted, points = case.basis(scale, "improvement"), scale.snap(cross(years[1:], ages))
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
    values, shares = np.minimum(values, ceiling), origin_shares(bases, start)
    if report.wants("life_expectancies"):
        warn_of_doubts(_table(request, values[:, 0], shares), cases, "mortality")
    none = {"lower": np.nan, "upper": np.nan}
    report.add("forecast", cases, {"year": years}, {"age": ages}, value=values, **none)
    report.add(
        "life_expectancies",
        cases,
        {"year": years},
        age=ages[0],
        years=_life(request, values, shares[:, None]),
        **none,
    )
    _publish(cases[0], years, values[0], shares[0], report)


def _experience(case: Case[ForecastRequest]) -> tuple[Array, Array, Array]:
    """The fitted years, with the deaths and exposures `[year, age]`."""
    request, schedule = case.request, case.request.mortality.schedule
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
                f"nobody dies {what} {labels[totals.argmin()]:g}: leave it out", "/mortality/rows"
            )
    if not exposures.all():
        case.warn(
            "rows_left_out",
            f"{(exposures == 0).sum()} cells with zero exposure do not affect the fit",
        )
    return years, deaths, exposures


def _lee_carter(case: Case[ForecastRequest], report: Report) -> None:
    request, (past, deaths, exposures) = case.request, _experience(case)
    ages, ahead = (
        request.mortality.schedule.grid.ages[request.rows],
        request.end_year - request.base,
    )
    shares = request.mortality.schedule.shares(cross(past[-1:], ages))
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
    values = np.concatenate([model.rates(model.trend), future.rates(central)])
    report.add(
        "forecast", [case], years, {"age": ages}, value=values, **bounds(future.rates(limits))
    )
    report.add(
        "period_effects", [case], years, index=np.append(model.trend, central), **bounds(limits)
    )
    report.add(
        "age_effects", [case], {"age": ages}, level=model.level, sensitivity=model.sensitivity
    )
    if report.wants("life_expectancies"):
        warn_of_doubts(_table(request, values[len(past) - 1], shares), [case], "mortality")
        spread = np.stack(
            [np.quantile(_life(request, future.rates(year), shares), tails) for year in paths.T],
            axis=1,
        )
        report.add(
            "life_expectancies",
            [case],
            years,
            age=ages[0],
            years=_life(request, values, shares),
            **bounds(spread),
        )
    report.add(
        "summary",
        [case],
        deviance=model.deviance,
        degrees_of_freedom=(exposures > 0).sum() - 2 * len(ages) - len(past) + 2,
        iterations=model.iterations,
        drift=drift,
        volatility=volatility,
    )
    _publish(case, years["year"], values, shares, report)


def _cells(request: ForecastRequest) -> float:
    years = request.end_year - request.base + len(request.mortality.schedule.grid.years)
    return len(request.rows) * years


def _size(request: ForecastRequest, report: Report) -> Size:
    cells, fitted = _cells(request), request.method == "lee_carter"
    widest = max(len(request.rows), request.end_year - request.base) * request.draws * fitted
    return Size(
        report.rows(forecast=cells) + 1_000,
        cells * (10 + fitted * request.draws),
        max(cells, widest),
    )


def _shape(request: ForecastRequest) -> Hashable:
    return request.mortality.schedule.signature, request.base, request.end_year, *request.rows


def _compute(cases: Sequence[Case[ForecastRequest]], report: Report) -> None:
    scaled = [case for case in cases if case.request.method == "improvement"]
    in_batches(
        scaled, _shape, lambda request: 10 * _cells(request), lambda batch: _improve(batch, report)
    )
    fitted = [case for case in cases if case.request.method == "lee_carter"]
    one_by_one(fitted, lambda case: _lee_carter(case, report))


MORTALITY_FORECASTS = Calculation(
    name="mortality-forecasts",
    summary="Mortality by age and future year",
    request=ForecastRequest,
    tables=(
        TableSpec("life_expectancies", ForecastLife, ("year",)),
        TableSpec("forecast", ForecastValue, ("year", "age")),
        TableSpec("age_effects", AgeEffect, ("age",)),
        TableSpec("period_effects", PeriodEffect, ("year",)),
        TableSpec("summary", TrendSummary),
    ),
    charts=(
        Chart(
            "lines",
            "Life expectancy",
            "life_expectancies",
            "year",
            ("years",),
            "Years",
            "scenario",
            interval=("lower", "upper"),
        ),
        Chart(
            "lines",
            "The period index",
            "period_effects",
            "year",
            ("index",),
            "Index, on the log scale",
            "scenario",
            interval=("lower", "upper"),
        ),
    ),
    size=_size,
    compute=_compute,
    targets=("mortality", "improvement"),
    example={
        "method": "improvement",
        "mortality": {
            "type": "mortality_table",
            "measure": "rate",
            "rows": [
                {"age": 65, "value": 0.02},
                {"age": 75, "value": 0.055},
                {"age": 85, "value": 0.17},
            ],
        },
        "improvement": {
            "type": "improvement_table",
            "rows": [{"age": 65, "value": 0.015}, {"age": 85, "value": 0.006}],
        },
        "base_year": 2025,
        "end_year": 2050,
    },
)
