"""Cohort life tables with Grade of Membership scores by age."""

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
    YEARS_BY_STATE,
    Figure,
    Headline,
    figures,
)
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import IN_YEARS, Row, TableSpec
from sojourn.calculations.population.tables import POPULATION_CHARTS, POPULATION_TABLES
from sojourn.core.ageing import membership
from sojourn.core.arrays import Array, ratio
from sojourn.parameters.matrices import is_rounded, on_simplex
from sojourn.parameters.membership import INSTITUTION, MembershipModel, ScoreStart
from sojourn.parameters.references import Referable
from sojourn.parameters.schedule import require_state
from sojourn.parameters.schema import FieldError, Fraction, Name


class Prevention(Timed):
    action: Literal["prevent", "control_variance"]
    """Stop part of the movement out of a profile, or collapse part of the scores' spread."""
    fraction: Fraction = 1.0
    """That part."""
    profile: Name | None = None
    """For `prevent`. Default: the first."""


class MembershipTableRequest(CohortRequest):
    model: Annotated[MembershipModel, Referable()]
    """The profiles' transitions and hazard."""
    start: ScoreStart | None = None
    """The cohort. Default: the model's own."""
    interventions: Annotated[list[Prevention], Field(max_length=50)] = []
    """Prevention and variance control."""

    @property
    def states(self) -> list[str]:
        return [*self.model.profiles, *[INSTITUTION] * bool(self.model.institution)]

    def first(self) -> tuple[Array, float, float]:
        start = self.parts[1]
        return (
            on_simplex(start.scores, (len(self.model.profiles),), "start", "scores"),
            start.spread,
            start.institution,
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check(list(self.model.outside), self.interventions)
        if self.first()[2] and not self.model.institution:
            raise FieldError("the model has no institution", "start", "institution")
        if self.model.moves(self.ages, self.outside).min() < -1e-12:
            raise FieldError(
                "these values make a transition negative, and take scores off the simplex",
                "outside",
            )
        for index, item in enumerate(self.interventions):
            require_state(
                item.profile or self.model.profiles[0],
                self.model.profiles,
                "interventions",
                index,
                "profile",
            )
        return self


class _InState(Row):
    age: float
    """In years."""
    state: str
    """A profile, or `institution`."""


class MeanScore(_InState):
    """The survivors' scores. Those in an institution count as wholly in it."""

    mean: float
    """The mean score. A count in a profile is the sum of the scores."""
    standard_deviation: float
    """Between survivors."""


class ProfileYears(_InState):
    """Remaining life, divided by the scores."""

    years: Annotated[float, IN_YEARS]
    """Expected years in the profile."""


def _cohorts(
    request: MembershipTableRequest, since: Array, year: float | None
) -> membership.Cohorts:
    model, inside, ages = request.model, request.model.institution, request.ages
    size, senescence = len(model.profiles), np.exp(model.theta * ages)
    moves, kept = (
        np.tile(model.moves(ages, request.outside), (len(since), 1, 1, 1)),
        np.ones(since.shape),
    )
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
    return membership.Cohorts(
        np.multiply.outer(everywhere * senescence, np.array(model.hazard, dtype=float)),
        moves,
        model.spread * kept,
        ratio(kept, np.insert(kept[:, :-1], 0, 1, axis=1), 0),
        admission,
        everywhere * (inside.discharge if inside else 0),
        np.multiply.outer(everywhere, model.returning()),
        everywhere * np.exp(-np.minimum(senescence * (inside.hazard if inside else 0), 600)),
    )


def _batch(cases: Sequence[Case[MembershipTableRequest]], report: Report) -> None:
    request, requests = cases[0].request, [case.request for case in cases]
    cohorts = membership.Cohorts._make(
        map(np.concatenate, zip(*(_cohorts(r, *r.clock()) for r in requests), strict=True))
    )
    mean, spread, inside = map(np.array, zip(*(r.first() for r in requests), strict=True))
    survival, shares, squares = membership.follow(cohorts, mean, spread, inside)
    report_life_table(report, cases, survival)
    count, ages, states = len(request.states), {"age": request.ages}, {"state": request.states}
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
        if any(map(is_rounded, [case.request.parts[1].scores, *case.request.model.simplexes()])):
            case.warn("rescaled", "scores or rows of transitions are rescaled to add up to 1")
        _warn_of_approximation(case)
        _population(case, report)


def _warn_of_approximation(case: Case[MembershipTableRequest]) -> None:
    model = case.request.model
    hazards, spreads = np.diag(model.hazard), {model.spread, case.request.first()[1]}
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


def _cells(request: MembershipTableRequest) -> float:
    return 3 * len(request.ages) * len(request.states) ** 2


def _size(request: MembershipTableRequest, report: Report) -> Size:
    rows = (
        len(request.ages)
        * len(request.states)
        * report.rows(scores=1, expectancies=1, life_table=1, population=request.cohorts)
    )
    return Size(rows, _cells(request) * request.cohorts, _cells(request) * request.cohorts)


def _shape(request: MembershipTableRequest) -> Hashable:
    return request.ages_key(), tuple(request.states)


MEMBERSHIP_TABLES = Calculation(
    name="membership-tables",
    title="Life table by profiles",
    summary="Survival and years in each Grade of Membership profile",
    request=MembershipTableRequest,
    tables=(
        TableSpec("expectancies", ProfileYears, ("age", "state")),
        TableSpec("life_table", CohortLine, ("age",)),
        TableSpec("scores", MeanScore, ("age", "state")),
        *POPULATION_TABLES,
    ),
    charts=(
        Chart(
            "stack",
            "Mean scores of survivors",
            "scores",
            "age",
            ("mean",),
            "Mean score",
            "state",
            "scenario",
        ),
        Chart(
            "lines",
            "Expected years in each profile",
            "expectancies",
            "age",
            ("years",),
            "Years",
            "scenario",
            "state",
        ),
        SURVIVAL_CHART,
        *POPULATION_CHARTS,
    ),
    headline=Headline(
        (
            *figures("life_table", "age", "life_expectancy"),
            *figures("expectancies", "state"),
            Figure("first_state_years", "expectancies", "years", label="Years {state}"),
        ),
        YEARS_BY_STATE,
    ),
    size=_size,
    compute=lambda cases, report: in_batches(
        cases, _shape, _cells, lambda batch: _batch(batch, report)
    ),
    targets=(),
    example={
        "label": "Illustrative coefficients",
        "model": {
            "type": "membership_model",
            "profiles": ["healthy", "impaired", "frail"],
            "step": 2,
            "theta": 0.06,
            "hazard": [[1e-3, 1.5e-3, 3e-3], [1.5e-3, 2.5e-3, 4e-3], [3e-3, 4e-3, 8e-3]],
            "transitions": [[0.92, 0.06, 0.02], [0.15, 0.7, 0.15], [0.02, 0.08, 0.9]],
            "spread": 0.2,
            "institution": {"admission": [0.005, 0.05, 0.2], "discharge": 0.1, "hazard": 4e-3},
        },
        "start": {"age": 65, "scores": [0.9, 0.07, 0.03], "spread": 0.4},
        "scenarios": [
            {
                "name": "prevention",
                "overrides": {"interventions": [{"action": "prevent", "fraction": 0.53}]},
            }
        ],
    },
)
