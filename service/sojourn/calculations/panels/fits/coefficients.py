"""Reporting a regression's coefficients, and the covariates at which its model is given."""

from collections.abc import Iterable
from statistics import NormalDist
from typing import Any

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.report import Report
from sojourn.calculations.panels.fits.constraints import Label
from sojourn.calculations.panels.fits.design import Design
from sojourn.calculations.panels.fits.regression import Regression
from sojourn.calculations.panels.fits.request import PanelFitRequest
from sojourn.core.arrays import Array, ratio
from sojourn.core.estimation.hidden import HiddenStates
from sojourn.documents import canonical, digest
from sojourn.errors import InvalidRequestError
from sojourn.parameters.types.categories import indicator_values, making_room

PanelCase = Case[PanelFitRequest]

LARGEST_LOG = 700
"""Logs are capped here before they are exponentiated: a float overflows just below exp(710)."""


def move_axis(request: PanelFitRequest) -> dict[str, list[str]]:
    moves = request.transitions
    return {"from": [move.from_ for move in moves], "to": [move.to for move in moves]}


def _term_axis(labels: Iterable[Label], prefix: str = "") -> dict[str, tuple[str, ...]]:
    names = (f"{prefix}from", f"{prefix}to", f"{prefix}term")
    return dict(zip(names, zip(*labels, strict=True), strict=True))


def reach_of(request: PanelFitRequest) -> float:
    """An interval's half width, in standard errors."""
    return NormalDist().inv_cdf((1 + request.confidence) / 2)


def interval(request: PanelFitRequest, logs: Array, errors: Array) -> dict[str, Any]:
    reach = reach_of(request) * errors
    return {
        "lower": np.exp(np.minimum(logs - reach, LARGEST_LOG)),
        "upper": np.exp(np.minimum(logs + reach, LARGEST_LOG)),
    }


def chance_interval(request: PanelFitRequest, chances: Array, errors: Array) -> dict[str, Array]:
    """From the chances' own standard errors, by the delta method on the logit scale."""
    on_logit = errors / np.maximum(chances * (1 - chances), 1e-300)
    factor = np.exp(np.minimum(reach_of(request) * on_logit, 200))
    return {
        "lower": chances / (chances + (1 - chances) * factor),
        "upper": chances / (chances + (1 - chances) / factor),
    }


def standard_errors(fit: Regression) -> Array:
    return np.where(fit.identified, np.sqrt(np.maximum(np.diag(fit.covariance), 0)), np.nan)


def p_values(fit: Regression) -> Array:
    """Wald's, on both sides. A fixed coefficient has none."""
    from scipy.special import ndtr

    return np.asarray(2 * ndtr(-np.abs(ratio(fit.estimate, standard_errors(fit)))))


def report_coefficients(case: PanelCase, data: Design, fit: Regression, report: Report) -> None:
    listed = fit.listed
    errors = standard_errors(fit)
    axis = _term_axis(listed.labels)
    test = {"p_value": p_values(fit)}
    report.add("parameters", [case], axis, estimate=fit.estimate, standard_error=errors, **test)
    is_effect = np.zeros(len(errors), dtype=bool)
    is_effect[fit.of_rates] = listed.term > 0
    ratios = np.where(fit.identified, np.exp(np.minimum(fit.estimate, LARGEST_LOG)), np.nan)
    bounds = interval(case.request, fit.estimate, errors)
    report.add("hazard_ratios", [case], axis, ratio=ratios, keep=is_effect, **bounds, **test)
    if report.wants("covariance"):
        known = np.where(np.outer(fit.identified, fit.identified), fit.covariance, np.nan)
        other = _term_axis(listed.labels, "other_")
        correlation = known / np.outer(errors, errors)
        report.add("covariance", [case], axis, other, covariance=known, correlation=correlation)
    for index in np.flatnonzero(~fit.identified).tolist():
        origin, target, term = listed.labels[index]
        what = f"{term!r} from {origin!r} to {target!r}, whose chance may be 0"
        if index < len(listed.term):
            move = listed.transition[index]
            seen = data.observed_moves()[data.moves.origins[move], data.moves.targets[move]]
            what = (
                f"{term!r} on the transition from {origin!r} to {target!r}, which was seen "
                f"{seen:g} times between consecutive visits"
            )
        case.warn(
            "not_identified",
            f"the data do not identify {what}; its estimate is arbitrary, and other standard "
            "errors take it as fixed. If the data should identify it, the search may have stopped "
            f"short: try more `starts`, such as {min(2 * case.request.searches + 2, 50)}",
        )


def report_errors(case: PanelCase, hidden: HiddenStates, fit: Regression, report: Report) -> None:
    own = fit.of_hidden_states
    log_odds = fit.estimate[own]
    covariance = fit.covariance[own, own]
    identified = fit.identified[own]
    request, names = case.request, case.request.structure.names
    chances, slopes = hidden.chances(log_odds)
    true = [names.index(error.state) for error in request.misclassification]
    seen = [names.index(error.seen_as) for error in request.misclassification]
    gradient = np.zeros((len(true), hidden.size))
    gradient[:, : len(slopes)] = slopes[:, true, seen].T

    def with_bounds(values: Array, gradient: Array) -> dict[str, Array]:
        errors = np.sqrt(np.maximum(((gradient @ covariance) * gradient).sum(axis=1), 0))
        errors[(gradient[:, ~identified] != 0).any(axis=1)] = np.nan
        return {"probability": values} | chance_interval(request, values, errors)

    axis = {"state": [names[i] for i in true], "seen_as": [names[i] for i in seen]}
    report.add("misclassification", [case], axis, **with_bounds(chances[true, seen], gradient))
    if len(states := hidden.first_states):
        shares = hidden.shares(log_odds)[states]
        gradient = np.zeros((len(states), hidden.size))
        gradient[:, len(slopes) :] = (np.diag(shares) - np.outer(shares, shares))[:, 1:]
        first = {"state": [names[state] for state in states]}
        report.add("first_states", [case], first, **with_bounds(shares, gradient))
    for state in np.flatnonzero(chances.argmax(axis=1) != np.arange(len(names))).tolist():
        case.warn(
            "states_confused",
            f"people in {names[state]!r} are more often seen as "
            f"{names[chances[state].argmax()]!r} than rightly, so the fitted states may not mean "
            "what their names say",
        )


def chosen_values(case: PanelCase, data: Design) -> dict[str, float]:
    """The value of each variable and category: that in `at`, or else 0 or the reference."""
    request, terms = case.request, data.covariates
    if unset := [name for name in request.variables if name not in (*request.at, *terms.clocks)]:
        which = "reference" if request.reference else "first"
        case.warn(
            "covariates_assumed",
            f"the fitted model has {', '.join(unset)} at 0 or the {which} category, unless `at` "
            "or a reference's `covariates` give other values",
        )
    defaults = {name: float(name in terms.references) for name in terms.values}
    if "time" in terms.clocks:
        defaults["time"] = float(np.median(data.visits.time[data.visits.first]))
    try:
        given = indicator_values(terms.values, request.at)
    except ValueError as error:
        raise InvalidRequestError(str(error), "/at") from None
    return defaults | making_room(defaults, given) | given


def fit_record(request: PanelFitRequest, data: Design, fit: Regression) -> dict[str, Any]:
    """The model's `fit`."""
    visits, closing = data.visits, data.spans.visit[data.spans.closes] + 1
    shown = data.sightings.shown[np.argsort(request.structure.names)]
    kind = [data.likelihood, sorted(request.states), request.first_state == "seen"]
    seen = (
        visits.gap[closing],
        visits.weights[closing - 1],
        shown[:, closing - 1],
        shown[:, closing],
        data.segments.exact[data.spans.closes] & (data.likelihood == "intervals"),
    )
    at_zero = fit.held & (fit.estimate == 0)
    return {
        "minus_2_log_likelihood": 2 * fit.minus_log_likelihood,
        "parameters": fit.free,
        "observations": digest(b"".join([canonical(kind), *(part.tobytes() for part in seen)])),
        "terms": [
            f"{origin}>{target} {term}"
            for (origin, target, term), absent in zip(fit.listed.labels, at_zero, strict=True)
            if not absent or term == "intercept"
        ],
        "surveyed": visits.surveyed,
    }
