"""Reporting a regression's coefficients, and the covariates at which its model is given."""

from statistics import NormalDist
from typing import Any

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.report import Report
from sojourn.calculations.panels.design import CLOCKS, Design
from sojourn.calculations.panels.regression import Regression
from sojourn.calculations.panels.request import PanelFitRequest
from sojourn.core.arrays import Array
from sojourn.errors import InvalidRequestError
from sojourn.parameters.intensity_laws import indicator_values

PanelCase = Case[PanelFitRequest]


def move_axis(request: PanelFitRequest, transitions: Any) -> dict[str, list[str]]:
    moves = [request.transitions[index] for index in transitions]
    return {"from": [move.from_ for move in moves], "to": [move.to for move in moves]}


def interval(request: PanelFitRequest, logs: Array, errors: Array) -> dict[str, Any]:
    reach = NormalDist().inv_cdf((1 + request.confidence) / 2) * errors
    return {
        "lower": np.exp(np.minimum(logs - reach, 700)),
        "upper": np.exp(np.minimum(logs + reach, 700)),
    }


def report_coefficients(
    case: PanelCase, data: Design, fit: Regression, counts: Array, report: Report
) -> None:
    terms = [data.terms[term][1] for term in fit.term]
    axis = move_axis(case.request, fit.transition) | {"term": terms}
    errors = np.where(fit.identified, np.sqrt(np.maximum(np.diag(fit.covariance), 0)), np.nan)
    report.add("parameters", [case], axis, estimate=fit.estimate, standard_error=errors)
    ratios = np.where(fit.identified, np.exp(np.minimum(fit.estimate, 700)), np.nan)
    report.add(
        "hazard_ratios",
        [case],
        axis,
        ratio=ratios,
        keep=fit.term > 0,
        **interval(case.request, fit.estimate, errors),
    )
    for index in np.flatnonzero(~fit.identified).tolist():
        seen = counts[
            data.moves.origins[fit.transition[index]], data.moves.targets[fit.transition[index]]
        ]
        case.warn(
            "not_identified",
            f"the data do not identify {terms[index]!r} on the transition from "
            f"{axis['from'][index]!r} "
            f"to {axis['to'][index]!r}, which was seen {seen:g} times between consecutive visits; "
            "its estimate is arbitrary, and other standard errors take it as fixed",
        )


def chosen_values(case: PanelCase, data: Design) -> dict[str, float]:
    """The value of each term other than the intercept."""
    names = [name for _, name in data.terms[1:]]
    defaults = {
        name: float(name != own and data.terms[place][0] != own)
        for place, (own, name) in enumerate(data.terms[1:])
    }
    if unset := [name for name in case.request.used if name not in (*case.request.at, *CLOCKS)]:
        case.warn(
            "covariates_assumed",
            f"the fitted model has {', '.join(unset)} at 0 or the first category; `at` sets them",
        )
    try:
        return defaults | indicator_values(names, case.request.at)
    except ValueError as error:
        raise InvalidRequestError(str(error), "/at") from None
