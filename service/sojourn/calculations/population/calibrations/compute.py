"""Fitting the graded disability model to a table of prevalence."""

from typing import Any

import numpy as np

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.definition import Case, Printed, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.population.calibrations.request import MOST_STARTS, CalibrationRequest
from sojourn.core.arrays import Array, interval_of
from sojourn.core.population import graded
from sojourn.core.population.calibration import least_absolute
from sojourn.core.searches import Ending, first_of_lowest
from sojourn.errors import InvalidRequestError
from sojourn.parameters.builtin import open_content
from sojourn.parameters.compiled.basis import values_at
from sojourn.parameters.compiled.grid import Points
from sojourn.parameters.types.graded_disability import GradedDisability
from sojourn.parameters.types.population_table import headcounts

_LARGEST_LOGIT = 12  # of a parameter's place in its range, to stop short of the ends
_SCATTER = 0.5  # of the random starts about the typical one, in those logits
_SECONDS_IN_AN_ITERATION = 0.003
_USUAL_ITERATIONS = 60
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
        self.names = list(ranges)
        self.given = np.array([given[name] for name in ranges])
        self.low, self.high, self.typical = np.array(list(ranges.values()), dtype=float).T
        self.mortality = model.starting_mortality()
        self.extra = model.extra_mortality.maximum * model.extra()

        survey = request.prevalence.schedule
        basis = case.basis(survey, "prevalence")
        self.bands = survey.grid.ages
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
            elif field:
                document[part][field] = value
            else:
                document[part] = value
        return document


def _search(case: Case[CalibrationRequest], problem: _Problem) -> Ending:
    """The best start's place and estimate, and how every start ended."""
    request = case.request
    generator = np.random.default_rng(request.seed)
    noise = generator.normal(0, _SCATTER, (request.starts, len(problem.names)))
    # The first start is the model's own, the second is the typical one, and the rest are random.
    starts = problem.free(problem.typical) + noise * (np.arange(request.starts) > 1)[:, None]
    starts[0] = problem.free(problem.given)
    ends, converged = least_absolute(problem.gaps, starts, _LARGEST_LOGIT, request.max_iterations)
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


def printed_endings(run: Printed) -> list[Ending]:
    estimates = [row["estimate"] for row in run.rows("parameters")]
    shown = run.rows("starts") or run.rows("summary")
    if not (estimates and shown):
        return []
    totals = np.full(MOST_STARTS, np.inf)
    converged = np.zeros(MOST_STARTS)
    for row in shown:
        totals[row["start"] - 1] = row["absolute_gap"]
        converged[row["start"] - 1] = row["converged"]
    best = np.array(totals.argmin())
    return [
        {"best": best, "estimate": np.array(estimates), "totals": totals, "converged": converged}
    ]


def calibrate(case: Case[CalibrationRequest], report: Report) -> None:
    request = case.request
    problem = _Problem(case)
    ending = case.searches.recall() or _search(case, problem)
    case.searches.keep(**ending)
    best = int(ending["best"])
    values = ending["estimate"]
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


def size_of(request: CalibrationRequest, report: Report) -> Size:
    grades = len(request.model.grades)
    cells = request.starts * (grades + 12) * len(request.model.ages) * grades**2
    return Size(
        grades * (len(request.prevalence.schedule.widths) + 1) + request.starts + 10,
        cells * request.max_iterations / 2,
        cells,
        further_seconds=_SECONDS_IN_AN_ITERATION * min(request.max_iterations, _USUAL_ITERATIONS),
    )
