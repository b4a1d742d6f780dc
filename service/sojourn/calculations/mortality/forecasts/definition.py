"""Mortality by age and future year, from an improvement scale or a Lee-Carter fit."""

from collections.abc import Hashable, Sequence

from sojourn.calculations.engine.batches import in_batches, one_by_one
from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation, Case, Size
from sojourn.calculations.engine.headlines import (
    Figure,
    Headline,
    figures,
    last_row,
)
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.mortality.forecasts.improvement import improve
from sojourn.calculations.mortality.forecasts.lee_carter import fit_and_extend
from sojourn.calculations.mortality.forecasts.request import ForecastRequest
from sojourn.calculations.mortality.forecasts.tables import (
    AgeEffect,
    ForecastLife,
    ForecastValue,
    PeriodEffect,
    TrendSummary,
)


def _ages(request: ForecastRequest) -> int:
    closing = request.closing
    return len(request.rows) + (closing.end_age - closing.from_age if closing else 0)


def _cells(request: ForecastRequest) -> float:
    years = request.end_year - request.base + len(request.mortality.schedule.grid.years)
    return _ages(request) * years


def _size(request: ForecastRequest, report: Report) -> Size:
    cells, fitted = _cells(request), request.method == "lee_carter"
    widest = max(_ages(request), request.end_year - request.base) * request.draws * fitted
    return Size(
        report.rows(forecast=cells) + 1_000,
        cells * (10 + fitted * request.draws),
        max(cells, widest),
    )


def _shape(request: ForecastRequest) -> Hashable:
    years = (request.base, request.end_year)
    return request.mortality.schedule.signature, years, request.closing, *request.rows


def _compute(cases: Sequence[Case[ForecastRequest]], report: Report) -> None:
    scaled = [case for case in cases if case.request.method == "improvement"]
    in_batches(
        scaled, _shape, lambda request: 10 * _cells(request), lambda batch: improve(batch, report)
    )
    fitted = [case for case in cases if case.request.method == "lee_carter"]
    one_by_one(fitted, lambda case: fit_and_extend(case, report))


MORTALITY_FORECASTS = Calculation(
    name="mortality-forecasts",
    title="Mortality forecast",
    summary="Mortality by age and future year",
    request=ForecastRequest,
    makes=("mortality_table",),
    tables=(
        TableSpec("life_expectancies", ForecastLife, ("year",), interval_of="years"),
        TableSpec("forecast", ForecastValue, ("year", "age"), interval_of="value"),
        TableSpec("age_effects", AgeEffect, ("age",)),
        TableSpec("period_effects", PeriodEffect, ("year",), interval_of="index"),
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
        ),
        Chart(
            "lines",
            "The period index",
            "period_effects",
            "year",
            ("index",),
            "Index, on the log scale",
            "scenario",
        ),
    ),
    headline=Headline(
        (
            *figures("life_expectancies", "year", "age", pick=last_row),
            Figure("life_expectancy", "life_expectancies", "years", last_row),
        ),
        ("In {year}, at {age}: {life_expectancy} years",),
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
