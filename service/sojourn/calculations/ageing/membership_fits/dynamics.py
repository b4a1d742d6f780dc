"""From scored waves to the transitions and the hazard of a membership model."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from sojourn.calculations.ageing.follow_up import (
    age_notes,
    ages_of,
    causes_of,
    exposure,
    first_measured,
    follow_up_notes,
    wave_pairs,
)
from sojourn.calculations.ageing.membership_fits.answers import Answers
from sojourn.calculations.ageing.membership_fits.request import (
    MOST_TRANSITIONS,
    MembershipFitRequest,
)
from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.report import Report
from sojourn.calculations.panels.visits import Visits
from sojourn.core.ageing import membership
from sojourn.core.ageing.hazards import fit_hazards
from sojourn.core.ageing.score_steps import Gaps, fit_steps
from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.searches import Searches
from sojourn.errors import CalculationFailedError

_NOISE_SAMPLE = 2_000
_NOISE_ITERATIONS = 300
_MATERIAL_NOISE = 0.1  # as a share of the fitted movement


@dataclass(frozen=True)
class _Waves:
    request: MembershipFitRequest
    visits: Visits
    scored: Mask
    scores: Array
    """`[visit, profile]`; NaN without answers."""

    @property
    def carried(self) -> Array:
        return self.scores[self.visits.latest(self.scored)]

    def pairs(self) -> tuple[Indices, Indices, bool]:
        """The earlier and the later visit of each pair, and whether they may be any gap apart."""
        ends = wave_pairs(self.visits, self.scored, self.request.step or 1)
        if len(ends) and not self.request.unequal_gaps:
            return ends - 1, ends, False
        places = np.flatnonzero(self.scored)
        same = np.diff(self.visits.person[places]) == 0
        return places[:-1][same], places[1:][same], True

    @cached_property
    def _outside(self) -> Array:
        """`[visit, variable]`"""
        columns = np.zeros((len(self.scored), len(self.request.outside)))
        for place, name in enumerate(self.request.outside):
            columns[:, place] = self.visits.carried(self.request.data.further()[name])
        return columns

    @cached_property
    def units(self) -> Array:
        """`[variable]`: its largest size."""
        return np.asarray(np.abs(self._outside[self.scored]).max(axis=0, initial=1e-100))

    def gaps(self, opening: Indices, steps: Array) -> Gaps:
        return Gaps(
            scores=self.scores[opening],
            steps=steps,
            ages=ages_of(self.visits)[opening],
            outside=self._outside[opening] / self.units,
            step=self.request.step or 1,
            band_ages=np.sort(self.request.age_bands),
        )

    def after(self, matrices: Array, visit: Indices, steps: Indices) -> Array:
        """The expected scores so many steps after these visits."""
        wave = self.visits.latest(self.scored)[visit]
        time = self.visits.time
        since = (time[visit] - time[wave]) / (self.request.step or 1)
        return np.maximum(self.gaps(wave, since + steps).moved(matrices)[0], 0)


def require_outside(request: MembershipFitRequest, answers: Answers, visits: Visits) -> None:
    scored = np.asarray(answers.patterns.any(axis=1))[answers.pattern_of[visits.rows]]
    for name in request.outside:
        missing = np.isnan(visits.carried(request.data.further()[name]))
        visits.refuse(missing & scored, f"the outside variable {name!r} is missing")


def dynamics(
    case: Case[MembershipFitRequest],
    answers: Answers,
    fit: membership.Fit,
    names: list[str],
    report: Report,
) -> dict[str, Any]:
    """Reports its tables, and gives the model's fields."""
    request = case.request
    step = case.request.step or 0
    visits = Visits.of(case.request.data)
    patterns = answers.pattern_of[visits.rows]
    scored = np.asarray(answers.patterns.any(axis=1))[patterns]
    scores = np.where(scored[:, None], fit.scores[patterns], np.nan)
    cause = causes_of(visits, ["dead"])
    waves = _Waves(request, visits, scored, scores)
    opening, closing, any_gap = waves.pairs()
    data = exposure(visits, waves.carried, cause, step, timed=True)
    weights = visits.weights[opening]
    if np.count_nonzero(weights) <= len(names) or (data.cause < 0).all():
        raise CalculationFailedError(
            "needs people who answer in waves one step apart, and rows for deaths", "/step"
        )
    notes = follow_up_notes(visits, scored, cause, step, any_gap)
    for note in notes + age_notes(visits, report.replaying):
        case.warn(*note)
    steps = (
        (visits.time[closing] - visits.time[opening]) / step if any_gap else np.ones(len(opening))
    )
    further: dict[str, Any] = {}
    if any_gap or request.age_bands or request.outside:
        gaps = waves.gaps(opening, steps)
        _require_informative(request, gaps, weights, report)
        tick = partial(case.advance, 0)
        matrices, spread = fit_steps(gaps, scores[closing], weights, case.searches, tick)
        matrix = matrices[0]
        further = _report_further(case, waves, matrices, names, report)
        _, _, first_step_weights = gaps.stages[0]
        mean_matrix = np.tensordot(first_step_weights.mean(axis=0), matrices, 1)
        scores_after = partial(waves.after, matrices)
        data = exposure(visits, waves.carried, cause, step, timed=True, after=scores_after)
    else:
        matrix, spread = membership.fit_transitions(
            scores[opening], scores[closing], weights, case.searches
        )
        mean_matrix = matrix
    if any_gap:
        case.warn(
            "gaps_bridged",
            f"waves are up to {steps.max():.3g} steps apart. Scores between them are taken at "
            "their expected values, and moves are those of people who survived the whole gap",
        )
    _warn_of_noise(case, answers, fit, patterns[opening], mean_matrix, float(steps.mean()))
    hazard = fit_hazards(
        data,
        causes=1,
        timed=True,
        on_simplex=True,
        most=request.max_iterations,
        searches=case.searches,
    )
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
    return model | {"hazard": hazard.matrices[0].tolist(), "transitions": matrix.tolist()} | further


def _require_informative(
    request: MembershipFitRequest, gaps: Gaps, weights: Array, report: Report
) -> None:
    size = gaps.scores.shape[1]
    matrices = gaps.bands + len(request.outside)
    if matrices * size**2 > MOST_TRANSITIONS:
        detail = f"needs people who answer in waves one step apart, with {size} profiles"
        raise CalculationFailedError(detail, "/step")
    cells = np.ceil(gaps.steps).sum() * size * max(matrices, size)
    report.limits.check("max_cells", cells, "cells of steps between waves", "/step")
    seen = sum(
        ((weights[own] > 0) @ on[:, : gaps.bands] for own, _, on in gaps.stages), np.zeros(1)
    )
    if seen.min() <= size:
        edges = ["the youngest", *(f"age {age:g}" for age in gaps.band_ages)]
        detail = f"too few people are followed in the band from {edges[int(seen.argmin())]}"
        raise CalculationFailedError(detail, "/age_bands")
    columns = np.column_stack([np.ones(len(weights)), gaps.outside])[weights > 0]
    if np.linalg.matrix_rank(columns) < columns.shape[1]:
        detail = "one of them is constant, or follows from the others"
        raise CalculationFailedError(detail, "/outside")


def _report_further(
    case: Case[MembershipFitRequest],
    waves: _Waves,
    matrices: Array,
    names: list[str],
    report: Report,
) -> dict[str, Any]:
    """The matrices after the first: as tables, and as the model's fields."""
    ages = np.sort(case.request.age_bands)
    variables = case.request.outside
    later = matrices[1 : len(ages) + 1]
    effects = matrices[len(ages) + 1 :] / waves.units[:, None, None]
    pair = ({"profile": names}, {"other": names})
    report.add("later_transitions", [case], {"age": ages}, *pair, transition=later)
    report.add("outside_effects", [case], {"variable": variables}, *pair, effect=effects)
    return {
        "later_transitions": [
            {"age": age, "matrix": matrix}
            for age, matrix in zip(ages.tolist(), later.tolist(), strict=True)
        ],
        "outside": dict(zip(variables, effects.tolist(), strict=True)),
    }


def _warn_of_noise(
    case: Case[MembershipFitRequest],
    answers: Answers,
    fit: membership.Fit,
    patterns: Indices,
    matrix: Array,
    steps: float,
) -> None:
    """Measure the movement that scoring alone shows, in people who answer twice and never change.

    Each has the scores, and answers the items, of one of `patterns`. Waves are `steps` apart.
    """
    generator = np.random.default_rng(case.request.seed)
    patterns = generator.choice(patterns, _NOISE_SAMPLE)
    scores = fit.scores[patterns]
    item_of = answers.item_of
    ones = np.ones(_NOISE_SAMPLE)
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
    apparent /= steps
    if apparent > _MATERIAL_NOISE * fitted:
        case.warn(
            "scores_noisy",
            f"the fitted transitions move {fitted:.1%} of the scores in a step, but noise in the "
            f"scores alone moves about {apparent:.1%}, in people who never change. So the model "
            "moves people too fast, and understates the years in the first profile. More items, or "
            "fewer profiles, lessen this",
        )
