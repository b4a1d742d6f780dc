"""Fitting the graded disability model to a table of prevalence."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.batches import one_by_one
from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation, Case, Printed, Request, Size
from sojourn.calculations.engine.headlines import (
    Headline,
    figures,
)
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import AS_PERCENT, Row, TableSpec
from sojourn.core.arrays import Array, interval_of
from sojourn.core.population import graded
from sojourn.core.population.calibration import least_absolute
from sojourn.core.searches import Ending, first_of_lowest
from sojourn.errors import InvalidRequestError
from sojourn.parameters.basis import values_at
from sojourn.parameters.builtin import open_content
from sojourn.parameters.catalogue import Prevalence
from sojourn.parameters.graded_disability import GradedDisability
from sojourn.parameters.grid import Points
from sojourn.parameters.population_table import Population, headcounts
from sojourn.parameters.references import Referable
from sojourn.parameters.schema import FieldError, Seed, listing

_BOUND = 12
_MOST_STARTS = 500
_SECONDS_IN_AN_ITERATION, _USUAL_ITERATIONS = 0.003, 60
_TIE = 1e-5  # summed gaps this close fit equally well: a search stops at gaps of 1e-7 in each cell

# Each parameter's range, which a logistic curve maps from the whole line, and a typical value.
_RANGES = {
    "onset.young": (0, 1, 0.002),
    "onset.old": (0, 1, 0.7),
    "onset.steepness": (1, 2, 1.1),
    "onset.midpoint": (0, 200, 95),
    "onset.dip_age": (0, 140, 70),
    "severity.young": (0, 1, 0.8),
    "severity.steepness": (1, 2, 1.1),
    "severity.midpoint": (0, 200, 90),
    "deterioration": (1, 3, 1.15),
}
_WIDTH = (0, 100, 1)


class CalibrationRequest(Request):
    model: Annotated[GradedDisability, Referable()]
    """Its onset, severity and deterioration are the first start. The rest is kept."""
    prevalence: Prevalence
    """By age band, for the states `grade_1`, `grade_2`, ..., in the model's base year."""
    population: Population | None = None
    """Counts by single age, to weight the ages in a band. Default: the stationary population."""
    starts: Annotated[int, Field(ge=1, le=_MOST_STARTS)] = 8
    """The starting points: the model's own, a typical one, and then random ones."""
    seed: Seed = 0
    """The same seed gives the same starts."""
    max_iterations: Annotated[int, Field(ge=1, le=5_000)] = 60
    """In each of the fit's four stages."""

    @model_validator(mode="after")
    def _comparable(self) -> Self:
        survey, ages = self.prevalence.schedule, self.model.ages
        if set(survey.states.names[1:]) != set(self.model.grades[1:]):
            raise FieldError(f"must have the states {listing(self.model.grades[1:])}", "prevalence")
        if not np.isin(survey.grid.ages, ages).all():
            raise FieldError(
                f"its bands must start at the model's ages, {ages[0]:g} to {ages[-1]:g}",
                "prevalence",
            )
        return self


class CalibratedCell(Row):
    """Each cell of the table, as fractions."""

    age: float
    """The band's first age, in years."""
    state: str
    """The grade. `able` is shown, but is not in the sum that is minimised."""
    observed: Annotated[float, AS_PERCENT]
    """In the data."""
    fitted: Annotated[float, AS_PERCENT]
    """In the model."""
    difference: Annotated[float, AS_PERCENT]
    """Data minus model."""


class CalibratedParameter(Row):
    """The best parameters found. Very different ones may fit as well."""

    parameter: str
    """Its field in the model."""
    start: float
    """As given."""
    estimate: float
    """As fitted."""


class CalibrationStart(Row):
    """Where each start ended."""

    start: int
    """Counted from 1."""
    absolute_gap: Annotated[float, AS_PERCENT]
    """The sum of absolute differences in prevalence."""
    converged: bool
    """Whether it had stopped improving."""


class CalibrationSummary(CalibrationStart):
    """The best start."""

    largest_gap: Annotated[float, AS_PERCENT]
    """The largest absolute difference in any cell."""


class _Problem:
    def __init__(self, case: Case[CalibrationRequest]):
        request = case.request
        self.model = model = request.model
        given = {
            f"{part}.{name}": value
            for part in ("onset", "severity")
            for name, value in getattr(model, part)
        }
        given["deterioration"] = model.deterioration
        ranges = {name: limits for name, limits in _RANGES.items() if given[name] is not None}
        for place, width in enumerate(model.severity.widths[1:], start=1):
            ranges[f"severity.widths.{place}"] = _WIDTH
            given[f"severity.widths.{place}"] = width / model.severity.widths[0]
        self.names, self.given = list(ranges), np.array([given[name] for name in ranges])
        self.low, self.high, self.typical = np.array(list(ranges.values()), dtype=float).T
        self.mortality, self.extra = (
            model.starting_mortality(),
            model.extra_mortality.maximum * model.extra(),
        )

        survey = request.prevalence.schedule
        basis, self.bands = case.basis(survey, "prevalence"), survey.grid.ages
        basis.check(model.base_year, "/model/base_year")
        observed = values_at(
            [basis], Points(self.bands, np.full(len(self.bands), model.base_year))
        )[0]
        self.observed = observed[:, [survey.states.names.index(g) - 1 for g in model.grades[1:]]]
        people = np.cumprod(np.append(1, 1 - self.mortality[:-1]))
        if rows := headcounts(request.population):
            ages, counts = np.array([(row.age, row.count) for row in rows]).T
            if not np.isin(
                model.ages[(model.ages >= self.bands[0]) & (model.ages <= ages.max())], ages
            ).all():
                raise InvalidRequestError(
                    "needs a count at each single age of the bands", "/population"
                )
            people = np.bincount(
                interval_of(model.ages, ages), counts * (ages >= model.ages[0]), len(people)
            )
        weights = (
            np.eye(len(self.bands))[:, interval_of(self.bands, model.ages)]
            * people
            * (model.ages >= self.bands[0])
        )
        if not weights.any(axis=1).all():
            raise InvalidRequestError("a band of prevalence holds nobody", "/population")
        self.weights = weights / weights.sum(axis=1, keepdims=True)

    def free(self, values: Array) -> Array:
        share = np.clip((values - self.low) / (self.high - self.low), 1e-5, 1 - 1e-5)
        return np.asarray(np.log(share / (1 - share)))

    def values(self, free: Array) -> Array:
        return np.asarray(self.low + (self.high - self.low) / (1 + np.exp(-free)))

    def prevalence(self, values: Array) -> Array:
        """`[..., band, grade from 1]`"""
        model, ages = self.model, self.model.ages
        named = dict(zip(self.names, np.moveaxis(values, -1, 0)[..., None], strict=True))
        onset = graded.logistic(
            ages, *(named[f"onset.{n}"] for n in ("young", "old", "steepness", "midpoint"))
        )
        if "onset.dip_age" in named:
            onset = onset * graded.dip(
                ages, named["onset.dip_age"], model.onset.dip_depth, model.onset.dip_width
            )
        tilt = graded.logistic(
            ages,
            named["severity.young"],
            1,
            named["severity.steepness"],
            named["severity.midpoint"],
        )
        widths = np.insert(values[..., self.names.index("deterioration") + 1 :], 0, 1, axis=-1)
        moves, _ = graded.survivors_moves(
            onset, graded.severity(tilt, widths), named["deterioration"], model.improvement
        )
        return np.asarray(
            self.weights @ graded.stationary_mix(moves, self.extra, self.mortality)[0][..., 1:]
        )

    def gaps(self, free: Array) -> Array:
        fitted = self.prevalence(self.values(free))
        return np.asarray((fitted - self.observed).reshape(*free.shape[:-1], -1))

    def fitted_model(self, values: Array) -> dict[str, Any]:
        document = self.model.model_dump(mode="json", exclude={"source", "source_warnings"})
        document["severity"]["widths"] = [1.0]
        for name, value in zip(self.names, values.tolist(), strict=True):
            part, _, field = name.partition(".")
            if field.startswith("widths"):
                document[part]["widths"].append(value)
            else:
                (document[part] if field else document)[field or part] = value
        return document


def _search(case: Case[CalibrationRequest], problem: _Problem) -> Ending:
    """The best start's place and estimate, and how every start ended."""
    request = case.request
    noise = np.random.default_rng(request.seed).normal(0, 0.5, (request.starts, len(problem.names)))
    starts = problem.free(problem.typical) + noise * (np.arange(request.starts) > 1)[:, None]
    starts[0] = problem.free(problem.given)
    ends, converged = least_absolute(problem.gaps, starts, _BOUND, request.max_iterations)
    totals = np.abs(problem.gaps(ends)).sum(axis=1)
    best = first_of_lowest(totals, _TIE)
    if np.count_nonzero(totals <= totals.min() + _TIE) > 1:
        case.corrected(corrections.TIED_STARTS)
    return {
        "best": np.array(best),
        "estimate": problem.values(ends[best]),
        "totals": totals,
        "converged": converged.astype(float),
    }


def _printed_endings(run: Printed) -> list[Ending]:
    estimates = [row["estimate"] for row in run.rows("parameters")]
    shown = run.rows("starts") or run.rows("summary")
    if not (estimates and shown):
        return []
    totals, converged = np.full(_MOST_STARTS, np.inf), np.zeros(_MOST_STARTS)
    for row in shown:
        totals[row["start"] - 1] = row["absolute_gap"]
        converged[row["start"] - 1] = row["converged"]
    best = np.array(totals.argmin())
    return [
        {"best": best, "estimate": np.array(estimates), "totals": totals, "converged": converged}
    ]


def _calibrate(case: Case[CalibrationRequest], report: Report) -> None:
    request, problem = case.request, _Problem(case)
    ending = case.searches.recall() or _search(case, problem)
    case.searches.keep(**ending)
    best, values = int(ending["best"]), ending["estimate"]
    totals, converged = (
        np.array(ending[name][: request.starts]) for name in ("totals", "converged")
    )
    fitted = problem.prevalence(values)
    gaps = np.abs(fitted - problem.observed)
    totals[best] = gaps.ravel().sum()
    if not converged[best]:
        case.warn("not_converged", "the best start was still improving: raise max_iterations")
    if problem.observed.size <= len(problem.names):
        case.warn(
            "not_identified",
            f"{len(problem.names)} parameters are fitted to {problem.observed.size} prevalences, "
            "so a close fit says little about the rates",
        )

    observed, fitted = (
        np.insert(part, 0, 1 - part.sum(axis=1), axis=1) for part in (problem.observed, fitted)
    )
    cells = ({"age": problem.bands}, {"state": request.model.grades})
    report.add(
        "fit",
        [case],
        cells[0],
        cells[1],
        observed=observed,
        fitted=fitted,
        difference=observed - fitted,
    )
    report.add(
        "parameters", [case], {"parameter": problem.names}, start=problem.given, estimate=values
    )
    report.add(
        "starts",
        [case],
        {"start": np.arange(1, request.starts + 1)},
        absolute_gap=totals,
        converged=converged,
    )
    report.add(
        "summary",
        [case],
        start=best + 1,
        absolute_gap=totals[best],
        converged=converged[best],
        largest_gap=gaps.max(),
    )
    product = open_content(problem.fitted_model(values))
    assert isinstance(product, GradedDisability)
    for note in product.schedule.notes:
        case.warn(*note)
    if case.index == 0:
        report.product = product


def _size(request: CalibrationRequest, report: Report) -> Size:
    grades = len(request.model.grades)
    cells = request.starts * (grades + 12) * len(request.model.ages) * grades**2
    return Size(
        grades * (len(request.prevalence.schedule.widths) + 1) + request.starts + 10,
        cells * request.max_iterations / 2,
        cells,
        further_seconds=_SECONDS_IN_AN_ITERATION * min(request.max_iterations, _USUAL_ITERATIONS),
    )


PREVALENCE_CALIBRATIONS = Calculation(
    name="prevalence-calibrations",
    title="Calibration to prevalence",
    summary="The graded disability model, fitted to prevalence by age band",
    request=CalibrationRequest,
    makes=("graded_disability",),
    tables=(
        TableSpec(
            "summary", CalibrationSummary, residuals={"absolute_gap": None, "largest_gap": None}
        ),
        TableSpec("fit", CalibratedCell, ("age", "state"), residuals={"difference": None}),
        TableSpec("parameters", CalibratedParameter, ("parameter",)),
        TableSpec("starts", CalibrationStart, ("start",), residuals={"absolute_gap": None}),
    ),
    charts=(
        Chart(
            "lines",
            "Observed and fitted prevalence",
            "fit",
            "age",
            ("observed", "fitted"),
            "Share of the living",
            panels="state",
        ),
    ),
    headline=Headline(
        figures("summary", "absolute_gap", "largest_gap"),
        ("The largest gap between fitted and observed prevalence is {largest_gap}",),
    ),
    size=_size,
    compute=lambda cases, report: one_by_one(cases, lambda case: _calibrate(case, report)),
    targets=("prevalence",),
    endings=_printed_endings,
    example={
        "label": "Two grades, fitted to illustrative prevalence",
        "starts": 3,
        "model": {
            "type": "graded_disability",
            "base_year": 2020,
            "mortality": {
                "type": "mortality_table",
                "measure": "probability",
                "rows": [{"age": 60 + n, "value": round(0.008 * 1.1**n, 4)} for n in range(41)],
            },
            "extra_mortality": {
                "maximum": 0.15,
                "steepness": 1.1,
                "midpoint": 50,
                "above_grade": 1,
            },
            "onset": {"young": 0.002, "old": 0.7, "steepness": 1.1, "midpoint": 95},
            "severity": {"young": 0.8, "steepness": 1.1, "midpoint": 90, "widths": [1, 1]},
            "deterioration": 1.2,
            "improvement": 0.1,
        },
        "prevalence": {
            "type": "prevalence_table",
            "rows": [
                {"age": age, "state": f"grade_{grade}", "value": value}
                for age, values in {
                    60: (0.03, 0.01),
                    70: (0.11, 0.04),
                    80: (0.22, 0.13),
                    90: (0.3, 0.33),
                }.items()
                for grade, value in enumerate(values, start=1)
            ],
        },
    },
)
