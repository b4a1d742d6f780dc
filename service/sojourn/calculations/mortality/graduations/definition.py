"""The definition of a graduation: its tables, charts, headline and example."""

from sojourn.calculations.engine.batches import one_by_one
from sojourn.calculations.engine.charts import Chart, Layout
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import (
    Headline,
    figures,
)
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.mortality.graduations.compute import graduate_case, size_of
from sojourn.calculations.mortality.graduations.request import GraduationRequest
from sojourn.calculations.mortality.graduations.tables import (
    FitStatistics,
    FittedRow,
    GraduatedAge,
    LawParameter,
)

GRADUATIONS = Calculation(
    name="graduations",
    title="Graduation",
    summary="A smooth table by single ages, from grouped or noisy rates",
    request=GraduationRequest,
    makes=("mortality_table",),
    tables=(
        TableSpec("graduated", GraduatedAge, ("age",)),
        TableSpec("fit", FittedRow, ("age",), residuals={"residual": None}),
        TableSpec("parameters", LawParameter, ("parameter",)),
        TableSpec("summary", FitStatistics, residuals={"residual_sum_of_squares": None}),
    ),
    charts=(
        Chart(
            "lines",
            "Observed and fitted",
            table="fit",
            x="age",
            y=("observed", "fitted"),
            unit="Probability over the row's years",
            panels="scenario",
        ),
        Chart(
            "lines",
            "Graduated mortality",
            table="graduated",
            x="age",
            y=("rate",),
            unit="Deaths per person-year",
            series="scenario",
        ),
    ),
    headline=Headline(
        figures("summary", "rows", "degrees_of_freedom", "residual_sum_of_squares"),
        ("The smooth table is fitted to {rows} rows",),
    ),
    leading=(Layout("Yearly probabilities", "graduated", "age", "scenario", "probability"),),
    size=size_of,
    compute=lambda cases, report: one_by_one(cases, lambda case: graduate_case(case, report)),
    targets=("mortality",),
    example={
        "label": "Loss of independence or death among men, from Beekman and Frye (1991), Table 1",
        "mortality": {
            "type": "mortality_table",
            "measure": "probability",
            "rows": [
                {"age": 65 + 5 * group, "value": value}
                for group, value in enumerate([0.3675, 0.3675, 0.459, 0.5848, 0.7157, 0.8072])
            ],
        },
        "last_row_years": 5,
        "method": "gompertz",
        "closing": {"method": "cubic", "from_age": 85, "end_age": 99},
    },
)
