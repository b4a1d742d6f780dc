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
from sojourn.core.ageing.hazards import fit_hazards, standard_errors
from sojourn.core.arrays import Array
from sojourn.errors import CalculationFailedError
from sojourn.parameters.builtin import open_content


def _regress(inputs: Array, outputs: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Coefficients `[term, output]`, their standard errors, and the residual covariance."""
    root = np.sqrt(weights / weights.mean() if weights.any() else weights)[:, None]
    if len(inputs) <= inputs.shape[1] or np.linalg.matrix_rank(inputs * root) < inputs.shape[1]:
        raise CalculationFailedError(
            "too few visits are one step apart, or a factor never varies", "/step"
        )
    solver = np.linalg.pinv(inputs * root)
    coefficients = solver @ (outputs * root)
    residuals = (outputs - inputs @ coefficients) * root
    noise = residuals.T @ residuals / (len(inputs) - inputs.shape[1])
    return (
        coefficients,
        np.sqrt(np.outer((solver**2).sum(axis=1), np.diag(noise))),
        (noise + noise.T) / 2,
    )


def _dynamics(
    case: Case[RiskFitRequest], visits: Visits, report: Report
) -> tuple[dict[str, Any], int]:
    request, columns, ages = case.request, case.request.data.further(), ages_of(visits)[:, None]
    measured = np.column_stack([columns[name].to_numpy()[visits.rows] for name in request.factors])
    outside = [visits.carried(columns[name])[:, None] for name in request.outside]
    inputs = np.hstack(
        [np.ones_like(ages), ages, measured, *outside, *[measured * ages] * request.matrix_by_age]
    )
    complete, size = ~np.isnan(inputs).any(axis=1), len(request.factors)
    if (partial := ~complete & ~np.isnan(measured).all(axis=1)).any():
        case.warn(
            "values_missing",
            f"{partial.sum():,} visits lack a factor: the dynamics leave them out, and the hazard "
            f"takes its last value",
        )
    ends = wave_pairs(visits, complete, request.step)
    fitted, errors, noise = _regress(inputs[ends - 1], measured[ends], visits.weights[ends - 1])
    notes = follow_up_notes(visits, complete, causes_of(visits, request.causes), request.step)
    notes += age_notes(visits, report.replaying)
    for name, values in zip(request.outside, outside, strict=True):
        notes += drift_notes(visits, name, values[:, 0])
    for note in notes:
        case.warn(*note)
    if visits.surveyed:
        case.warn(
            "sampling_ignored",
            "standard errors are the model's: they allow for no weights, clusters or strata",
        )
    terms = [
        "intercept",
        "age",
        *request.factors,
        *request.outside,
        *(f"{f}*age" for f in request.factors if request.matrix_by_age),
    ]
    report.add(
        "dynamics",
        [case],
        {"factor": request.factors},
        {"term": terms},
        estimate=fitted.T,
        standard_error=errors.T,
    )
    dynamics = {
        "intercept": fitted[0].tolist(),
        "intercept_per_age": fitted[1].tolist(),
        "noise": noise.tolist(),
    }
    dynamics |= {
        "matrix": fitted[2 : 2 + size].T.tolist(),
        "outside": dict(zip(request.outside, fitted[2 + size :].tolist(), strict=False)),
    }
    dynamics["matrix_per_age"] = fitted[-size:].T.tolist() if request.matrix_by_age else None

    firsts = first_measured(visits, complete)
    age = float(np.round(ages[firsts].mean())) if request.start_age is None else request.start_age
    trend = np.hstack([np.ones_like(ages), ages - age])[firsts, : 1 + (np.ptp(ages[firsts]) > 0)]
    mean, _, covariance = _regress(trend, measured[firsts], visits.weights[firsts])
    return {
        "dynamics": dynamics,
        "start": {"age": age, "mean": mean[0].tolist(), "covariance": covariance.tolist()},
    }, len(ends)


def fit_case(case: Case[RiskFitRequest], report: Report) -> None:
    request, visits = case.request, Visits.of(case.request.data)
    parts, pairs = _dynamics(case, visits, report)
    values = [visits.carried(request.data.further()[name]) for name in request.factors]
    features = np.column_stack([np.ones(len(visits.rows)), *values])
    data = exposure(
        visits, features, causes_of(visits, request.causes), request.step, request.exact_deaths
    )
    for index in set(range(len(request.causes))) - set(data.cause.tolist()):
        raise CalculationFailedError(
            f"nobody with known factors dies of {request.causes[index]!r}", "/causes"
        )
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
    plain = fit_to(data._replace(features=data.features[:, :1]))
    errors, theta_error = (
        case.searches.settled(np.asarray(part), np.asarray(part))
        for part in standard_errors(data, fit, request.exact_deaths)
    )

    first, second = np.triu_indices(len(request.factors) + 1)
    names, halves = ["", *request.factors], np.where(second == 0, 0.5, 1)
    terms = [
        f"{names[i]}*{names[j]}" if i else names[j] or "constant"
        for i, j in zip(first, second, strict=True)
    ]
    estimates = {
        "estimate": fit.matrices[:, first, second] * halves,
        "standard_error": errors[:, first, second] * halves,
    }
    report.add("hazards", [case], {"cause": request.causes}, {"term": terms}, **estimates)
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
        causes = [
            {
                "name": name,
                "constant": float(own[0, 0] / 2),
                "linear": own[0, 1:].tolist(),
                "quadratic": own[1:, 1:].tolist(),
            }
            for name, own in zip(request.causes, fit.matrices, strict=True)
        ]
        model = {
            "type": "quadratic_hazard",
            "factors": request.factors,
            "step": request.step,
            "theta": fit.theta,
            "observed_ages": visits.observed_ages(),
        }
        report.product = open_content(model | {"causes": causes} | parts)


def size_of(request: RiskFitRequest, report: Report) -> Size:
    """Faults in the rows are found here, so that no stored record ever names a person."""
    visits, terms = Visits.of(request.data), (len(request.factors) + 2) ** 2 * len(request.causes)
    age_notes(visits, report.replaying)
    causes_of(visits, request.causes)
    stretches = len(visits.rows) + visits.gap.sum() / request.step
    return Size(2 * terms, stretches * terms * 30, stretches * terms / 2, further_seconds=0.01)
