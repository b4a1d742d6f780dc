"""The definition of a life table by profiles: its tables, charts, headline and example."""

from sojourn.calculations.ageing.cohorts import (
    SURVIVAL_CHART,
    CohortLine,
)
from sojourn.calculations.ageing.membership_tables.compute import (
    cells_of,
    compute_batch,
    shape_of,
    size_of,
)
from sojourn.calculations.ageing.membership_tables.request import MembershipTableRequest
from sojourn.calculations.ageing.membership_tables.tables import MeanScore, ProfileYears
from sojourn.calculations.engine.batches import in_batches
from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import (
    YEARS_BY_STATE,
    Figure,
    Headline,
    figures,
)
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.population.projections.tables import POPULATION_CHARTS, POPULATION_TABLES

MEMBERSHIP_TABLES = Calculation(
    name="membership-tables",
    title="Life table by profiles",
    summary="Survival and years in each Grade of Membership profile",
    request=MembershipTableRequest,
    tables=(
        TableSpec("expectancies", ProfileYears, ("age", "state")),
        TableSpec("life_table", CohortLine, ("age",)),
        TableSpec("scores", MeanScore, ("age", "state")),
        *POPULATION_TABLES,
    ),
    charts=(
        Chart(
            "stack",
            "Mean scores of survivors",
            table="scores",
            x="age",
            y=("mean",),
            unit="Mean score",
            series="state",
            panels="scenario",
        ),
        Chart(
            "lines",
            "Expected years in each profile",
            table="expectancies",
            x="age",
            y=("years",),
            unit="Years",
            series="scenario",
            panels="state",
        ),
        SURVIVAL_CHART,
        *POPULATION_CHARTS,
    ),
    headline=Headline(
        (
            *figures("life_table", "age", "life_expectancy"),
            *figures("expectancies", "state"),
            Figure("first_state_years", "expectancies", "years", label="Years {state}"),
        ),
        YEARS_BY_STATE,
    ),
    size=size_of,
    compute=lambda cases, report: in_batches(
        cases, shape_of, cells_of, lambda batch: compute_batch(batch, report)
    ),
    targets=(),
    example={
        "label": "Illustrative coefficients",
        "model": {
            "type": "membership_model",
            "profiles": ["healthy", "impaired", "frail"],
            "step": 2,
            "theta": 0.06,
            "hazard": [[1e-3, 1.5e-3, 3e-3], [1.5e-3, 2.5e-3, 4e-3], [3e-3, 4e-3, 8e-3]],
            "transitions": [[0.92, 0.06, 0.02], [0.15, 0.7, 0.15], [0.02, 0.08, 0.9]],
            "spread": 0.2,
            "institution": {"admission": [0.005, 0.05, 0.2], "discharge": 0.1, "hazard": 4e-3},
        },
        "start": {"age": 65, "scores": [0.9, 0.07, 0.03], "spread": 0.4},
        "scenarios": [
            {
                "name": "prevention",
                "overrides": {"interventions": [{"action": "prevent", "fraction": 0.53}]},
            }
        ],
    },
)
