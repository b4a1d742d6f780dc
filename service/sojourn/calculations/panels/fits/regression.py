"""Log-linear rates or odds: the search for their maximum likelihood, and their covariance."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.definition import Case, Printed
from sojourn.calculations.panels.fits.clocks import Note
from sojourn.calculations.panels.fits.constraints import Coefficients
from sojourn.calculations.panels.fits.design import Design
from sojourn.calculations.panels.fits.likelihood import Likelihood
from sojourn.calculations.panels.fits.misclassification import starting_log_odds
from sojourn.calculations.panels.fits.request import Move, PanelFitRequest
from sojourn.core.arrays import Array, Indices, Mask, NumericalError
from sojourn.core.estimation.hidden import HiddenStates
from sojourn.core.estimation.maximum import (
    FoundAlreadyError,
    Maximum,
    confirmed,
    inverse,
    maximise,
    score_variance,
    unless_found,
)
from sojourn.core.estimation.propagation import HIGHEST_CAP, QUICK_CAP
from sojourn.core.searches import Ending, first_of_lowest
from sojourn.errors import CalculationFailedError, InvalidRequestError

_HOPELESS = 10  # a standard error this large, on the log scale per deviation of a covariate
_FEW_CLUSTERS = 20
_REAL_GAIN = 1e-3  # in log likelihood; a coefficient that merely drifts gains less
_SCATTER = 1.0  # of further starting points, on the log scale
_IMPOSSIBLE = 690  # minus the log likelihood of a segment whose chance has underflowed


@dataclass(frozen=True)
class Regression:
    """Arrays are by coefficient. One that is shared appears once for each of its transitions."""

    listed: Coefficients
    estimate: Array
    covariance: Array
    """With the unidentified coefficients held at their estimates."""
    identified: Mask
    held: Mask
    minus_log_likelihood: float
    free: int
    iterations: int
    robust: bool

    @property
    def of_rates(self) -> slice:
        return slice(len(self.listed.term))

    @property
    def of_hidden_states(self) -> slice:
        return slice(len(self.listed.term), None)

    def matrix(self, design: Design) -> Array:
        """`[transition, term]`"""
        matrix = np.zeros((len(design.moves.origins), len(design.columns)))
        matrix[self.listed.transition, self.listed.term] = self.estimate[self.of_rates]
        return matrix

    def slopes(self, columns: Array) -> Array:
        """`[..., transition, coefficient]`: those of the log rates, at columns `[..., term]`."""
        transition = self.listed.transition
        own = transition == np.arange(transition.max() + 1)[:, None]
        return np.asarray(own * columns[..., None, self.listed.term])


def regress(
    case: Case[PanelFitRequest],
    design: Design,
    listed: Coefficients,
    hidden: HiddenStates | None = None,
    searches: int = 1,
) -> Regression:
    """With no `searches`, the coefficients stay where they would start."""
    request = case.request
    likelihood = Likelihood(design, listed, hidden, partial(case.advance, 0))
    parameters = likelihood.parameters
    guess = np.zeros(len(listed.labels))
    guess[np.flatnonzero(listed.term == 0)] = _crude(design, likelihood.mean_weight)
    if hidden:
        guess[len(listed.term) :] = starting_log_odds(request, design, hidden)
    start = parameters.start(guess)
    if not searches:
        parameters.hold_at(start)

    if not parameters.size:
        nothing = np.empty(0)
        cap = HIGHEST_CAP
        best = Maximum(nothing, likelihood.objective(nothing, cap)[0], np.empty((0, 0)), 0)
        estimate = parameters.coefficients(nothing)
    else:
        if stored := case.searches.recall():
            estimate = stored["estimate"]
            cap = float(stored["cap"])
            objective = partial(likelihood.objective, cap=cap)
            best = confirmed(objective, parameters.free_at(estimate), int(stored["iterations"]))
        else:
            best, cap = _best_of_starts(case, likelihood, start, searches)
            estimate = parameters.coefficients(best.estimate)
        case.searches.keep(estimate=estimate, cap=cap, iterations=best.iterations)
        if cap > QUICK_CAP:
            case.corrected(corrections.SHORT_STAYS)
    if (listed.fixed or not searches) and likelihood.worst(best.estimate, cap) > _IMPOSSIBLE:
        raise CalculationFailedError(
            "at the given values, something that was seen is all but impossible: they are on the "
            "log scale, and an intercept is at covariates zero",
            "/fixed" if listed.fixed else "/initial",
        )

    robust = request.variance == "robust" or (request.variance is None and design.visits.surveyed)
    covariance, informed = _covariance(case, design, likelihood, best, cap, robust)
    for index in np.flatnonzero(likelihood.on_cap(best.estimate, cap)).tolist():
        case.warn(*_cap_note(request.transitions[index], cap))
    to_user = parameters.to_user
    covariance = to_user @ covariance @ to_user.T
    covariance = (covariance + covariance.T) / 2
    deviations = np.sqrt(np.abs(np.diag(covariance)))
    return Regression(
        listed=listed,
        estimate=estimate,
        covariance=case.searches.settled(covariance, np.outer(deviations, deviations)),
        # An intercept at zero rests on the slopes too.
        identified=np.count_nonzero(to_user[:, ~informed], axis=1) == 0,
        held=parameters.held,
        minus_log_likelihood=best.minus_log_likelihood * likelihood.mean_weight,
        free=parameters.size,
        iterations=best.iterations,
        robust=robust,
    )


def _covariance(
    case: Case[PanelFitRequest],
    design: Design,
    likelihood: Likelihood,
    best: Maximum,
    cap: float,
    robust: bool,
) -> tuple[Array, Mask]:
    """Of the free parameters, and which of them the data identify."""
    covariance = np.zeros_like(best.information)
    if not covariance.size:
        return covariance, np.zeros(0, dtype=bool)
    informed = np.sqrt(np.diag(inverse(best.information))) < _HOPELESS
    if informed.any():
        block = np.ix_(informed, informed)
        covariance[block] = inverse(best.information[block])
    if not robust:
        if design.visits.surveyed:
            case.warn(
                "sampling_ignored",
                "standard errors take weights as counts of people, and ignore clusters and strata",
            )
        return covariance / likelihood.mean_weight, informed
    cluster, stratum = (codes[design.opening] for codes in design.visits.sampling())
    cluster = np.unique(cluster, return_inverse=True)[1]
    if not cluster.any():
        raise InvalidRequestError("a robust variance needs more than one cluster", "/variance")
    for note in _sampling_notes(cluster, stratum, len(covariance)):
        case.warn(*note)
    scores = likelihood.scores(best.estimate, cap) * likelihood.weights[:, None]
    return covariance @ score_variance(scores, cluster, stratum) @ covariance, informed


def _best_of_starts(
    case: Case[PanelFitRequest], likelihood: Likelihood, start: Array, searches: int
) -> tuple[Maximum, float]:
    """The highest maximum, and the cap on rates under which it was found."""
    found: list[tuple[Maximum, float]] = []

    def search(point: Array, cap: float) -> Maximum:
        scores = likelihood.scores(point, cap)
        guess = (scores.T * likelihood.weights) @ scores
        objective = unless_found(partial(likelihood.objective, cap=cap), [m for m, _ in found])
        return maximise(objective, point, guess, case.request.max_iterations)

    random = np.random.default_rng(case.request.seed)
    failures = []
    for number in range(searches):
        point = start + random.normal(0, _SCATTER, len(start)) if number else start
        try:
            with suppress(FoundAlreadyError):
                found.append(_lifting_the_cap(search, point, likelihood))
        except NumericalError as error:
            failures.append(error)
    if not found:
        raise failures[0]
    losses = np.array([best.minus_log_likelihood for best, _ in found])
    if np.ptp(losses) > _REAL_GAIN:
        ends = ", ".join(f"{2 * loss * likelihood.mean_weight:.2f}" for loss in np.sort(losses))
        case.warn(
            "several_maxima",
            f"the searches ended at different maxima, with -2 log L of {ends}. The best is "
            f"reported; more `starts`, such as {min(2 * searches + 2, 50)}, may find a better one",
        )
    return found[first_of_lowest(losses, _REAL_GAIN)]


def _lifting_the_cap(
    search: Callable[[Array, float], Maximum], start: Array, likelihood: Likelihood
) -> tuple[Maximum, float]:
    try:
        best = search(start, QUICK_CAP)
    except NumericalError:  # a search can stall on the corner that the cap makes
        return search(start, HIGHEST_CAP), HIGHEST_CAP
    if likelihood.on_cap(best.estimate, QUICK_CAP).any():
        with suppress(NumericalError):
            freed = search(best.estimate, HIGHEST_CAP)
            if freed.minus_log_likelihood < best.minus_log_likelihood - _REAL_GAIN:
                return freed, HIGHEST_CAP
    return best, QUICK_CAP


def _cap_note(move: Move, cap: float) -> Note:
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


def _sampling_notes(cluster: Indices, stratum: Indices, parameters: int) -> list[Note]:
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


def _crude(design: Design, mean_weight: float) -> Array:
    """Log rates, or log odds, as if each change of state were one move."""
    moves, pairs = design.moves, design.pairs
    weights = design.visits.weights[pairs.opening] / mean_weight
    counts = design.observed_moves(weights)
    years = np.bincount(design.sightings.seen[pairs.opening], pairs.years * weights, moves.states)
    at_risk = np.diag(counts) if design.likelihood == "logit" else years
    return np.log(
        (counts[moves.origins, moves.targets] + 0.5) / (at_risk[moves.origins] + design.wave)
    )
