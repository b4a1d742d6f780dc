"""The definition of a panel fit: its tables, charts, headline and example."""

from sojourn.calculations.engine.batches import one_by_one
from sojourn.calculations.engine.charts import Chart, Layout
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import (
    Headline,
    figures,
)
from sojourn.calculations.panels.fits.compute import fit_case, size_of
from sojourn.calculations.panels.fits.regression import printed_endings
from sojourn.calculations.panels.fits.request import PanelFitRequest
from sojourn.calculations.panels.fits.tables import PANEL_TABLES

_HISTORIES = [
    *(
        "well well ill dead",
        "well ill well well",
        "well well well well",
        "ill ill dead",
        "well ill ill well",
    ),
    *(
        "well well dead",
        "ill well well ill",
        "well dead",
        "well well well ill",
        "ill dead",
        "well well well dead",
    ),
]

PANEL_FITS = Calculation(
    name="panel-fits",
    title="Panel fit",
    summary="A multistate model, estimated from people seen at intervals",
    request=PanelFitRequest,
    makes=("intensity_laws", "transition_table"),
    tables=PANEL_TABLES,
    charts=(
        Chart(
            "lines",
            "Observed and expected prevalence",
            table="prevalence",
            x="time",
            y=("observed", "expected"),
            unit="Share of people",
            panels="state",
        ),
        Chart(
            "bars",
            "Fitted rates",
            table="rates",
            x="to",
            y=("rate",),
            unit="Moves per person-year",
            panels="from",
        ),
        Chart(
            "lines",
            "Chances of moving in a wave",
            table="probabilities",
            x="age",
            y=("value",),
            unit="Probability",
            series="to",
            panels="from",
        ),
    ),
    headline=Headline(
        figures("summary", "minus_2_log_likelihood", "aic", "parameters", "people"),
        (
            "{parameters} parameters are fitted to {people} people. ",
            "-2 log L is {minus_2_log_likelihood}, and AIC is {aic}",
        ),
    ),
    leading=(Layout("Yearly rates, from each state to the others", "rates", "from", "to", "rate"),),
    size=size_of,
    compute=lambda cases, report: one_by_one(cases, lambda case: fit_case(case, report)),
    targets=(),
    endings=printed_endings,
    example={
        "label": "Eleven made-up histories",
        "states": ["well", "ill", "dead"],
        "transitions": [
            {"from": a, "to": b} for a in ("well", "ill") for b in ("well", "ill", "dead") if a != b
        ],
        "exact_entry": ["dead"],
        "data": {
            "type": "panel",
            "rows": [
                {"id": person, "time": 2 * wave - 0.75 * (state == "dead"), "state": state}
                for person, history in enumerate(_HISTORIES)
                for wave, state in enumerate(history.split())
            ],
        },
    },
)
