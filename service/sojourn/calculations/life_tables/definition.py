"""Multistate life tables: years to be lived in each state, at every age."""

from sojourn.calculations.engine.charts import Chart, Layout, tornado
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import (
    YEARS_BY_STATE,
    Figure,
    Headline,
    figures,
    where_first,
)
from sojourn.calculations.life_tables.compute import compute, size_of
from sojourn.calculations.life_tables.request import LifeTableRequest
from sojourn.calculations.life_tables.tables import LIFE_TABLE_TABLES

LIFE_TABLES = Calculation(
    name="life-tables",
    title="Life expectancy",
    summary="Years to be lived in each state, at every age",
    request=LifeTableRequest,
    tables=LIFE_TABLE_TABLES,
    charts=(
        Chart(
            "stack",
            "Survival by state",
            table="occupancy",
            x="age",
            y=("probability",),
            unit="Share of the cohort",
            series="state",
            panels="scenario",
        ),
        Chart(
            "lines",
            "Expected years in each state",
            table="population_expectancies",
            x="age",
            y=("years",),
            unit="Years",
            series="scenario",
            panels="state",
        ),
        tornado(
            "Sensitivity of expectancies", "population_expectancies", "years", "Years", "state"
        ),
    ),
    headline=Headline(
        (
            *figures("population_expectancies", "age", "state"),
            Figure(
                "life_expectancy",
                "population_expectancies",
                "years",
                where_first("age"),
                bounded_in="life_expectancies",
            ),
            Figure("first_state_years", "population_expectancies", "years", label="Years {state}"),
        ),
        (*YEARS_BY_STATE, ", counting only the years before age {end_age}"),
        given=("end_age",),
    ),
    leading=(
        Layout("Expected years in each state", "population_expectancies", "age", "state", "years"),
    ),
    size=size_of,
    compute=compute,
    example={
        "model": {"ref": "builtin.beekman-frye-male"},
        "start": {"age": 65, "mix": {"active": 495, "dependent": 45}},
        "closure": "truncate",
    },
)
