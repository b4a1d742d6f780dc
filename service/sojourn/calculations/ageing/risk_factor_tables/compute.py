"""Life tables under changing risk factors, with causes eliminated and factors controlled."""

from collections.abc import Hashable, Sequence

import numpy as np

from sojourn.calculations.ageing.cohorts import (
    expected_years,
    report_cohorts,
    report_life_table,
)
from sojourn.calculations.ageing.risk_factor_tables.request import RiskFactorRequest
from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.core.ageing import gaussian
from sojourn.core.arrays import Array, ratio
from sojourn.errors import InvalidRequestError
from sojourn.parameters.kit.schema import listing


def _multipliers(case: Case[RiskFactorRequest]) -> Array:
    """`[step, cause]`"""
    request = case.request
    names = [cause.name for cause in case.request.model.causes]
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
    size = len(model.factors)
    mean = np.array(request.cohort_start.mean, dtype=float)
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
        hazards=np.broadcast_to(hazards, (len(since), *hazards.shape)),
        intercept=intercept * (1 - frozen),
        matrix=matrix + frozen[..., None] * (np.eye(size) - matrix),
        noise=noise * shocks[..., None] * shocks[..., None, :],
        pull=pull,
        target=target,
        shrink=np.sqrt(ratio(kept, np.insert(kept[:, :-1], 0, 1, axis=1), 0)),
    )


def compute_batch(cases: Sequence[Case[RiskFactorRequest]], report: Report) -> None:
    model, ages = cases[0].request.model, cases[0].request.ages
    cohorts = gaussian.Cohorts._make(
        map(np.concatenate, zip(*(_cohorts(c, *c.request.clock()) for c in cases), strict=True))
    )
    starts = [case.request.cohort_start.arrays(len(model.factors)) for case in cases]
    mean, covariance = map(np.array, zip(*starts, strict=True))
    hazards, means, deviations = gaussian.follow(cohorts, mean, covariance)
    total = hazards.sum(axis=-1, keepdims=True)
    survivors, years = report_life_table(report, cases, np.exp(-total[..., 0]))
    by_age = {"age": ages}
    factors = {"factor": model.factors}
    causes = {"cause": [cause.name for cause in model.causes]}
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


def cells_of(request: RiskFactorRequest) -> float:
    return (
        len(request.ages) * (len(request.model.causes) + 3) * (len(request.model.factors) + 1) ** 2
    )


def size_of(request: RiskFactorRequest, report: Report) -> Size:
    causes = len(request.model.causes)
    cells = cells_of(request) * request.cohorts
    rows = report.rows(
        life_table=1,
        risk_factors=len(request.model.factors),
        causes=causes,
        eliminations=causes,
        population=request.cohorts,
    )
    return Size(len(request.ages) * rows, cells * (2 + causes), cells)


def shape_of(request: RiskFactorRequest) -> Hashable:
    return (
        request.ages_key(),
        tuple(request.model.factors),
        tuple(cause.name for cause in request.model.causes),
    )
