"""A continuous fit's rates, and the laws that it hands on."""

from typing import Any

import numpy as np

from sojourn.calculations.engine.report import Report
from sojourn.calculations.panels.fits.coefficients import (
    LARGEST_LOG,
    PanelCase,
    chosen_values,
    fit_record,
    interval,
    move_axis,
)
from sojourn.calculations.panels.fits.design import Design
from sojourn.calculations.panels.fits.regression import Regression
from sojourn.calculations.panels.fits.request import PanelFitRequest
from sojourn.calculations.panels.fits.start_mix import fitted_mix
from sojourn.core.arrays import Array
from sojourn.parameters.builtin import open_content

_FAR_LOG = 200
_NO_PART = 1e-3  # of a stay's end, which a rate that has drifted towards 0 does not reach


def report_rates(case: PanelCase, data: Design, fit: Regression, report: Report) -> None:
    request = case.request
    terms = data.covariates
    chosen = chosen_values(case, data)
    for name in {"age", "year"} & set(terms.clocks) - set(request.at):
        at_spans = terms.values[name][data.spans.visit] + data.spans.advance
        chosen[name] = float(np.round(at_spans.mean()))
    _warn_of_held_clocks(case, data, fit)
    own = fit.of_rates
    slopes = fit.slopes(terms.columns(1, chosen)[:, 0])
    logs = slopes @ fit.estimate[own]
    errors = np.sqrt(np.maximum(np.diag(slopes @ fit.covariance[own, own] @ slopes.T), 0))
    errors[(slopes[:, ~fit.identified[own]] != 0).any(axis=1)] = np.nan
    report.add(
        "rates",
        [case],
        move_axis(request),
        age=chosen.get("age", np.nan),
        year=chosen.get("year", np.nan),
        rate=np.exp(np.minimum(logs, LARGEST_LOG)),
        **interval(request, logs, errors),
    )
    _report_stays(case, fit, logs, slopes, report)
    mix = fitted_mix(case, data, report) if request.start_mix else None
    if case.index == 0:
        report.product = open_content(_model(request, data, fit, chosen) | {"start_mix": mix})


def _report_stays(
    case: PanelCase, fit: Regression, logs: Array, slopes: Array, report: Report
) -> None:
    """From the log rates `[transition]`, and their slopes in each coefficient."""
    states, own = case.request.structure, fit.of_rates
    leaving = np.eye(states.living)[states.origins].T * np.exp(np.clip(logs, -_FAR_LOG, _FAR_LOG))
    years = 1 / leaving.sum(axis=1)
    gradient = years[:, None] * leaving @ slopes
    errors = np.sqrt(np.maximum(np.diag(gradient @ fit.covariance[own, own] @ gradient.T), 0))
    errors[(np.abs(gradient[:, ~fit.identified[own]]) > _NO_PART).any(axis=1)] = np.nan
    bounds = interval(case.request, np.log(years), errors)
    axis = {"state": states.living_names}
    report.add("mean_stays", [case], axis, years=years, standard_error=years * errors, **bounds)


def _warn_of_held_clocks(case: PanelCase, data: Design, fit: Regression) -> None:
    terms = data.covariates
    factors = {factor for term in fit.listed.term for factor in terms.terms[term]}
    for name in ("age", "time"):
        if name in factors and name in terms.clocks and not case.request.age_grid:
            case.warn(
                "age_held",
                f"{name} is held at each interval's start, which makes the fitted rates a little "
                "too early; age_grid lets it advance",
            )


def _model(
    request: PanelFitRequest, data: Design, fit: Regression, chosen: dict[str, float]
) -> dict[str, Any]:
    terms = data.covariates
    listed = fit.listed
    own = fit.of_rates
    covariates = {name: value for name, value in chosen.items() if name not in terms.clocks}
    laws: list[dict[str, Any]] = [
        {"type": "log_linear", "coefficients": {}} for _ in request.transitions
    ]
    for move, term, value in zip(
        listed.transition, listed.term, fit.estimate[own].tolist(), strict=True
    ):
        factors, law = terms.terms[term], laws[move]
        if not factors:
            law["intercept"] = value
        elif factors in (("age",), ("year",)):
            law[f"{factors[0]}_slope"] = value
        elif len(factors) == 1 and factors[0] in covariates:
            law["coefficients"][factors[0]] = value
        else:
            law.setdefault("terms", []).append({"factors": list(factors), "coefficient": value})
    return {
        "type": "intensity_laws",
        "states": request.states,
        "transitions": [
            {"from": move.from_, "to": move.to, "law": law}
            for move, law in zip(request.transitions, laws, strict=True)
        ],
        "covariates": covariates,
        "splines": [spline.model_dump() for spline in terms.splines] or None,
        "pieces": [pieces.model_dump() for pieces in terms.pieces] or None,
        "first_time": chosen["time"] if "time" in terms.clocks else None,
        "observed_ages": data.visits.observed_ages(),
        "observed_ranges": {
            name: [float(np.nanmin(values)), float(np.nanmax(values))]
            for name, values in terms.values.items()
            if "=" not in name and name != "age" and np.isfinite(values).any()
        }
        or None,
        "indicators": [name for name in covariates if "=" in name] or None,
        "covariance": {
            "terms": [{"from": a, "to": b, "term": term} for a, b, term in listed.labels[own]],
            "matrix": fit.covariance[own, own].tolist(),
        },
        "fit": fit_record(request, data, fit),
    }
