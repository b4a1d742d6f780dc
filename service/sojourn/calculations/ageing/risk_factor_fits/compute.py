"""Risk-factor dynamics and quadratic hazards, from longitudinal measurements (equation 26)."""

from functools import partial
from typing import Any

import numpy as np

from sojourn.calculations.ageing.follow_up import (
    age_notes,
    ages_of,
    causes_of,
    exposure,
    first_measured,
    follow_up_notes,
    wave_pairs,
)
from sojourn.calculations.ageing.risk_factor_fits.request import RiskFitRequest
from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.panels.fits.clocks import drift_notes
from sojourn.calculations.panels.visits import Visits
from sojourn.core.ageing.hazards import Exposure, HazardFit, fit_hazards, standard_errors
from sojourn.core.arrays import Array, Mask
from sojourn.core.estimation.linear import LinearFit, least_squares
from sojourn.errors import CalculationFailedError
from sojourn.parameters.builtin import open_content


def _regress(inputs: Array, outputs: Array, weights: Array) -> LinearFit:
    if (fit := least_squares(inputs, outputs, weights)) is None:
        raise CalculationFailedError(
            "too few visits are one step apart, or a factor never varies", "/step"
        )
    return fit


def _dynamics(
    case: Case[RiskFitRequest], visits: Visits, report: Report
) -> tuple[dict[str, Any], int]:
    """The model's `dynamics` and `start`, and the number of pairs of visits behind them."""
    request = case.request
    columns = case.request.data.further()
    ages = ages_of(visits)[:, None]
    measured = np.column_stack([columns[name].to_numpy()[visits.rows] for name in request.factors])
    outside = [visits.carried(columns[name])[:, None] for name in request.outside]
    inputs = np.hstack([np.ones_like(ages), ages, measured, *outside])
    terms = ["intercept", "age", *request.factors, *request.outside]
    if request.matrix_by_age:
        inputs = np.hstack([inputs, measured * ages])
        terms += [f"{factor}*age" for factor in request.factors]
    complete = ~np.isnan(inputs).any(axis=1)
    if (in_part := ~complete & ~np.isnan(measured).all(axis=1)).any():
        case.warn(
            "values_missing",
            f"{in_part.sum():,} visits lack a factor: the dynamics leave them out, and the hazard "
            f"takes its last value",
        )
    ends = wave_pairs(visits, complete, request.step)
    fitted, errors, noise = _regress(inputs[ends - 1], measured[ends], visits.weights[ends - 1])
    _warn_of_visits(case, visits, complete, outside, report.replaying)
    axes = ({"factor": request.factors}, {"term": terms})
    report.add("dynamics", [case], *axes, estimate=fitted.T, standard_error=errors.T)

    size = len(request.factors)
    dynamics = {
        "intercept": fitted[0].tolist(),
        "intercept_per_age": fitted[1].tolist(),
        "noise": noise.tolist(),
        "matrix": fitted[2 : 2 + size].T.tolist(),
        "outside": dict(zip(request.outside, fitted[2 + size :].tolist(), strict=False)),
        "matrix_per_age": fitted[-size:].T.tolist() if request.matrix_by_age else None,
    }
    return {"dynamics": dynamics, "start": _start(request, visits, measured, complete)}, len(ends)


def _warn_of_visits(
    case: Case[RiskFitRequest],
    visits: Visits,
    complete: Mask,
    outside: list[Array],
    replaying: bool,
) -> None:
    request = case.request
    notes = follow_up_notes(visits, complete, causes_of(visits, request.causes), request.step)
    notes += age_notes(visits, replaying)
    for name, values in zip(request.outside, outside, strict=True):
        notes += drift_notes(visits, name, values[:, 0])
    for note in notes:
        case.warn(*note)
    if visits.surveyed:
        case.warn(
            "sampling_ignored",
            "standard errors are the model's: they allow for no weights, clusters or strata",
        )


def _start(
    request: RiskFitRequest, visits: Visits, measured: Array, complete: Mask
) -> dict[str, Any]:
    """The factors at the starting age, from a line through people's first measurements."""
    firsts = first_measured(visits, complete)
    ages = ages_of(visits)[firsts, None]
    age = float(np.round(ages.mean())) if request.start_age is None else request.start_age
    line = np.hstack([np.ones_like(ages), ages - age]) if np.ptp(ages) > 0 else np.ones_like(ages)
    mean, _, covariance = _regress(line, measured[firsts], visits.weights[firsts])
    return {"age": age, "mean": mean[0].tolist(), "covariance": covariance.tolist()}


def _exposure(request: RiskFitRequest, visits: Visits) -> Exposure:
    values = [visits.carried(request.data.further()[name]) for name in request.factors]
    features = np.column_stack([np.ones(len(visits.rows)), *values])
    data = exposure(
        visits, features, causes_of(visits, request.causes), request.step, request.exact_deaths
    )
    if unseen := set(range(len(request.causes))) - set(data.cause.tolist()):
        raise CalculationFailedError(
            f"nobody with known factors dies of {request.causes[min(unseen)]!r}", "/causes"
        )
    return data


def _hazards(case: Case[RiskFitRequest], data: Exposure) -> tuple[HazardFit, HazardFit]:
    """With the factors, which are standardised for the search; and by age alone."""
    request = case.request
    scaling = np.diag(np.append(1, 1 / data.features[:, 1:].std(axis=0)))
    scaling[0, 1:] = -data.features[:, 1:].mean(axis=0) * np.diag(scaling)[1:]
    fit_to = partial(
        fit_hazards,
        causes=len(request.causes),
        timed=request.exact_deaths,
        on_simplex=False,
        most=request.max_iterations,
        searches=case.searches,
    )
    scaled = fit_to(data._replace(features=data.features @ scaling))
    matrices = scaling @ scaled.matrices @ scaling.T
    fit = scaled._replace(matrices=(matrices + matrices.swapaxes(1, 2)) / 2)
    return fit, fit_to(data._replace(features=data.features[:, :1]))


def fit_case(case: Case[RiskFitRequest], report: Report) -> None:
    request = case.request
    visits = Visits.of(case.request.data)
    parts, pairs = _dynamics(case, visits, report)
    data = _exposure(request, visits)
    fit, plain = _hazards(case, data)
    errors, theta_error = (
        case.searches.settled(np.asarray(part), np.asarray(part))
        for part in standard_errors(data, fit, request.exact_deaths)
    )
    _report_hazards(case, fit, errors, report)
    report.add(
        "summary",
        [case],
        theta=fit.theta,
        theta_standard_error=theta_error,
        theta_without_factors=plain.theta,
        age_dependence_explained=1 - fit.theta / plain.theta if plain.theta else np.nan,
        minus_2_log_likelihood=2 * fit.minus_log_likelihood,
        deaths=(data.cause >= 0).sum(),
        pairs=pairs,
    )
    if case.index == 0:
        report.product = open_content(_model(request, visits, fit) | parts)


def _report_hazards(
    case: Case[RiskFitRequest], fit: HazardFit, errors: Array, report: Report
) -> None:
    first, second = np.triu_indices(len(case.request.factors) + 1)
    names = ["", *case.request.factors]
    halves = np.where(second == 0, 0.5, 1)  # the matrix holds twice the constant
    terms = [
        f"{names[i]}*{names[j]}" if i else names[j] or "constant"
        for i, j in zip(first, second, strict=True)
    ]
    report.add(
        "hazards",
        [case],
        {"cause": case.request.causes},
        {"term": terms},
        estimate=fit.matrices[:, first, second] * halves,
        standard_error=errors[:, first, second] * halves,
    )


def _model(request: RiskFitRequest, visits: Visits, fit: HazardFit) -> dict[str, Any]:
    causes = [
        {
            "name": name,
            "constant": float(own[0, 0] / 2),
            "linear": own[0, 1:].tolist(),
            "quadratic": own[1:, 1:].tolist(),
        }
        for name, own in zip(request.causes, fit.matrices, strict=True)
    ]
    return {
        "type": "quadratic_hazard",
        "factors": request.factors,
        "step": request.step,
        "theta": fit.theta,
        "observed_ages": visits.observed_ages(),
        "causes": causes,
    }


def size_of(request: RiskFitRequest, report: Report) -> Size:
    """Faults in the rows are found here, so that no stored record ever names a person."""
    visits = Visits.of(request.data)
    terms = (len(request.factors) + 2) ** 2 * len(request.causes)
    age_notes(visits, report.replaying)
    causes_of(visits, request.causes)
    stretches = len(visits.rows) + visits.gap.sum() / request.step
    return Size(2 * terms, stretches * terms * 30, stretches * terms / 2, further_seconds=0.01)
