"""The definition of a decomposition: its tables, charts, headline and example."""

from typing import Any

import numpy as np

from sojourn.calculations.engine.batches import one_by_one
from sojourn.calculations.engine.charts import Chart, Layout
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import Figure, Headline, figures
from sojourn.calculations.engine.tables import Table
from sojourn.calculations.health.decompositions.compute import decompose, size_of
from sojourn.calculations.health.decompositions.request import DecompositionRequest
from sojourn.calculations.health.decompositions.tables import DECOMPOSITION_TABLES
from sojourn.calculations.health.sullivan.definition import illustrative_population


def _largest(rows: Table) -> Any:
    return [np.abs(np.asarray(rows.columns["years"])).argmax()]


DECOMPOSITIONS = Calculation(
    name="decompositions",
    title="Decomposition of a gap",
    summary="Why two groups or dates differ in their expected years, by source and age",
    request=DecompositionRequest,
    tables=DECOMPOSITION_TABLES,
    charts=(
        Chart(
            "bars",
            "What each source adds to the gap",
            table="totals",
            x="source",
            y=("years",),
            unit="Years",
            series="scenario",
        ),
        Chart(
            "lines",
            "What it adds at each age",
            table="contributions",
            x="age",
            y=("years",),
            unit="Years",
            series="source",
            panels="scenario",
        ),
    ),
    headline=Headline(
        (
            *figures("summary", "age", "state", "before", "after", "gap"),
            Figure("largest_source", "totals", "source", _largest),
            Figure("largest_part", "totals", "years", _largest, label="From {largest_source}"),
        ),
        (
            "At {age}: from {before} to {after} years",
            " {state}",
            ", a gap of {gap}",
            ". The largest part is {largest_source}, with {largest_part}",
        ),
    ),
    leading=(
        Layout("Years of the gap, by age and source", "contributions", "age", "source", "years"),
    ),
    size=size_of,
    compute=lambda cases, report: one_by_one(cases, lambda case: decompose(case, report)),
    targets=tuple(
        f"{side}.{field}"
        for side in ("before", "after")
        for field in ("mortality", "prevalence", "model")
    ),
    example={
        "calculation": "sullivan",
        "age": 65,
        "state": "healthy",
        "before": illustrative_population([0.026, 0.065, 0.18], [0.06, 0.16, 0.45]),
        "after": illustrative_population([0.02, 0.055, 0.17], [0.04, 0.11, 0.34]),
    },
)
