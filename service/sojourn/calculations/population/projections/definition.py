"""The definition of a population projection: its tables, charts, headline and example."""

from sojourn.calculations.engine.charts import Chart, Layout
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import (
    Figure,
    Headline,
    figures,
    last_row,
    where_last,
)
from sojourn.calculations.engine.sources import SOURCES
from sojourn.calculations.population.projections.compute import compute, size_of
from sojourn.calculations.population.projections.request import ProjectionRequest
from sojourn.calculations.population.projections.tables import (
    POPULATION_CHARTS,
    POPULATION_TABLES,
    PROJECTION_TABLES,
)

POPULATION_PROJECTIONS = Calculation(
    name="population-projections",
    title="Population projection",
    summary="The population by year, age and state",
    request=ProjectionRequest,
    tables=(
        *POPULATION_TABLES,
        *PROJECTION_TABLES,
        SOURCES,
    ),
    charts=(
        *POPULATION_CHARTS,
        Chart(
            "stack",
            "Costs by state",
            table="costs",
            x="year",
            y=("cost",),
            unit="Currency units a year",
            series="state",
            panels="scenario",
        ),
    ),
    headline=Headline(
        (
            *figures("totals", "year", "state", pick=last_row),
            Figure("people", "totals", "count", where_last("year")),
            Figure("last_state_people", "totals", "count", last_row, label="People {state}"),
            Figure("cost", "costs", "cost", where_last("year")),
        ),
        (
            "In {year}: {people} people, {last_state_people} of them {state}",
            ". All states together cost {cost}",
        ),
    ),
    leading=(Layout("People by year and state", "totals", "year", "state", "count"),),
    size=size_of,
    compute=compute,
    targets=("model", "population_mortality"),
    example={
        "model": {"ref": "builtin.beekman-frye-female"},
        "start_year": 2025,
        "end_year": 2035,
        "stationary_entrants": 1_000,
        "unit_costs": {"dependent": 40_000},
        "cost_inflation": 0.03,
        "scenarios": [
            {
                "name": "less onset",
                "adjustments": [{"to": "dependent", "annual_change": -0.01, "base_year": 2025}],
            }
        ],
    },
)
