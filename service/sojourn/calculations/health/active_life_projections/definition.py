"""The definition of an active life projection: its tables, charts, headline and example."""

from sojourn.calculations.engine.batches import in_batches
from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import (
    Headline,
    figures,
    last_row,
)
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.health.active_life_projections.compute import compute_batch, size_of
from sojourn.calculations.health.active_life_projections.request import ActiveLifeRequest
from sojourn.calculations.health.active_life_projections.tables import ActiveLife

ACTIVE_LIFE_PROJECTIONS = Calculation(
    name="active-life-projections",
    title="Active life projection",
    summary="Active and dependent years, from projected life expectancy",
    request=ActiveLifeRequest,
    tables=(TableSpec("projections", ActiveLife, ("alternative", "method", "year")),),
    charts=(
        Chart(
            "lines",
            "Active life expectancy",
            table="projections",
            x="year",
            y=("active_years",),
            unit="Years",
            series="method",
            panels="alternative",
        ),
        Chart(
            "lines",
            "Dependent life expectancy",
            table="projections",
            x="year",
            y=("dependent_years",),
            unit="Years",
            series="method",
            panels="alternative",
        ),
    ),
    headline=Headline(
        figures(
            "projections",
            *("alternative", "method", "year", "life_expectancy", "active_years"),
            pick=last_row,
        ),
        (
            "In {year}, under {alternative}: {life_expectancy} years",
            ", {active_years} of them active",
            ", by the method of a {method}",
        ),
    ),
    size=size_of,
    compute=lambda cases, report: in_batches(
        cases,
        ActiveLifeRequest.shape,
        ActiveLifeRequest.cells,
        lambda batch: compute_batch(batch, report),
    ),
    targets=(),
    example={
        "label": "Men aged 65 under alternative II, from Beekman and Frye (1991)",
        "alternatives": [
            {
                "name": "II",
                "share": 0.91,
                "gain": 0.65,
                "life_expectancies": [{"year": 1990, "value": 15.1}, {"year": 2040, "value": 17.1}],
            }
        ],
    },
)
