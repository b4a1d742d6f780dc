"""The hazard's part of equation 26: by cause, [quadratic form of features] exp(theta age) / 2."""

from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import Array, Indices
from sojourn.core.estimation.maximum import confirmed, inverse, maximise
from sojourn.core.searches import Searches

_DECADE = 10  # the search counts age in decades, which makes theta about 1 in size
_START_THETA = 0.7  # a decade: the search starts from a hazard that doubles in that time


class Exposure(NamedTuple):
    """Stretches of at most one step, each `[stretch]`."""

    features: Array
    """`[stretch, feature]`"""
    ages: Array
    steps: Array
    """The fraction of a step at risk."""
    cause: Indices
    """Of the death that ends it, or -1."""
    weights: Array


class HazardFit(NamedTuple):
    matrices: Array
    """`[cause, feature, feature]`, at age 0."""
    theta: float
    minus_log_likelihood: float


def fit_hazards(
    data: Exposure, causes: int, timed: bool, on_simplex: bool, most: int, searches: Searches
) -> HazardFit:
    """Each matrix is L L', or `on_simplex` has squares for entries: the hazard cannot be negative.

    Deaths are `timed` exactly, or else known only to fall in their stretch.
    """
    size = data.features.shape[1]
    centre = float(data.ages.mean())
    lower = np.tril_indices(size)
    ages = (data.ages - centre) / _DECADE
    died = data.cause[:, None] == np.arange(causes)
    weights = data.weights / data.weights.mean()
    dead = died.any(axis=1)

    def unpack(point: Array) -> tuple[Array, Array]:
        """The roots and their matrices. A point is theta, and then each root's lower triangle."""
        roots = np.zeros((causes, size, size))
        roots[:, lower[0], lower[1]] = point[1:].reshape(causes, -1)
        if on_simplex:
            return roots, roots**2 + np.tril(roots, -1).swapaxes(1, 2) ** 2
        return roots, roots @ roots.swapaxes(1, 2)

    def objective(point: Array) -> tuple[float, Array]:
        roots, matrices = unpack(point)
        senescence = np.exp(np.clip(point[0] * ages, -50, 50))[:, None] / 2
        hazards = np.maximum(
            ((data.features @ matrices) * data.features).sum(axis=-1).T * senescence, 1e-300
        )
        total = hazards.sum(axis=1)
        loss = total * data.steps
        slope = data.steps.copy()
        if not timed:
            ending = np.minimum(loss[dead], 600)
            loss[dead] = np.log(total[dead]) - np.log(-np.expm1(-ending))
            slope[dead] = 1 / total[dead] - data.steps[dead] / np.expm1(ending)
        slopes = (slope[:, None] - died / hazards) * weights[:, None]
        in_matrices = (data.features.T * (slopes * senescence).T[:, None]) @ data.features
        in_roots = (
            2 * in_matrices * roots * (2 - np.eye(size)) if on_simplex else 2 * in_matrices @ roots
        )
        value = weights @ (loss - (np.log(hazards) * died).sum(axis=1))
        return float(value), np.append(
            (slopes * hazards).sum(axis=1) @ ages, in_roots[:, lower[0], lower[1]]
        )

    deaths = weights @ died
    shape = np.ones((size, size)) if on_simplex else np.diag(np.append(1, np.full(size - 1, 0.3)))
    level = np.sqrt(2 * deaths / (weights @ (data.steps * np.exp(_START_THETA * ages))))
    start = np.append(_START_THETA, np.outer(level, shape[lower]))
    if stored := searches.recall():
        best = confirmed(objective, stored["point"])
    else:
        guess = np.diag(np.append(deaths.sum(), np.repeat(deaths / level**2, len(lower[0]))))
        best = maximise(objective, start, guess, most)
    searches.keep(point=best.estimate)
    theta = float(best.estimate[0]) / _DECADE
    return HazardFit(
        unpack(best.estimate)[1] * np.exp(-theta * centre),
        theta,
        best.minus_log_likelihood * float(data.weights.mean()),
    )


def standard_errors(data: Exposure, fit: HazardFit, timed: bool) -> tuple[Array, float]:
    """Of the matrices' entries and of theta, from the expected information, ignoring the
    constraint."""
    causes, size, _ = fit.matrices.shape
    first, second = np.tril_indices(size)
    basis = data.features[:, first] * data.features[:, second] * np.where(first == second, 0.5, 1)
    basis = basis * np.exp(fit.theta * data.ages)[:, None]
    hazards = np.maximum(basis @ fit.matrices[:, first, second].T, 1e-300)
    risk = hazards.sum(axis=1) * data.steps
    exposed = (
        data.weights / data.weights.mean() * data.steps * (1 if timed else -np.expm1(-risk) / risk)
    )
    information = np.zeros((1 + causes * len(first),) * 2)
    for cause in range(causes):
        slopes = np.column_stack([hazards[:, cause] * data.ages, basis])
        own = np.append(0, 1 + cause * len(first) + np.arange(len(first)))
        information[np.ix_(own, own)] += (slopes.T * exposed / hazards[:, cause]) @ slopes
    scale = np.sqrt(np.maximum(np.diag(information), 1e-300))
    errors = np.sqrt(np.diag(inverse(information / np.outer(scale, scale)))) / scale
    matrices = np.zeros_like(fit.matrices)
    matrices[:, first, second] = matrices[:, second, first] = errors[1:].reshape(causes, -1)
    return matrices, float(errors[0])
