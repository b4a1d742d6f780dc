"""Grade of Membership profiles and scores, and from scored waves their transitions and hazard."""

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
    sizes = np.array([len(fixed.profiles)] if fixed else sorted(set(request.profile_counts)))
    fits = [_best(case, answers, size) for size in sizes.tolist()]
    counts = answers.patterns.sum(axis=1)[answers.pattern_of]
    logs = np.array([fit.trace[-1] for fit in fits]) * (counts > 0).sum() / answers.weights.sum()
    free = (counts > 0).sum() * (sizes - 1) + sizes * (
        answers.patterns.shape[1] - len(answers.levels)
    ) * (not fixed)
    best = int((free - logs).argmin())
    report.add(
        "summary",
        *([case], {"profiles": sizes}),
        log_likelihood=logs,
        parameters=free,
        aic=2 * (free - logs),
        bic=np.log(counts.sum()) * free - 2 * logs,
        converged=[fit.converged for fit in fits],
        chosen=sizes == sizes[best],
        patterns=len(answers.weights),
    )
    if not all(fit.converged for fit in fits):
        case.warn("not_converged", "a fit was still improving: raise max_iterations")
    if blank := (counts == 0).sum() * (not request.step):
        case.warn("rows_left_out", f"{blank:,} rows have no answers, and get no scores")
    if few := ((counts > 0) & (counts < sizes[best])).sum():
        case.warn(
            "few_answers",
            f"{few:,} rows have fewer answers than there are profiles, so other scores may fit "
            "them as well",
        )
    if fixed and (rounded := [item.name for item in fixed.items if is_rounded(item.probabilities)]):
        case.warn("rescaled", f"the levels of {listing(rounded)} are rescaled to add up to 1")
    fit, frame = fits[best], request.data.frame
    names = fixed.profiles if fixed else [f"profile_{number + 1}" for number in range(sizes[best])]
    profiles, items = {"profile": names}, list(answers.levels)
    levels = {
        "item": [items[i] for i in answers.item_of],
        "level": [level for own in answers.levels.values() for level in own],
    }
    report.add("profiles", [case], profiles, levels, probability=fit.profiles)
    report.add(
        "mean_scores",
        [case],
        profiles,
        mean_score=answers.weights @ fit.scores / answers.weights.sum(),
    )
    report.add(
        "trace", [case], {"iteration": np.arange(1, len(fit.trace) + 1)}, log_likelihood=fit.trace
    )
    if report.wants("scores"):
        ids = labels(frame["id"].fillna("").tolist() if "id" in frame else [""])
        rows, scores = {"row": np.arange(1, len(frame) + 1)}, fit.scores[answers.pattern_of]
        report.add(
            "scores",
            [case],
            rows,
            profiles,
            id=Labels(ids.codes[:, None], ids.names),
            score=scores,
            keep=counts[:, None] > 0,
        )
    if request.step:
        product = dynamics(case, answers, fit, names, report)
    else:
        blocks = [fit.profiles[:, answers.item_of == place].tolist() for place in range(len(items))]
        listed = [
            {"name": item, "levels": answers.levels[item], "probabilities": block}
            for item, block in zip(items, blocks, strict=True)
        ]
        product = {"type": "membership_profiles", "items": listed}
    if case.index == 0:
        report.product = open_content(product | {"profiles": names})


def size_of(request: MembershipFitRequest, report: Report) -> Size:
    """Faults in the rows are found here, so that no stored record ever names a person."""
    answers, sizes = (
        Answers.of(request, report.limits),
        request.profile_counts or [30],
    )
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
