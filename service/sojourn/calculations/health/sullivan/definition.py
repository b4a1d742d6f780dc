"""The definition of Sullivan's method: its tables, charts, headline and example."""

from collections.abc import Sequence
from typing import Any

from sojourn.calculations.engine.charts import Chart, Layout, tornado
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import (
    Clause,
    Figure,
    Headline,
    figures,
)
from sojourn.calculations.engine.sources import SOURCES
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.health.spreads import NOISE
from sojourn.calculations.health.sullivan.compute import compute, size_of
from sojourn.calculations.health.sullivan.request import SullivanRequest
from sojourn.calculations.health.sullivan.tables import (
    HealthDifference,
    HealthExpectancy,
    LifespanSummary,
    LifeTableLine,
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
        TableSpec(
            "differences",
            HealthDifference,
            ("age", "state"),
            usual=False,
            interval_of="years",
            noise=NOISE,
        ),
        SOURCES,
    ),
    charts=(
        Chart(
            "lines",
            "Expected years in each state",
            table="expectancies",
            x="age",
            y=("years",),
            unit="Years",
            series="scenario",
            panels="state",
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
                different=("healthy_from_age", "age"),
            ),
        ),
    ),
    leading=(
        Layout("Expected years in each state", "expectancies", "age", "state", "years"),
        Layout("Life expectancy", "life_table", "age", "scenario", "life_expectancy"),
    ),
    size=size_of,
    compute=compute,
    targets=("mortality", "prevalence"),
    example=illustrative_population([0.02, 0.055, 0.17], [0.06, 0.16, 0.45]),
)
