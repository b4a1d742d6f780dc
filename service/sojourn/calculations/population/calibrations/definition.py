"""The definition of a calibration to prevalence: its tables, charts, headline and example."""

from sojourn.calculations.engine.batches import one_by_one
from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import (
    Headline,
    figures,
)
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.population.calibrations.compute import calibrate, printed_endings, size_of
from sojourn.calculations.population.calibrations.request import CalibrationRequest
from sojourn.calculations.population.calibrations.tables import (
    CalibratedCell,
    CalibratedParameter,
    CalibrationStart,
    CalibrationSummary,
)

PREVALENCE_CALIBRATIONS = Calculation(
    name="prevalence-calibrations",
    title="Calibration to prevalence",
    summary="The graded disability model, fitted to prevalence by age band",
    request=CalibrationRequest,
    makes=("graded_disability",),
    tables=(
        TableSpec(
            "summary", CalibrationSummary, residuals={"absolute_gap": None, "largest_gap": None}
        ),
        TableSpec("fit", CalibratedCell, ("age", "state"), residuals={"difference": None}),
        TableSpec("parameters", CalibratedParameter, ("parameter",)),
        TableSpec("starts", CalibrationStart, ("start",), residuals={"absolute_gap": None}),
    ),
    charts=(
        Chart(
            "lines",
            "Observed and fitted prevalence",
            table="fit",
            x="age",
            y=("observed", "fitted"),
            unit="Share of the living",
            panels="state",
        ),
    ),
    headline=Headline(
        figures("summary", "absolute_gap", "largest_gap"),
        ("The largest gap between fitted and observed prevalence is {largest_gap}",),
    ),
    size=size_of,
    compute=lambda cases, report: one_by_one(cases, lambda case: calibrate(case, report)),
    targets=("prevalence",),
    endings=printed_endings,
    example={
        "label": "Two grades, fitted to illustrative prevalence",
        "starts": 3,
        "model": {
            "type": "graded_disability",
            "base_year": 2020,
            "mortality": {
                "type": "mortality_table",
                "measure": "probability",
                "rows": [{"age": 60 + n, "value": round(0.008 * 1.1**n, 4)} for n in range(41)],
            },
            "extra_mortality": {
                "maximum": 0.15,
                "steepness": 1.1,
                "midpoint": 50,
                "above_grade": 1,
            },
            "onset": {"young": 0.002, "old": 0.7, "steepness": 1.1, "midpoint": 95},
            "severity": {"young": 0.8, "steepness": 1.1, "midpoint": 90, "widths": [1, 1]},
            "deterioration": 1.2,
            "improvement": 0.1,
        },
        "prevalence": {
            "type": "prevalence_table",
            "rows": [
                {"age": age, "state": f"grade_{grade}", "value": value}
                for age, values in {
                    60: (0.03, 0.01),
                    70: (0.11, 0.04),
                    80: (0.22, 0.13),
                    90: (0.3, 0.33),
                }.items()
                for grade, value in enumerate(values, start=1)
            ],
        },
    },
)
