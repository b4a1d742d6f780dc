"""Life tables under changing risk factors, with causes eliminated and factors controlled."""

from collections.abc import Hashable, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.calculations.ageing.cohorts import (
    SURVIVAL_CHART,
    CohortLine,
    CohortRequest,
    Timed,
    expected_years,
    report_cohorts,
    report_life_table,
)
from sojourn.calculations.engine.batches import in_batches
from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation, Case, Size
from sojourn.calculations.engine.headlines import (
    Headline,
    figures,
)
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import AS_PERCENT, IN_YEARS, Row, TableSpec
from sojourn.calculations.population.tables import POPULATION_CHARTS, POPULATION_TABLES
from sojourn.core.ageing import gaussian
from sojourn.core.arrays import Array, ratio
from sojourn.errors import InvalidRequestError
from sojourn.parameters.quadratic_hazard import FactorStart, QuadraticHazard
from sojourn.parameters.references import Referable
from sojourn.parameters.schema import FieldError, Fraction, Name, Number, listing


class Intervention(Timed):
    action: Literal["set_mean", "shrink_variance", "freeze", "fix"]
    """Hold means at `values`; cut variances by `fraction`; stop the factors changing; or all
    three."""
    factors: Annotated[list[Name], Field(min_length=1)] | None = None
    """Default: those in `values`, or else all."""
    values: dict[Name, Number] = {}
    """The means to hold. Default: those at which the hazard is least."""
    fraction: Fraction = 1.0
    """The share of the variance that `shrink_variance` removes."""

    @model_validator(mode="after")
    def _all_used(self) -> Self:
        if self.values and self.action not in ("set_mean", "fix"):
            raise FieldError("goes with set_mean or fix; `factors` chooses the factors", "values")
        if self.factors and not set(self.values) <= set(self.factors):
            raise FieldError("names a factor that is not among `factors`", "values")
        if self.fraction != 1 and self.action != "shrink_variance":
            raise FieldError("goes with shrink_variance", "fraction")
        return self


class RiskFactorRequest(CohortRequest):
    model: Annotated[QuadraticHazard, Referable()]
    """The hazards and the dynamics."""
    start: FactorStart | None = None
    """The cohort. Default: the model's own."""
    interventions: Annotated[list[Intervention], Field(max_length=50)] = []
    """Controls on the factors, applied in order at the start of each step."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check(list(self.model.dynamics.outside), self.interventions)
        self.parts[1].arrays(len(self.model.factors))
        for index, item in enumerate(self.interventions):
            if not {*(item.factors or ()), *item.values} <= set(self.model.factors):
                raise FieldError(
                    f"the factors are {listing(self.model.factors)}", "interventions", index
                )
        return self


class FactorMoments(Row):
    """The survivors' risk factors."""

    age: float
    """In years."""
    factor: str
    """The factor."""
    mean: float
    """In its own units."""
    standard_deviation: float
    """In its own units."""


class _OfCause(Row):
    age: float
    """In years."""
    cause: str
    """The cause of death."""


class CauseShare(_OfCause):
    """The step that starts at each age, split by cause (equation 29)."""

    hazard: float
    """Its part of minus the log of the step's survival."""
    share: Annotated[float | None, AS_PERCENT]
    """That as a fraction of the whole."""
    deaths: float
    """As a fraction of the starting cohort."""


class Elimination(_OfCause):
    """Life expectancy, in years, with one cause eliminated."""

    baseline: Annotated[float, IN_YEARS]
    """With every cause."""
    dependent: Annotated[float, IN_YEARS]
    """Its coefficients are dropped, so that people at high risk live on to meet other causes."""
    independent: Annotated[float, IN_YEARS]
    """Its share of the hazard is dropped, and the factors stay as they were."""


class OptimalFactor(Row):
    """The profile at which the total hazard is least."""

    factor: str
    """The factor."""
    value: float
    """In its own units. In a direction that does not matter, it is the starting mean."""


def _multipliers(case: Case[RiskFactorRequest]) -> Array:
    """`[step, cause]`"""
    request, names = case.request, [cause.name for cause in case.request.model.causes]
    ages = request.ages
    factors = np.outer(np.exp(request.model.theta * ages), np.ones(len(names)))
    for pointer, change in case.adjustments.get("model", ()):
        if (
            change.add is not None
            or change.annual_change is not None
            or change.from_
            or change.to not in (None, *names)
        ):
            raise InvalidRequestError(
                f"takes multiply or shift_age, on a cause in `to`: {listing(names)}", pointer
            )
        first, last = change.ages or (0, np.inf)
        chosen = np.outer(
            (ages >= first) & (ages <= last), [change.to in (None, name) for name in names]
        )
        factors[chosen] *= (
            np.exp(request.model.theta * (change.shift_age or 0))
            if change.multiply is None
            else change.multiply
        )
    return factors


def _cohorts(case: Case[RiskFactorRequest], since: Array, year: float | None) -> gaussian.Cohorts:
    request, model = case.request, case.request.model
    size, mean = len(model.factors), np.array(request.parts[1].mean, dtype=float)
    hazards = _multipliers(case)[..., None, None] * model.hazards()
    intercept, matrix, noise = model.moves(request.ages, request.outside)
    pull, target, frozen = np.zeros((3, *since.shape, size))
    kept = np.ones(pull.shape)
    for item in request.interventions:
        chosen = np.isin(model.factors, item.factors or list(item.values) or model.factors)
        strength = item.strength(request.ages, since, year)[..., None] * chosen
        if item.action in ("set_mean", "fix"):
            given = np.array(
                [
                    item.values.get(name, value)
                    for name, value in zip(model.factors, mean, strict=True)
                ]
            )
            aim = gaussian.optimal_profile(
                model.hazards().sum(axis=0),
                given,
                chosen & ~np.isin(model.factors, list(item.values)),
            )
            combined = pull + strength - pull * strength
            pull, target = (
                combined,
                ratio(pull * (1 - strength) * target + strength * aim, combined, 0),
            )
        if item.action in ("shrink_variance", "fix"):
            kept *= 1 - strength * (1 if item.action == "fix" else item.fraction)
        if item.action in ("freeze", "fix"):
            frozen = np.maximum(frozen, strength)
    shocks = np.sqrt(kept) * (1 - frozen)
    return gaussian.Cohorts(
        np.broadcast_to(hazards, (len(since), *hazards.shape)),
        intercept * (1 - frozen),
        matrix + frozen[..., None] * (np.eye(size) - matrix),
        noise * shocks[..., None] * shocks[..., None, :],
        pull,
        target,
        np.sqrt(ratio(kept, np.insert(kept[:, :-1], 0, 1, axis=1), 0)),
    )


def _batch(cases: Sequence[Case[RiskFactorRequest]], report: Report) -> None:
    model, ages = cases[0].request.model, cases[0].request.ages
    cohorts = gaussian.Cohorts._make(
        map(np.concatenate, zip(*(_cohorts(c, *c.request.clock()) for c in cases), strict=True))
    )
    starts = [case.request.parts[1].arrays(len(model.factors)) for case in cases]
    mean, covariance = map(np.array, zip(*starts, strict=True))
    hazards, means, deviations = gaussian.follow(cohorts, mean, covariance)
    total = hazards.sum(axis=-1, keepdims=True)
    survivors, years = report_life_table(report, cases, np.exp(-total[..., 0]))
    by_age, factors, causes = (
        {"age": ages},
        {"factor": model.factors},
        {"cause": [cause.name for cause in model.causes]},
    )
    report.add("risk_factors", cases, by_age, factors, mean=means, standard_deviation=deviations)
    deaths = survivors[..., None] * -np.expm1(-total) * ratio(hazards, total, 0)
    report.add(
        "causes",
        cases,
        by_age,
        causes,
        hazard=hazards,
        share=ratio(hazards, total),
        deaths=deaths,
        keep=(ages < ages[-1])[:, None],
    )
    everything = np.ones(len(model.factors), dtype=bool)
    best = [
        gaussian.optimal_profile(c.request.model.hazards().sum(axis=0), m, everything)
        for c, m in zip(cases, mean, strict=True)
    ]
    report.add("optimal_profile", cases, factors, value=np.array(best))

    def expectancy(own: Array) -> Array:
        return expected_years(np.exp(-own.sum(axis=-1)), np.ones(total.shape), model.step)[..., 0]

    if report.wants("eliminations") and len(model.causes) > 1:
        others = 1 - np.eye(len(model.causes))
        without = (
            cohorts._replace(hazards=cohorts.hazards * kept[:, None, None]) for kept in others
        )
        dependent = np.stack(
            [expectancy(gaussian.follow(c, mean, covariance)[0]) for c in without], axis=-1
        )
        independent = np.stack([expectancy(hazards * kept) for kept in others], axis=-1)
        report.add(
            "eliminations",
            cases,
            by_age,
            causes,
            baseline=years[..., None],
            dependent=dependent,
            independent=independent,
        )
    for case, start in zip(cases, starts, strict=True):
        _population(case, start, report)


def _population(case: Case[RiskFactorRequest], start: tuple[Array, Array], report: Report) -> None:
    def follow(since: Array, year: float) -> tuple[Array, Array]:
        mean, covariance = (np.broadcast_to(part, (len(since), *part.shape)) for part in start)
        hazards = gaussian.follow(_cohorts(case, since, year), mean, covariance)[0]
        return np.exp(-hazards.sum(axis=-1)), np.ones((*since.shape, 1))

    report_cohorts(report, case, ["alive"], follow)


def _cells(request: RiskFactorRequest) -> float:
    return (
        len(request.ages) * (len(request.model.causes) + 3) * (len(request.model.factors) + 1) ** 2
    )


def _size(request: RiskFactorRequest, report: Report) -> Size:
    causes, cells = len(request.model.causes), _cells(request) * request.cohorts
    rows = report.rows(
        life_table=1,
        risk_factors=len(request.model.factors),
        causes=causes,
        eliminations=causes,
        population=request.cohorts,
    )
    return Size(len(request.ages) * rows, cells * (2 + causes), cells)


def _shape(request: RiskFactorRequest) -> Hashable:
    return (
        request.ages_key(),
        tuple(request.model.factors),
        tuple(cause.name for cause in request.model.causes),
    )


RISK_FACTOR_TABLES = Calculation(
    name="risk-factor-tables",
    title="Life table by risk factors",
    summary="Survival under changing risk factors, by cause",
    request=RiskFactorRequest,
    tables=(
        TableSpec("life_table", CohortLine, ("age",)),
        TableSpec("risk_factors", FactorMoments, ("age", "factor")),
        TableSpec("causes", CauseShare, ("age", "cause")),
        TableSpec("eliminations", Elimination, ("age", "cause")),
        TableSpec("optimal_profile", OptimalFactor, ("factor",)),
        *POPULATION_TABLES,
    ),
    charts=(
        SURVIVAL_CHART,
        Chart(
            "lines",
            "Life expectancy with a cause eliminated",
            "eliminations",
            "age",
            ("baseline", "dependent", "independent"),
            "Years",
            panels="cause",
        ),
        Chart(
            "lines",
            "Mean risk factors of survivors",
            "risk_factors",
            "age",
            ("mean",),
            "In the unit of the factor",
            "scenario",
            "factor",
        ),
        *POPULATION_CHARTS,
    ),
    headline=Headline(
        figures("life_table", "age", "life_expectancy"), ("At {age}: {life_expectancy} years",)
    ),
    size=_size,
    compute=lambda cases, report: in_batches(
        cases, _shape, _cells, lambda batch: _batch(batch, report)
    ),
    example={
        "label": "Illustrative coefficients, with factors in standard deviations",
        "model": {
            "type": "quadratic_hazard",
            "factors": ["pressure", "smoking"],
            "step": 2,
            "theta": 0.085,
            "causes": [
                {
                    "name": "heart",
                    "constant": 4e-5,
                    "linear": [2e-5, 1e-5],
                    "quadratic": [[1.5e-5, 0], [0, 5e-6]],
                },
                {
                    "name": "other",
                    "constant": 6e-5,
                    "linear": [0, 2e-5],
                    "quadratic": [[2e-6, 0], [0, 1e-5]],
                },
            ],
            "dynamics": {
                "intercept": [0.05, 0],
                "matrix": [[0.9, 0], [0, 0.95]],
                "noise": [[0.2, 0], [0, 0.1]],
            },
        },
        "start": {"age": 30, "mean": [0, 0], "covariance": [[1, 0.2], [0.2, 1]]},
        "scenarios": [
            {
                "name": "no smoking",
                "overrides": {
                    "interventions": [
                        {
                            "action": "fix",
                            "values": {"smoking": -1.5},
                            "from_age": 40,
                            "delay_years": 10,
                        }
                    ]
                },
            }
        ],
    },
)
