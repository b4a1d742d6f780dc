"""The definition of an experience study: its tables, charts, headline and example."""

from sojourn.calculations.engine.charts import Chart, Layout
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import Headline, figures
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.insurance.experience.compute import compute, size_of
from sojourn.calculations.insurance.experience.judging import once_pooled
from sojourn.calculations.insurance.experience.request import StudyRequest
from sojourn.calculations.insurance.experience.tables import (
    GroupExperience,
    MoveExperience,
    RegressionFactor,
    RejectedHistory,
    StudyLine,
)

_LIVES = [
    {"id": number, "birth_date": f"{1938 + number}-07-01", "issue_date": "2010-03-01"}
    for number in range(1, 9)
]
_RATIO = "Actual over expected"

EXPERIENCE_STUDIES = Calculation(
    name="experience-studies",
    title="Experience study",
    summary="Actual and expected moves in a census and its claims, and a revised basis",
    request=StudyRequest,
    tables=(
        TableSpec("summary", MoveExperience, ("move",), interval_of="ratio"),
        TableSpec(
            "experience",
            GroupExperience,
            ("move", "group"),
            by_group=True,
            grouped=True,
            from_totals=once_pooled,
            interval_of="ratio",
        ),
        TableSpec(
            "regression", RegressionFactor, ("move", "term"), usual=False, interval_of="factor"
        ),
        TableSpec("reconciliation", StudyLine, ("file", "item", "detail")),
        TableSpec("rejected", RejectedHistory, ("file", "row"), personal=True),
    ),
    charts=(
        Chart("bars", "Each move", "summary", "move", ("ratio",), _RATIO, series="scenario"),
        Chart("bars", "By group", "experience", "group", ("ratio",), _RATIO, panels="move"),
    ),
    headline=Headline(
        figures("summary", "move", "actual", "expected", "ratio", "exposure"),
        (
            "Moves from {move}: {actual} in {exposure} years of exposure",
            ", which is {ratio} of the {expected} expected",
        ),
    ),
    leading=(Layout("Actual over expected", "summary", "move", "scenario", "ratio"),),
    size=size_of,
    compute=compute,
    targets=("model", "lapse"),
    makes=("basis", "bases"),
    example={
        "census": {
            "type": "census",
            "rows": [*_LIVES[:-1], _LIVES[-1] | {"end_date": "2024-05-20", "end_reason": "dead"}],
        },
        "claims": {
            "type": "claims",
            "rows": [
                {"id": 1, "start_date": "2022-10-01", "end_date": "2023-04-01"},
                {"id": 2, "start_date": "2024-07-02"},
            ],
        },
        "start_date": "2021-01-01",
        "end_date": "2025-12-31",
        "bases": [{"name": "pricing", "model": {"ref": "builtin.hrs-female"}, "interest": 0.04}],
        "group_by": ["age"],
        "bands": {"age": 5},
    },
)
