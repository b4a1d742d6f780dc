"""The definition of a life table by risk factors: its tables, charts, headline and example."""

from sojourn.calculations.ageing.cohorts import (
    SURVIVAL_CHART,
    CohortLine,
)
from sojourn.calculations.ageing.risk_factor_tables.compute import (
    cells_of,
    compute_batch,
    shape_of,
    size_of,
)
from sojourn.calculations.ageing.risk_factor_tables.request import RiskFactorRequest
from sojourn.calculations.ageing.risk_factor_tables.tables import (
    CauseShare,
    Elimination,
    FactorMoments,
    OptimalFactor,
)
from sojourn.calculations.engine.batches import in_batches
from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import (
    Headline,
    figures,
)
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.population.projections.tables import POPULATION_CHARTS, POPULATION_TABLES

RISK_FACTOR_TABLES = Calculation(
    name="risk-factor-tables",
    title="Life table by risk factors",
    summary="Survival under changing risk factors, by cause",
    request=RiskFactorRequest,
    tables=(
        TableSpec("life_table", CohortLine, ("age",)),
        TableSpec("risk_factors", FactorMoments, ("age", "factor")),
        TableSpec("causes", CauseShare, ("age", "cause")),
        TableSpec("eliminations", Elimination, ("age", "cause")),
        TableSpec("optimal_profile", OptimalFactor, ("factor",)),
        *POPULATION_TABLES,
    ),
    charts=(
        SURVIVAL_CHART,
        Chart(
            "lines",
            "Life expectancy with a cause eliminated",
            table="eliminations",
            x="age",
            y=("baseline", "dependent", "independent"),
            unit="Years",
            panels="cause",
        ),
        Chart(
            "lines",
            "Mean risk factors of survivors",
            table="risk_factors",
            x="age",
            y=("mean",),
            unit="In the unit of the factor",
            series="scenario",
            panels="factor",
        ),
        *POPULATION_CHARTS,
    ),
    headline=Headline(
        figures("life_table", "age", "life_expectancy"), ("At {age}: {life_expectancy} years",)
    ),
    size=size_of,
    compute=lambda cases, report: in_batches(
        cases, shape_of, cells_of, lambda batch: compute_batch(batch, report)
    ),
    example={
        "label": "Illustrative coefficients, with factors in standard deviations",
        "model": {
            "type": "quadratic_hazard",
            "factors": ["pressure", "smoking"],
            "step": 2,
            "theta": 0.085,
            "causes": [
                {
                    "name": "heart",
                    "constant": 4e-5,
                    "linear": [2e-5, 1e-5],
                    "quadratic": [[1.5e-5, 0], [0, 5e-6]],
                },
                {
                    "name": "other",
                    "constant": 6e-5,
                    "linear": [0, 2e-5],
                    "quadratic": [[2e-6, 0], [0, 1e-5]],
                },
            ],
            "dynamics": {
                "intercept": [0.05, 0],
                "matrix": [[0.9, 0], [0, 0.95]],
                "noise": [[0.2, 0], [0, 0.1]],
            },
        },
        "start": {"age": 30, "mean": [0, 0], "covariance": [[1, 0.2], [0.2, 1]]},
        "scenarios": [
            {
                "name": "no smoking",
                "overrides": {
                    "interventions": [
                        {
                            "action": "fix",
                            "values": {"smoking": -1.5},
                            "from_age": 40,
                            "delay_years": 10,
                        }
                    ]
                },
            }
        ],
    },
)
