"""Fitting a multistate model to interviews, and handing it on as a model."""

import numpy as np

from sojourn.calculations.engine.definition import Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.panels.fits.coefficients import (
    PanelCase,
    report_coefficients,
    report_errors,
)
from sojourn.calculations.panels.fits.constraints import Coefficients, coefficients
from sojourn.calculations.panels.fits.continuous import report_rates
from sojourn.calculations.panels.fits.design import Design, design
from sojourn.calculations.panels.fits.discrete import occurrence_exposure, report_logit
from sojourn.calculations.panels.fits.misclassification import hidden_states, labels_of
from sojourn.calculations.panels.fits.prevalence import report_prevalence
from sojourn.calculations.panels.fits.regression import Regression, regress
from sojourn.calculations.panels.fits.request import PanelFitRequest
from sojourn.core.estimation.hidden import HiddenStates
from sojourn.errors import InvalidRequestError
from sojourn.parameters.kit.schema import listing


def fit_case(case: PanelCase, report: Report) -> None:
    request = case.request
    data = design(request, report)
    names = request.structure.names
    for note in data.notes:
        case.warn(*note)
    _warn_of_exact_entries(case)
    weights = data.visits.weights[data.pairs.opening]
    counts = data.observed_moves()
    report.add(
        "moves",
        [case],
        {"from": names},
        {"to": names},
        count=counts,
        weighted=data.observed_moves(weights),
        keep=counts > 0,
    )
    if request.method == "occurrence_exposure":
        loss, free = occurrence_exposure(case, data, weights, report)
        iterations, robust = 0, False
        if {"cluster", "stratum"} & set(request.data.frame):
            case.warn("sampling_ignored", "standard errors ignore clusters and strata")
    else:
        fit = _regression(case, data, report)
        loss, free = fit.minus_log_likelihood, fit.free
        iterations, robust = fit.iterations, fit.robust
    report.add(
        "summary",
        [case],
        minus_2_log_likelihood=2 * loss,
        converged=True,
        aic=2 * loss + 2 * free,
        parameters=free,
        people=len(np.unique(data.visits.person[data.opening])),
        intervals=len(data.pairs.opening),
        iterations=iterations,
        robust=robust,
    )


def _coefficients(
    request: PanelFitRequest, data: Design
) -> tuple[Coefficients, HiddenStates | None]:
    hidden = hidden_states(request, data)
    listed = coefficients(request, data.covariates, labels_of(request, hidden) if hidden else [])
    if not request.estimate:
        _require_values(request, listed)
    return listed, hidden


def _require_values(request: PanelFitRequest, listed: Coefficients) -> None:
    given = {*listed.fixed, *listed.initial}
    for group in listed.equal:
        if given.intersection(group):
            given.update(group)
    known = {
        (error.state, error.seen_as) for error in request.misclassification if error.probability
    }
    for place, (origin, target, term) in enumerate(listed.labels):
        needed = term == "intercept" or (
            place >= len(listed.term) and (origin, target) not in known
        )
        if needed and place not in given:
            raise InvalidRequestError(
                f"without a search, {term!r} from {origin!r} to {target!r} needs a value",
                "/initial",
            )


def _regression(case: PanelCase, data: Design, report: Report) -> Regression:
    request = case.request
    listed, hidden = _coefficients(request, data)
    fit = regress(case, data, listed, hidden, request.searches if request.estimate else 0)
    report_coefficients(case, data, fit, report)
    if request.method != "continuous":
        report_logit(case, data, fit, report)
        return fit
    report_rates(case, data, fit, report)
    if hidden:
        report_errors(case, hidden, fit, report)
    if report.wants("prevalence"):
        report_prevalence(case, data, fit, hidden, report)
    return fit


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


def size_of(request: PanelFitRequest, report: Report) -> Size:
    """Faults in the rows are found here, so that no stored record ever names a person."""
    report.limits.check("max_states", len(request.states), "states", "/states")
    data = design(request, report)
    moves = len(request.transitions)
    parameters = moves * len(data.columns) + len(request.misclassification)
    report.limits.check(
        "max_cells",
        parameters * max(len(data.opening), parameters),
        "cells of scores",
        "/covariates",
    )
    if request.fixed or request.equal or request.initial or not request.estimate:
        _coefficients(request, data)
    return Size(
        3 * parameters + 150 * moves + report.rows(covariance=parameters**2),
        5 * len(data.segments.years) * moves * (30 + 2 * parameters) * request.searches,
        0,
        further_seconds=0.02 + 0.01 * data.segments.count.max() * request.searches,
    )
