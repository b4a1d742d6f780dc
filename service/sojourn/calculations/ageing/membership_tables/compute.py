"""Cohort life tables with Grade of Membership scores by age."""

from collections.abc import Hashable, Sequence

import numpy as np

from sojourn.calculations.ageing.cohorts import (
    expected_years,
    report_cohorts,
    report_life_table,
)
from sojourn.calculations.ageing.membership_tables.request import MembershipTableRequest
from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.core.ageing import membership
from sojourn.core.arrays import Array, ratio
from sojourn.parameters.kit.matrices import is_rounded

_HIGHEST_HAZARD = 600  # in one step: survival is then tiny, but does not underflow to 0


def _cohorts(
    request: MembershipTableRequest, since: Array, year: float | None
) -> membership.Cohorts:
    model = request.model
    inside = request.model.institution
    ages = request.ages
    size = len(model.profiles)
    senescence = np.exp(model.theta * ages)
    moves = np.tile(model.moves(ages, request.outside), (len(since), 1, 1, 1))
    kept = np.ones(since.shape)
    admission = np.tile(
        np.array(inside.admission if inside else [0] * size, dtype=float), (*since.shape, 1)
    )
    for item in request.interventions:
        effect = item.strength(ages, since, year) * item.fraction
        if item.action == "prevent":
            profile = model.profiles.index(item.profile or model.profiles[0])
            moves[:, :, profile] += effect[..., None] * (
                np.eye(size)[profile] - moves[:, :, profile]
            )
            admission[:, :, profile] *= 1 - effect
        else:
            kept *= 1 - effect
    everywhere = np.ones(since.shape)
    inside_hazard = np.minimum(senescence * (inside.hazard if inside else 0), _HIGHEST_HAZARD)
    return membership.Cohorts(
        hazard=np.multiply.outer(everywhere * senescence, np.array(model.hazard, dtype=float)),
        transitions=moves,
        noise=model.spread * kept,
        shrink=ratio(kept, np.insert(kept[:, :-1], 0, 1, axis=1), 0),
        admission=admission,
        discharge=everywhere * (inside.discharge if inside else 0),
        returning=np.multiply.outer(everywhere, model.returning()),
        inside_survival=everywhere * np.exp(-inside_hazard),
    )


def compute_batch(cases: Sequence[Case[MembershipTableRequest]], report: Report) -> None:
    request = cases[0].request
    requests = [case.request for case in cases]
    cohorts = membership.Cohorts._make(
        map(np.concatenate, zip(*(_cohorts(r, *r.clock()) for r in requests), strict=True))
    )
    mean, spread, inside = map(np.array, zip(*(r.first() for r in requests), strict=True))
    survival, shares, squares = membership.follow(cohorts, mean, spread, inside)
    report_life_table(report, cases, survival)
    count = len(request.states)
    ages = {"age": request.ages}
    states = {"state": request.states}
    deviations = np.sqrt(np.maximum(squares - shares**2, 0))
    report.add(
        "scores",
        cases,
        ages,
        states,
        mean=shares[..., :count],
        standard_deviation=deviations[..., :count],
    )
    report.add(
        "expectancies",
        cases,
        ages,
        states,
        years=expected_years(survival, shares[..., :count], request.model.step),
    )
    for case in cases:
        if any(
            map(is_rounded, [case.request.cohort_start.scores, *case.request.model.simplexes()])
        ):
            case.warn("rescaled", "scores or rows of transitions are rescaled to add up to 1")
        _warn_of_approximation(case)
        _population(case, report)


def _warn_of_approximation(case: Case[MembershipTableRequest]) -> None:
    model = case.request.model
    hazards = np.diag(model.hazard)
    spreads = {model.spread, case.request.cohort_start.spread}
    if hazards.max() > 10 * hazards.min() and spreads not in ({0}, {1}):
        case.warn(
            "approximate",
            "the profiles' hazards differ more than tenfold, and the recursion follows only the "
            "scores' means and covariances: expectancies may be off by several percent",
        )


def _population(case: Case[MembershipTableRequest], report: Report) -> None:
    request = case.request

    def follow(since: Array, year: float) -> tuple[Array, Array]:
        mean, spread, inside = (np.array([part] * len(since)) for part in request.first())
        survival, shares, _ = membership.follow(
            _cohorts(request, since, year), mean, spread, inside
        )
        return survival, shares[..., : len(request.states)]

    report_cohorts(report, case, request.states, follow)


def cells_of(request: MembershipTableRequest) -> float:
    return 3 * len(request.ages) * len(request.states) ** 2


def size_of(request: MembershipTableRequest, report: Report) -> Size:
    rows = (
        len(request.ages)
        * len(request.states)
        * report.rows(scores=1, expectancies=1, life_table=1, population=request.cohorts)
    )
    return Size(rows, cells_of(request) * request.cohorts, cells_of(request) * request.cohorts)


def shape_of(request: MembershipTableRequest) -> Hashable:
    return request.ages_key(), tuple(request.states)
