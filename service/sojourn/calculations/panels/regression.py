"""Log-linear rates or odds, fitted on scaled covariates and reported in the user's units."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.definition import Case, Printed
from sojourn.calculations.panels.design import Design
from sojourn.calculations.panels.request import Move, PanelFitRequest
from sojourn.core.arrays import Array, Indices, Mask, NumericalError
from sojourn.core.estimation import intervals
from sojourn.core.estimation.intervals import HIGHEST_CAP, QUICK_CAP, Segments
from sojourn.core.estimation.maximum import Maximum, confirmed, inverse, maximise, score_variance
from sojourn.core.searches import Ending
from sojourn.errors import InvalidRequestError

_HOPELESS = 10  # a standard error this large, on the log scale per deviation of a covariate
_FEW_CLUSTERS = 20
_NEAR_CAP = 0.99
_REAL_GAIN = 1e-3  # in log likelihood; a coefficient that merely drifts gains less


@dataclass(frozen=True)
class Regression:
    """Arrays are by coefficient. One that is shared appears once for each of its transitions."""

    transition: Indices
    term: Indices
    estimate: Array
    covariance: Array
    """With the unidentified coefficients held at their estimates."""
    identified: Mask
    minus_log_likelihood: float
    free: int
    iterations: int
    robust: bool
    notes: list[tuple[str, str]]

    def matrix(self, design: Design) -> Array:
        """`[transition, term]`"""
        matrix = np.zeros((len(design.moves.origins), len(design.terms)))
        matrix[self.transition, self.term] = self.estimate
        return matrix


def observed_moves(design: Design, weights: Array | None = None) -> Array:
    """`[from, to]`: consecutive known states."""
    size, end = design.moves.states, design.state[design.closing]
    pairs = (design.segments.start * size + end)[end >= 0]
    return (
        np.bincount(pairs, None if weights is None else weights[end >= 0], size**2)
        .reshape(size, size)
        .astype(float)
    )


def _coefficients(request: PanelFitRequest, design: Design) -> tuple[Indices, Indices, Indices]:
    """Each coefficient's transition, term and free parameter. A first category has none."""
    listed, free = [], dict[object, int]()
    for index, move in enumerate(request.transitions):
        for place, (covariate, name) in enumerate(design.terms):
            first_category = name != covariate and design.terms[place - 1][0] != covariate
            if not place or (covariate in request.covariates_of(move) and not first_category):
                groups = (
                    g
                    for g, s in enumerate(request.shared)
                    if s.covariate == covariate and move.pair in (m.pair for m in s.transitions)
                )
                listed.append(
                    (index, place, free.setdefault((next(groups, move.pair), place), len(free)))
                )
    transition, term, parameter = np.array(listed).T
    return transition, term, parameter


def _distinct(segments: Segments, columns: Array) -> tuple[Segments, Array, Indices]:
    """One of each kind of segment, with its covariates, and the kind of every segment."""
    if segments.count.max() > 1:
        return segments, columns, np.arange(len(segments.start))
    keys = np.vstack(
        [segments.start, segments.years.round(11), segments.exact, segments.possible, columns]
    )
    order = np.lexsort(keys)
    new = np.append(True, np.diff(keys[:, order]).any(axis=0))
    kept, kind = order[new], np.empty_like(order)
    kind[order] = np.cumsum(new) - 1
    distinct = Segments(
        segments.start[kept],
        np.arange(len(kept)),
        segments.count[kept],
        segments.years[kept],
        segments.possible[:, kept],
        segments.exact[kept],
    )
    return distinct, np.ascontiguousarray(columns[:, kept]), kind


def regress(case: Case[PanelFitRequest], design: Design) -> Regression:
    request, moves = case.request, design.moves
    transition, term, parameter = _coefficients(request, design)
    spread = np.eye(parameter.max() + 1)[parameter]
    binary = np.isin(design.columns, (0, 1)).all(axis=1)
    centre = design.columns.mean(axis=1) * ~binary
    scale = np.where(binary | (np.ptp(design.columns, axis=1) == 0), 1, design.columns.std(axis=1))
    segments, columns, kind = _distinct(
        design.segments, (design.columns - centre[:, None]) / scale[:, None]
    )
    given = design.visits.weights[design.opening]
    weights = given / given.mean()
    totals = np.bincount(kind, weights)
    weighted = (columns * np.repeat(totals, segments.count)).T
    to_user = (
        (
            np.eye(len(term))
            - (term == 0)[:, None] * (transition[:, None] == transition) * centre[term]
        )
        / scale[term]
        @ spread
    )
    capped = request.method == "continuous" and not request.exact_times

    def log_rates(theta: Array) -> Array:
        matrix = np.zeros((len(moves.origins), len(columns)))
        matrix[transition, term] = theta[parameter]
        return np.asarray(matrix @ columns)

    def evaluate(theta: Array, cap: float) -> tuple[Array, Array]:
        case.advance(0)
        if capped:
            return intervals.continuous(moves, segments, log_rates(theta), cap)
        likelihood = intervals.exactly_timed if request.exact_times else intervals.logit
        return likelihood(moves, segments, log_rates(theta))

    def objective(theta: Array, cap: float) -> tuple[float, Array]:
        logs, gradient = evaluate(theta, cap)
        return -float(logs @ totals), -(gradient @ weighted)[transition, term] @ spread

    def scores(theta: Array, cap: float) -> Array:
        """`[segment, parameter]`, not weighted."""
        gradient = evaluate(theta, cap)[1]
        by_segment = [
            np.add.reduceat(gradient[t] * columns[c], segments.first_piece)
            for t, c in zip(transition, term, strict=True)
        ]
        return np.asarray(np.array(by_segment).T @ spread)[kind]

    def on_cap(theta: Array, cap: float) -> Mask:
        """`[transition]`"""
        events = log_rates(theta) + np.log(segments.years)
        return np.asarray((events.max(axis=1) > np.log(_NEAR_CAP * cap)) & capped)

    def search(start: Array, cap: float) -> Maximum:
        first = scores(start, cap)
        guess = (first.T * weights) @ first
        return maximise(partial(objective, cap=cap), start, guess, request.max_iterations)

    if stored := case.searches.recall():
        estimate, cap = stored["estimate"], float(stored["cap"])
        point = np.linalg.lstsq(to_user, estimate)[0]
        best = confirmed(partial(objective, cap=cap), point, int(stored["iterations"]))
    else:
        start = np.zeros(spread.shape[1])
        start[parameter[term == 0]] = _crude(request, design, weights)
        best, cap = _lifting_the_cap(search, start, lambda theta: on_cap(theta, QUICK_CAP).any())
        estimate = to_user @ best.estimate
    case.searches.keep(estimate=estimate, cap=cap, iterations=best.iterations)
    if cap > QUICK_CAP:
        case.corrected(corrections.SHORT_STAYS)

    errors = np.sqrt(np.diag(inverse(best.information)))
    free = errors < _HOPELESS
    flat = to_user[:, ~free].any(axis=1)  # an intercept at zero rests on the slopes too
    covariance = np.zeros_like(best.information)
    covariance[np.ix_(free, free)] = (
        inverse(best.information[np.ix_(free, free)]) if free.any() else 0
    )
    robust = request.variance == "robust" or (request.variance is None and design.visits.surveyed)
    if robust:
        cluster, stratum = (codes[design.opening] for codes in design.visits.sampling())
        cluster = np.unique(cluster, return_inverse=True)[1]
        if not cluster.any():
            raise InvalidRequestError("a robust variance needs more than one cluster", "/variance")
        notes = _sampling_notes(cluster, stratum, spread.shape[1])
        middle = score_variance(scores(best.estimate, cap) * weights[:, None], cluster, stratum)
        covariance = covariance @ middle @ covariance
    else:
        covariance = covariance / given.mean()
        ignored = "standard errors take weights as counts of people, and ignore clusters and strata"
        notes = [("sampling_ignored", ignored)] * design.visits.surveyed
    for index in np.flatnonzero(on_cap(best.estimate, cap)).tolist():
        notes.append(_cap_note(request.transitions[index], cap))
    covariance = to_user @ covariance @ to_user.T
    covariance = (covariance + covariance.T) / 2
    deviations = np.sqrt(np.abs(np.diag(covariance)))
    return Regression(
        transition=transition,
        term=term,
        estimate=estimate,
        covariance=case.searches.settled(covariance, np.outer(deviations, deviations)),
        identified=~flat,
        minus_log_likelihood=best.minus_log_likelihood * float(given.mean()),
        free=spread.shape[1],
        iterations=best.iterations,
        robust=robust,
        notes=notes,
    )


def _lifting_the_cap(
    search: Callable[[Array, float], Maximum], start: Array, on_cap: Callable[[Array], Any]
) -> tuple[Maximum, float]:
    """The maximum, and the cap on rates under which it was found."""
    try:
        best = search(start, QUICK_CAP)
    except NumericalError:  # a search can stall on the corner that the cap makes
        return search(start, HIGHEST_CAP), HIGHEST_CAP
    if on_cap(best.estimate):
        with suppress(NumericalError):
            freed = search(best.estimate, HIGHEST_CAP)
            if freed.minus_log_likelihood < best.minus_log_likelihood - _REAL_GAIN:
                return freed, HIGHEST_CAP
    return best, QUICK_CAP


def _cap_note(move: Move, cap: float) -> tuple[str, str]:
    return (
        "rate_on_cap",
        f"the rate from {move.from_!r} to {move.to!r} reaches the cap of {cap:,.0f} moves between "
        "two visits, so it and the rates that balance it may be too low: the visits are too far "
        "apart to measure it",
    )


def printed_endings(run: Printed) -> list[Ending]:
    """What `regress` keeps, from the tables and the fitted model."""
    rows = run.rows("parameters")
    if not rows:
        return []
    if run.product and "covariance" in run.product:
        covariance = np.array(run.product["covariance"]["matrix"])
    else:
        covariance = np.full((len(rows), len(rows)), np.nan)
        np.fill_diagonal(covariance, np.array([r["standard_error"] for r in rows], float) ** 2)
    iterations = sum(row["iterations"] for row in run.rows("summary"))
    ending = {
        "estimate": np.array([row["estimate"] for row in rows]),
        "cap": np.array(QUICK_CAP),
        "iterations": np.array(iterations),
    }
    return [ending, {"values": covariance}]


def _sampling_notes(cluster: Indices, stratum: Indices, parameters: int) -> list[tuple[str, str]]:
    sizes = np.unique(stratum[np.unique(cluster, return_index=True)[1]], return_counts=True)[1]
    notes = []
    if lone := int((sizes == 1).sum()):
        notes.append(
            ("single_cluster", f"strata with one cluster are centred on zero ({lone:,} of them)")
        )
    if np.maximum(sizes - 1, 1).sum() < max(parameters, _FEW_CLUSTERS):
        notes.append(
            ("few_clusters", f"with {sizes.sum()} clusters, robust intervals may be far too narrow")
        )
    return notes


def _crude(request: PanelFitRequest, design: Design, weights: Array) -> Array:
    """Log rates, or log odds, as if each change of state were one move."""
    moves, segments, counts = design.moves, design.segments, observed_moves(design, weights)
    years = np.bincount(
        segments.start,
        np.add.reduceat(segments.years, segments.first_piece) * weights,
        moves.states,
    )
    at_risk = years if request.method == "continuous" else np.diag(counts)
    return np.log(
        (counts[moves.origins, moves.targets] + 0.5) / (at_risk[moves.origins] + design.wave)
    )
