"""The definition of a test of compression: its tables, charts, headline and example."""

from sojourn.calculations.engine.batches import in_batches
from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import (
    Headline,
    figures,
    last_row,
)
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.health.compression.compute import (
    cells_of,
    compute_batch,
    shape_of,
    size_of,
)
from sojourn.calculations.health.compression.request import CompressionRequest
from sojourn.calculations.health.compression.tables import (
    BandDecomposition,
    Decomposition,
    MortalityChange,
    StandardisedRate,
)
from sojourn.calculations.health.sullivan.definition import illustrative_population

COMPRESSION = Calculation(
    name="compression",
    title="Compression of morbidity",
    summary="Whether morbidity and mortality compressed between two dates or populations",
    request=CompressionRequest,
    tables=(
        TableSpec("decomposition", Decomposition, ("state",)),
        TableSpec("decomposition_by_age", BandDecomposition, ("age", "state")),
        TableSpec("standardised_rates", StandardisedRate, ("standard", "state")),
        TableSpec("summary", MortalityChange),
    ),
    charts=(
        Chart(
            "bars",
            "The change in expectancy, and its two parts",
            table="decomposition",
            x="state",
            y=("survival_increment", "morbidity_decrement", "change"),
            unit="Years",
            panels="scenario",
        ),
        Chart(
            "lines",
            "The two parts by age",
            table="decomposition_by_age",
            x="age",
            y=("survival_increment", "morbidity_decrement"),
            unit="Years",
            panels="state",
        ),
    ),
    headline=Headline(
        figures("decomposition", "state", "before", "after", "change", "verdict", pick=last_row),
        ("Years {state} went from {before} to {after}: {verdict}",),
    ),
    size=size_of,
    compute=lambda cases, report: in_batches(
        cases, shape_of, cells_of, lambda batch: compute_batch(batch, report)
    ),
    targets=("before.mortality", "before.prevalence", "after.mortality", "after.prevalence"),
    example={
        "age": 65,
        "years_between": 20,
        "before": illustrative_population([0.026, 0.065, 0.18], [0.06, 0.16, 0.45]),
        "after": illustrative_population([0.02, 0.055, 0.17], [0.04, 0.11, 0.34]),
    },
)
