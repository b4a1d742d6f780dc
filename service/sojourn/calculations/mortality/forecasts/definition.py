"""Mortality by age and future year, from an improvement scale or a Lee-Carter fit."""

from sojourn.calculations.engine.charts import Chart, Layout
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import (
    Figure,
    Headline,
    figures,
    last_row,
)
from sojourn.calculations.engine.sources import SOURCES
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.mortality.forecasts.compute import compute, size_of
from sojourn.calculations.mortality.forecasts.request import ForecastRequest
from sojourn.calculations.mortality.forecasts.tables import (
    AgeEffect,
    ForecastLife,
    ForecastValue,
    PeriodEffect,
    TrendSummary,
)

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
        SOURCES,
    ),
    charts=(
        Chart(
            "lines",
            "Life expectancy",
            table="life_expectancies",
            x="year",
            y=("years",),
            unit="Years",
            series="scenario",
        ),
        Chart(
            "lines",
            "The period index",
            table="period_effects",
            x="year",
            y=("index",),
            unit="Index, on the log scale",
            series="scenario",
        ),
    ),
    headline=Headline(
        (
            *figures("life_expectancies", "year", "age", pick=last_row),
            Figure("life_expectancy", "life_expectancies", "years", last_row),
        ),
        ("In {year}, at {age}: {life_expectancy} years",),
    ),
    leading=(
        Layout(
            "Life expectancy at the first age", "life_expectancies", "year", "scenario", "years"
        ),
    ),
    size=size_of,
    compute=compute,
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
