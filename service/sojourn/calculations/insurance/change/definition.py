"""The definition of an analysis of change: its tables, charts, headline and example."""

from typing import Any

from sojourn.calculations.engine.batches import one_by_one
from sojourn.calculations.engine.charts import Chart, Layout
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import Figure, Headline, Named, figures
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.insurance.change.compute import analyse, size_of
from sojourn.calculations.insurance.change.request import ChangeRequest
from sojourn.calculations.insurance.change.tables import (
    ChangeStep,
    ChangeSummary,
    GainSource,
    GroupGain,
    GroupStep,
)
from sojourn.calculations.insurance.portfolio.request import EXAMPLE_PORTFOLIO


def _example() -> dict[str, Any]:
    first, second, _ = EXAMPLE_PORTFOLIO["policies"]["rows"]
    rows = [
        first | {"age": 65.5, "years_in_force": 4},
        second | {"age": 72, "years_in_force": 11, "state": "disabled", "duration": 0.2},
        first | {"id": "A4", "age": 58.5, "years_in_force": 0.5},
    ]
    opening = EXAMPLE_PORTFOLIO | {"year": 2026}
    closing = {
        "year": 2027,
        "policies": {"type": "policies", "rows": rows},
        "bases": [basis | {"interest": 0.035} for basis in EXAMPLE_PORTFOLIO["bases"]],
    }
    return {"opening": opening, "closing": opening | closing}


_CHANGES = ("change", "premiums_change", "benefits_change", "expenses_change")

ANALYSES_OF_CHANGE = Calculation(
    name="analyses-of-change",
    title="Analysis of change",
    summary="The movement in a portfolio's reserve between two runs, by cause",
    request=ChangeRequest,
    tables=(
        TableSpec("steps", ChangeStep, ("step",), residuals=dict.fromkeys(_CHANGES, "reserve")),
        TableSpec("summary", ChangeSummary, residuals={"change": "opening_reserve"}),
        TableSpec("sources", GainSource, ("source",), usual=False, residuals={"gain": "expected"}),
        TableSpec("group_steps", GroupStep, ("group", "step"), usual=False, by_group=True),
        TableSpec("group_sources", GroupGain, ("group", "source"), usual=False, by_group=True),
    ),
    charts=(
        Chart(
            "bars",
            "Change in the reserve, by cause",
            table="steps",
            x="step",
            y=("change",),
            unit="Currency units",
            series="scenario",
        ),
        Chart(
            "bars", "Gain by source", "sources", "source", ("gain",), "Currency units", "scenario"
        ),
    ),
    headline=Headline(
        (
            *figures("summary", "opening_reserve", "closing_reserve", "change"),
            Figure("gain", "sources", "gain", Named("source", "total")),
        ),
        (
            "The reserve moved from {opening_reserve} to {closing_reserve}, a change of {change}",
            ". The gain is {gain}",
        ),
    ),
    leading=(
        Layout("Gain by source", "sources", "source", "scenario", "gain"),
        Layout("The change in the reserve", "steps", "step", "scenario", "change"),
    ),
    size=size_of,
    # The policies are the batch.
    compute=lambda cases, report: one_by_one(cases, lambda case: analyse(case, report)),
    targets=(),
    example=_example(),
)
