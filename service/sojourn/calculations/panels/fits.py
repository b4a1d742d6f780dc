"""Fitting a multistate model to interviews, and handing it on as a model."""

import numpy as np

from sojourn.calculations.engine.batches import one_by_one
from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.panels.coefficients import PanelCase, report_coefficients
from sojourn.calculations.panels.continuous import report_rates
from sojourn.calculations.panels.design import design
from sojourn.calculations.panels.discrete import occurrence_exposure, report_logit
from sojourn.calculations.panels.regression import observed_moves, printed_endings, regress
from sojourn.calculations.panels.request import PanelFitRequest
from sojourn.calculations.panels.tables import PANEL_TABLES
from sojourn.parameters.schema import listing


def _fit(case: PanelCase, report: Report) -> None:
    request = case.request
    data, names = design(request, report), request.structure.names
    for note in data.notes:
        case.warn(*note)
    _warn_of_exact_entries(case)
    weights = data.visits.weights[data.opening]
    counts = observed_moves(data)
    report.add(
        "moves",
        [case],
        {"from": names},
        {"to": names},
        count=counts,
        weighted=observed_moves(data, weights),
        keep=counts > 0,
    )
    if request.method == "occurrence_exposure":
        loss, free = occurrence_exposure(case, data, weights, report)
        iterations, robust = 0, False
        if {"cluster", "stratum"} & set(request.data.frame):
            case.warn("sampling_ignored", "standard errors ignore clusters and strata")
    else:
        fit = regress(case, data)
        loss, free, iterations, robust = (
            fit.minus_log_likelihood,
            fit.free,
            fit.iterations,
            fit.robust,
        )
        for note in fit.notes:
            case.warn(*note)
        report_coefficients(case, data, fit, counts, report)
        if request.method == "continuous":
            report_rates(case, data, fit, report)
        else:
            report_logit(case, data, fit, report)
    report.add(
        "summary",
        [case],
        minus_2_log_likelihood=2 * loss,
        converged=True,
        aic=2 * loss + 2 * free,
        parameters=free,
        people=len(np.unique(data.visits.person[data.opening])),
        intervals=len(data.opening),
        iterations=iterations,
        robust=robust,
    )


def _warn_of_exact_entries(case: PanelCase) -> None:
    request = case.request
    living = [state for state in request.exact_entry if state in request.structure.living_names]
    if living and request.method == "continuous" and not request.exact_times:
        case.warn(
            "exact_entry_living",
            f"exact_entry dates the entries to {listing(living)}, but still allows unseen moves "
            "into and out of every state between rows. If each move has its own row, set "
            "exact_times: rates are then events over exposure, and can be many times different",
        )


def _size(request: PanelFitRequest, report: Report) -> Size:
    """Faults in the rows are found here, so that no stored record ever names a person."""
    report.limits.check("max_states", len(request.states), "states", "/states")
    data, moves = design(request, report), len(request.transitions)
    parameters = moves * len(data.terms)
    report.limits.check(
        "max_cells",
        parameters * max(len(data.opening), parameters),
        "cells of scores",
        "/covariates",
    )
    return Size(
        3 * parameters + 150 * moves,
        5 * len(data.segments.years) * moves * (30 + 2 * parameters),
        0,
        further_seconds=0.02,
    )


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
    summary="A multistate model, estimated from people seen at intervals",
    request=PanelFitRequest,
    tables=PANEL_TABLES,
    charts=(
        Chart(
            "lines",
            "Observed and expected prevalence",
            "prevalence",
            "time",
            ("observed", "expected"),
            "Fraction of people",
            panels="state",
        ),
        Chart(
            "bars",
            "Fitted rates",
            "rates",
            "to",
            ("rate",),
            "Moves per person-year",
            panels="from",
            interval=("lower", "upper"),
        ),
        Chart(
            "lines",
            "Chances of moving in a wave",
            "probabilities",
            "age",
            ("value",),
            "Probability",
            "to",
            "from",
        ),
    ),
    size=_size,
    compute=lambda cases, report: one_by_one(cases, lambda case: _fit(case, report)),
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
