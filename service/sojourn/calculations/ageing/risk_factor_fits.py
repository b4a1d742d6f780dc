"""Risk-factor dynamics and quadratic hazards, from longitudinal measurements (equation 26)."""

from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.calculations.ageing.follow_up import (
    age_notes,
    ages_of,
    causes_of,
    exposure,
    first_measured,
    follow_up_notes,
    wave_pairs,
)
from sojourn.calculations.engine.batches import one_by_one
from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation, Case, Request, Size
from sojourn.calculations.engine.headlines import (
    Headline,
    figures,
)
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import AS_PERCENT, Row, TableSpec
from sojourn.calculations.panels.clocks import drift_notes
from sojourn.calculations.panels.visits import Visits
from sojourn.core.ageing.hazards import fit_hazards, standard_errors
from sojourn.core.arrays import Array
from sojourn.errors import CalculationFailedError
from sojourn.parameters.builtin import open_content
from sojourn.parameters.datasets import Panel
from sojourn.parameters.quadratic_hazard import Step
from sojourn.parameters.references import Referable
from sojourn.parameters.schema import Age, FieldError, Iterations, Name, listing, require_distinct


class RiskFitRequest(Request):
    data: Annotated[Panel, Referable()]
    """Visits with ages, and the factors as covariates. A last row gives the time of death, with its
    cause as the state, or the time last known alive."""
    factors: Annotated[list[Name], Field(min_length=1, max_length=15)]
    """The covariates that are risk factors."""
    causes: Annotated[list[Name], Field(min_length=1, max_length=10)] = ["dead"]
    """The states that are deaths."""
    step: Step
    """The years between visits."""
    outside: Annotated[list[Name], Field(max_length=15)] = []
    """Covariates that affect the dynamics but not the hazard."""
    matrix_by_age: bool = False
    """Whether the dynamics' matrix varies with age, as the intercept always does."""
    exact_deaths: bool = True
    """Whether a death's time is exact, or only that of the next wave."""
    start_age: Age | None = None
    """The age, in years, of the fitted model's own start. Default: the mean age at first visits."""
    max_iterations: Iterations = 3_000
    """A fit that has not converged by then fails."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        numeric = [name for name, column in self.data.further().items() if column.dtype == float]
        for field in ("factors", "outside", "causes"):
            require_distinct(getattr(self, field), "the name", field)
            if field != "causes" and not set(getattr(self, field)) <= set(numeric):
                raise FieldError(
                    f"the data's numeric covariates are {listing(numeric) or 'none'}", field
                )
        for name in sorted(set(self.outside) & set(self.factors)):
            raise FieldError(f"{name!r} is already a factor", "outside")
        if "alive" in self.causes:
            raise FieldError("'alive' is the state of a survivor, and not a cause", "causes")
        return self


class _Estimated(Row):
    term: str
    """What the coefficient multiplies."""
    estimate: float
    """Per step, in the factors' own units."""
    standard_error: float
    """Its standard error."""


class DynamicsTerm(_Estimated):
    """The regression of each factor on the visit before."""

    factor: str
    """The factor whose next value is predicted."""


class HazardTerm(_Estimated):
    """`constant`, `linear` as the factor's name, and `quadratic` as `factor*factor`."""

    cause: str
    """The cause of death."""


class RiskFitSummary(Row):
    """The hazard's fit."""

    theta: float
    """Senescence, per year of age."""
    theta_standard_error: float
    """Its standard error."""
    theta_without_factors: float
    """The same, from a fit on age alone."""
    age_dependence_explained: Annotated[float | None, AS_PERCENT]
    """The relative fall in theta once the factors are allowed for: 1 less the ratio of the two.
    The share of mortality's rise with age that the factors account for is larger."""
    minus_2_log_likelihood: float
    """Of the deaths."""
    deaths: int
    """Those used."""
    pairs: int
    """The pairs of visits behind the dynamics."""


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


def _fit(case: Case[RiskFitRequest], report: Report) -> None:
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


def _size(request: RiskFitRequest, report: Report) -> Size:
    """Faults in the rows are found here, so that no stored record ever names a person."""
    visits, terms = Visits.of(request.data), (len(request.factors) + 2) ** 2 * len(request.causes)
    age_notes(visits, report.replaying)
    causes_of(visits, request.causes)
    stretches = len(visits.rows) + visits.gap.sum() / request.step
    return Size(2 * terms, stretches * terms * 30, stretches * terms / 2, further_seconds=0.01)


def _illustrative_rows() -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for person in range(24):
        age, pressure = 60 + person % 6 * 4, 120 + person * 7 % 45
        waves = 1 + (person * 5) % 3 + (age < 70)
        for wave in range(waves):
            level = pressure + wave * (3 - (person + wave) % 5)
            rows.append(
                {
                    "id": person,
                    "time": 2 * wave,
                    "age": age + 2 * wave,
                    "covariates": {"pressure": level},
                }
            )
        died = pressure + age > 205 or person % 7 == 0
        rows.append({"id": person, "time": 2 * waves - died, "state": "dead" if died else "alive"})
    return rows


RISK_FACTOR_FITS = Calculation(
    name="risk-factor-fits",
    title="Risk-factor fit",
    summary="Risk-factor dynamics and hazards, from longitudinal measurements",
    request=RiskFitRequest,
    makes=("quadratic_hazard",),
    tables=(
        TableSpec("summary", RiskFitSummary),
        TableSpec("dynamics", DynamicsTerm, ("factor", "term")),
        TableSpec("hazards", HazardTerm, ("cause", "term")),
    ),
    charts=(
        Chart(
            "bars",
            "Dynamics of each factor",
            "dynamics",
            "term",
            ("estimate",),
            "Coefficient, per step",
            panels="factor",
        ),
        Chart(
            "bars",
            "Hazard of each cause",
            "hazards",
            "term",
            ("estimate",),
            "Coefficient, per step",
            panels="cause",
        ),
    ),
    headline=Headline(
        figures("summary", "theta", "deaths", "minus_2_log_likelihood"),
        ("From {deaths} deaths, the log hazard rises by {theta} for each year of age",),
    ),
    size=_size,
    compute=lambda cases, report: one_by_one(cases, lambda case: _fit(case, report)),
    targets=(),
    example={
        "label": "Illustrative, made-up visits",
        "factors": ["pressure"],
        "step": 2,
        "data": {"type": "panel", "rows": _illustrative_rows()},
    },
)
