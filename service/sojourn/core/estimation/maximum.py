"""Finding a likelihood's maximum, and the variance of the estimate there."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import Array, Indices, NumericalError, sum_by
from sojourn.core.searches import confirm

Objective = Callable[[Array], tuple[float, Array]]
"""Minus the log likelihood, and its gradient."""

_CLOSE = 1e-4  # in log likelihood, from the maximum of its quadratic approximation
_FLAT = 1e-3  # a curvature below this is no information at all
_STEP = 1e-7


class Maximum(NamedTuple):
    estimate: Array
    minus_log_likelihood: float
    information: Array
    iterations: int


def information_at(objective: Objective, point: Array, gradient: Array) -> Array:
    """By forward differences of the exact gradient, which are good to about seven digits."""
    steps = _STEP * np.eye(len(point))
    rows = np.array([objective(point + step)[1] - gradient for step in steps]) / _STEP
    return np.asarray((rows + rows.T) / 2)


def inverse(information: Array) -> Array:
    """A direction with no information gets an enormous variance, not an error."""
    values, vectors = np.linalg.eigh(information)
    return np.asarray(vectors / np.maximum(np.abs(values), 1e-12 * max(values[-1], 1)) @ vectors.T)


def _climb(
    objective: Objective, start: Array, guess: Array, most: int
) -> tuple[Array, float, Array, int]:
    """BFGS in units of guessed standard errors, until rounding would hide any further gain.

    Gives the point, the objective's two parts there, and the iterations.
    """
    from scipy.optimize import minimize

    values, vectors = np.linalg.eigh(guess)
    units = np.sqrt(np.abs(values) + 0.1)
    root = vectors / units
    first = objective(start)

    def rescaled(shift: Array) -> tuple[float, Array]:
        value, gradient = objective(start + root @ shift) if shift.any() else first
        return value, gradient @ root

    options = {"gtol": np.sqrt(5e-14 * max(abs(first[0]), 100)), "maxiter": most}
    found = minimize(rescaled, np.zeros(len(start)), jac=True, method="BFGS", options=options)  # type: ignore[call-overload]
    return start + root @ found.x, float(found.fun), vectors @ (found.jac * units), int(found.nit)


def maximise(objective: Objective, start: Array, guess: Array, most: int) -> Maximum:
    """Searches from a `guess` at the information. Raises unless it ends at a maximum."""
    point, iterations = start, 0
    while iterations < most:
        point, value, gradient, taken = _climb(objective, point, guess, most - iterations)
        iterations += max(taken, most // 10, 1)
        information = information_at(objective, point, gradient)
        if _is_maximum(value, gradient, information):
            return Maximum(point, value, information, taken)
        values, vectors = np.linalg.eigh(information)
        guess = vectors * np.abs(values) @ vectors.T
        point = point + 0.1 * vectors[:, 0] * (values[0] < 0)  # off a saddle
    raise NumericalError(
        f"the fit did not converge in {most} iterations: drop what the data say little about, such "
        "as rare transitions, or raise max_iterations"
    )


class FoundAlreadyError(Exception):
    """A search has come so near to a known maximum that it would end there."""


def unless_found(objective: Objective, known: Sequence[Maximum]) -> Objective:
    """One that ends its search within a standard error of a known maximum, and just below it."""

    def watched(point: Array) -> tuple[float, Array]:
        value, gradient = objective(point)
        for maximum in known:
            shift = point - maximum.estimate
            below = value - maximum.minus_log_likelihood
            if shift @ maximum.information @ shift < 1 and 0 <= below < 1:
                raise FoundAlreadyError
        return value, gradient

    return watched


def confirmed(objective: Objective, point: Array, iterations: int = 0) -> Maximum:
    """The maximum at a stored `point`. Raises unless it passes the test that ends a search."""
    value, gradient = objective(point)
    information = information_at(objective, point, gradient)
    confirm(_is_maximum(value, gradient, information), "the stored estimate is a maximum")
    return Maximum(point, value, information, iterations)


def _is_maximum(value: float, gradient: Array, information: Array) -> bool:
    values, vectors = np.linalg.eigh(information)
    gain = ((vectors.T @ gradient) ** 2 / np.maximum(values, _FLAT)).sum() / 2
    return bool(np.isfinite(value) and gain < _CLOSE and values[0] > -_FLAT - 1e-8 * values[-1])


def score_variance(scores: Array, cluster: Indices, stratum: Indices) -> Array:
    """The middle of the sandwich, for clusters sampled with replacement within strata.

    A stratum with one cluster is centred on zero, which errs on the large side.
    """
    totals = sum_by(cluster, scores, int(cluster.max()) + 1)
    home = np.zeros(len(totals), dtype=np.intp)
    home[cluster] = stratum
    sizes = np.bincount(home)[home, None]
    centred = totals - sum_by(home, totals, int(home.max()) + 1)[home] / sizes * (sizes > 1)
    return np.asarray((centred * sizes / np.maximum(sizes - 1, 1)).T @ centred)
