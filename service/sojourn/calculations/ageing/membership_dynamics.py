"""From scored waves to the transitions and the hazard of a membership model."""

from typing import Any

import numpy as np

from sojourn.calculations.ageing.answers import Answers
from sojourn.calculations.ageing.follow_up import (
    age_notes,
    ages_of,
    causes_of,
    exposure,
    first_measured,
    follow_up_notes,
    wave_pairs,
)
from sojourn.calculations.ageing.membership_request import MembershipFitRequest
from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.report import Report
from sojourn.calculations.panels.visits import Visits
from sojourn.core.ageing import membership
from sojourn.core.ageing.hazards import fit_hazards
from sojourn.core.arrays import Array, Indices
from sojourn.core.searches import Searches
from sojourn.errors import CalculationFailedError

_NOISE_SAMPLE = 2_000
_NOISE_ITERATIONS = 300
_MATERIAL_NOISE = 0.1  # as a share of the fitted movement


def dynamics(
    case: Case[MembershipFitRequest],
    answers: Answers,
    fit: membership.Fit,
    names: list[str],
    report: Report,
) -> dict[str, Any]:
    """Reports its tables, and gives the model's fields."""
    request, step, visits = case.request, case.request.step or 0, Visits.of(case.request.data)
    patterns = answers.pattern_of[visits.rows]
    scored = np.asarray(answers.patterns.any(axis=1))[patterns]
    scores = np.where(scored[:, None], fit.scores[patterns], np.nan)
    ends = wave_pairs(visits, scored, step)
    cause = causes_of(visits, ["dead"])
    data = exposure(visits, scores[visits.latest(scored)], cause, step, True)
    if np.count_nonzero(visits.weights[ends - 1]) <= len(names) or (data.cause < 0).all():
        raise CalculationFailedError(
            "needs people who answer in waves one step apart, and rows for deaths", "/step"
        )
    for note in follow_up_notes(visits, scored, cause, step) + age_notes(visits, report.replaying):
        case.warn(*note)
    matrix, spread = membership.fit_transitions(
        scores[ends - 1], scores[ends], visits.weights[ends - 1], case.searches
    )
    _warn_of_noise(case, answers, fit, patterns[ends - 1], matrix)
    hazard = fit_hazards(data, 1, True, True, request.max_iterations, case.searches)
    report.add(
        "dynamics",
        [case],
        {"profile": names},
        {"other": names},
        transition=matrix,
        hazard=hazard.matrices[0],
    )
    firsts = first_measured(visits, scored)
    mean = np.average(scores[firsts], axis=0, weights=visits.weights[firsts])
    variance = np.average(
        ((scores[firsts] - mean) ** 2).sum(axis=1), weights=visits.weights[firsts]
    )
    start = {
        "age": float(np.round(ages_of(visits)[firsts].mean())),
        "scores": mean.tolist(),
        "spread": float(min(variance / max(1 - mean @ mean, 1e-12), 1)),
    }
    report.add("senescence", [case], theta=hazard.theta, spread=spread)
    model = {
        "type": "membership_model",
        "step": step,
        "theta": hazard.theta,
        "spread": spread,
        "start": start,
        "observed_ages": visits.observed_ages(),
    }
    return model | {"hazard": hazard.matrices[0].tolist(), "transitions": matrix.tolist()}


def _warn_of_noise(
    case: Case[MembershipFitRequest],
    answers: Answers,
    fit: membership.Fit,
    patterns: Indices,
    matrix: Array,
) -> None:
    """Measure the movement that scoring alone shows, in people who answer twice and never change.

    Each has the scores, and answers the items, of one of `patterns`.
    """
    generator = np.random.default_rng(case.request.seed)
    patterns = generator.choice(patterns, _NOISE_SAMPLE)
    scores, item_of, ones = fit.scores[patterns], answers.item_of, np.ones(_NOISE_SAMPLE)
    asked = answers.patterns[patterns] @ (item_of[:, None] == item_of)
    waves = []
    for _ in range(2):
        given = membership.simulate_answers(scores @ fit.profiles, item_of, generator) * asked
        start = membership.Fit(np.full(scores.shape, 1 / len(matrix)), fit.profiles, [], False)
        scored = membership.improve(
            start, given, item_of, ones, _NOISE_ITERATIONS, lambda: case.advance(0), fixed=True
        )
        waves.append(scored.scores)
    still, _ = membership.fit_transitions(waves[0], waves[1], ones, Searches())
    apparent, fitted = (scores.mean(axis=0) @ (1 - np.diag(own)) for own in (still, matrix))
    if apparent > _MATERIAL_NOISE * fitted:
        case.warn(
            "scores_noisy",
            f"the fitted transitions move {fitted:.1%} of the scores in a step, but noise in the "
            f"scores alone moves about {apparent:.1%}, in people who never change. So the model "
            "moves people too fast, and understates the years in the first profile. More items, or "
            "fewer profiles, lessen this",
        )
