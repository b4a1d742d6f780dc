"""Grade of Membership profiles and scores, and from scored waves their transitions and hazard."""

from typing import Any

import numpy as np

from sojourn.calculations.ageing.follow_up import (
    age_notes,
    causes_of,
)
from sojourn.calculations.ageing.membership_fits.answers import Answers
from sojourn.calculations.ageing.membership_fits.dynamics import dynamics, require_outside
from sojourn.calculations.ageing.membership_fits.request import MembershipFitRequest
from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import Labels, labels
from sojourn.calculations.panels.visits import Visits
from sojourn.core.ageing import membership
from sojourn.core.arrays import Array
from sojourn.errors import CalculationFailedError
from sojourn.parameters.builtin import open_content
from sojourn.parameters.kit.matrices import is_rounded
from sojourn.parameters.kit.schema import listing

_TRIAL_ITERATIONS = 40
# Ties go to the earlier start or profile, so that rounding does not choose between them.
_TIE = 1e-12
_LEVEL_DECIMALS = 12


def _best(case: Case[MembershipFitRequest], answers: Answers, size: int) -> membership.Fit:
    request, item_of = case.request, answers.item_of

    def improve(fit: membership.Fit, most: int) -> membership.Fit:
        return membership.improve(
            fit,
            answers.patterns,
            item_of,
            answers.weights,
            most,
            lambda: case.advance(0),
            bool(request.profiles),
        )

    if request.profiles:
        matrix = request.profiles.matrix()
        if (answers.patterns.any(axis=0) & ~matrix.any(axis=0)).any():
            raise CalculationFailedError(
                "an answer is given that no profile ever gives", "/profiles"
            )
        return improve(
            membership.Fit(np.full((len(answers.weights), size), 1 / size), matrix, [], False),
            request.max_iterations,
        )
    generator = np.random.default_rng([request.seed, size])
    best: membership.Fit | None = None
    for _ in range(request.starts):
        start = membership.random_start(len(answers.weights), item_of, size, generator)
        trial = improve(start, _TRIAL_ITERATIONS)
        if best is None or trial.trace[-1] - best.trace[-1] > _TIE * abs(best.trace[-1]):
            best = trial
    assert best is not None
    fit = improve(best, request.max_iterations)
    mean_levels = fit.profiles @ (np.arange(len(item_of)) - np.searchsorted(item_of, item_of))
    order = np.argsort(mean_levels.round(_LEVEL_DECIMALS), kind="stable")
    return fit._replace(scores=fit.scores[:, order], profiles=fit.profiles[order])


def fit_case(case: Case[MembershipFitRequest], report: Report) -> None:
    request, fixed = case.request, case.request.profiles
    answers = Answers.of(request, report.limits)
    sizes = [len(fixed.profiles)] if fixed else sorted(set(request.profile_counts))
    fits = [_best(case, answers, size) for size in sizes]
    fit = _chosen_by_aic(case, answers, fits, report)
    if not all(own.converged for own in fits):
        case.warn("not_converged", "a fit was still improving: raise max_iterations")
    _warn_of_answers(case, answers, len(fit.profiles))
    names = fixed.profiles if fixed else [f"profile_{n + 1}" for n in range(len(fit.profiles))]
    _report_profiles(case, answers, fit, names, report)
    product = dynamics(case, answers, fit, names, report) if request.step else _items(answers, fit)
    if case.index == 0:
        report.product = open_content(product | {"profiles": names})


def _answers_by_row(answers: Answers) -> Array:
    return np.asarray(answers.patterns.sum(axis=1)[answers.pattern_of])


def _chosen_by_aic(
    case: Case[MembershipFitRequest], answers: Answers, fits: list[membership.Fit], report: Report
) -> membership.Fit:
    """Also reports how each number of profiles fits."""
    sizes = np.array([len(fit.profiles) for fit in fits])
    counts = _answers_by_row(answers)
    scored = (counts > 0).sum()
    logs = np.array([fit.trace[-1] for fit in fits]) * scored / answers.weights.sum()
    free = scored * (sizes - 1)
    if not case.request.profiles:
        free += sizes * (answers.patterns.shape[1] - len(answers.levels))
    best = int((free - logs).argmin())
    report.add(
        "summary",
        [case],
        {"profiles": sizes},
        log_likelihood=logs,
        parameters=free,
        aic=2 * (free - logs),
        bic=np.log(counts.sum()) * free - 2 * logs,
        converged=[fit.converged for fit in fits],
        chosen=sizes == sizes[best],
        patterns=len(answers.weights),
    )
    return fits[best]


def _warn_of_answers(case: Case[MembershipFitRequest], answers: Answers, profiles: int) -> None:
    counts = _answers_by_row(answers)
    fixed = case.request.profiles
    if (blank := (counts == 0).sum()) and not case.request.step:
        case.warn("rows_left_out", f"{blank:,} rows have no answers, and get no scores")
    if few := ((counts > 0) & (counts < profiles)).sum():
        case.warn(
            "few_answers",
            f"{few:,} rows have fewer answers than there are profiles, so other scores may fit "
            "them as well",
        )
    if fixed and (rounded := [item.name for item in fixed.items if is_rounded(item.probabilities)]):
        case.warn("rescaled", f"the levels of {listing(rounded)} are rescaled to add up to 1")


def _report_profiles(
    case: Case[MembershipFitRequest],
    answers: Answers,
    fit: membership.Fit,
    names: list[str],
    report: Report,
) -> None:
    profiles = {"profile": names}
    items = list(answers.levels)
    levels = {
        "item": [items[place] for place in answers.item_of],
        "level": [level for own in answers.levels.values() for level in own],
    }
    report.add("profiles", [case], profiles, levels, probability=fit.profiles)
    means = answers.weights @ fit.scores / answers.weights.sum()
    report.add("mean_scores", [case], profiles, mean_score=means)
    iterations = {"iteration": np.arange(1, len(fit.trace) + 1)}
    report.add("trace", [case], iterations, log_likelihood=fit.trace)
    if report.wants("scores"):
        frame = case.request.data.frame
        ids = labels(frame["id"].fillna("").tolist() if "id" in frame else [""])
        report.add(
            "scores",
            [case],
            {"row": np.arange(1, len(frame) + 1)},
            profiles,
            id=Labels(ids.codes[:, None], ids.names),
            score=fit.scores[answers.pattern_of],
            keep=_answers_by_row(answers)[:, None] > 0,
        )


def _items(answers: Answers, fit: membership.Fit) -> dict[str, Any]:
    items = [
        {
            "name": item,
            "levels": levels,
            "probabilities": fit.profiles[:, answers.item_of == place].tolist(),
        }
        for place, (item, levels) in enumerate(answers.levels.items())
    ]
    return {"type": "membership_profiles", "items": items}


def size_of(request: MembershipFitRequest, report: Report) -> Size:
    """Faults in the rows are found here, so that no stored record ever names a person."""
    answers = Answers.of(request, report.limits)
    sizes = request.profile_counts or [30]
    if request.step:
        causes_of(visits := Visits.of(request.data), ["dead"])
        age_notes(visits, report.replaying)
        require_outside(request, answers, visits)
    rows = report.rows(
        scores=len(answers.pattern_of) * max(sizes),
        profiles=answers.patterns.shape[1] * max(sizes),
        trace=request.max_iterations,
    )
    rounds = len(sizes) * (request.starts * _TRIAL_ITERATIONS + request.max_iterations / 4)
    return Size(
        rows,
        answers.patterns.size * rounds / 2,
        len(answers.pattern_of) * max(request.profile_counts, default=6),
    )
