"""Grade of Membership: fitting profiles and scores, and following the scores through life."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import Array, Indices, ratio
from sojourn.core.searches import Searches, confirm

_SETTLED = 1e-7  # the relative gain in log likelihood, per iteration
_SAME_SQUARES = 1e-10  # mean squared errors in a score that differ by less fit equally well


class Fit(NamedTuple):
    scores: Array
    """`[pattern, profile]`"""
    profiles: Array
    """`[profile, level]`, with every item's levels in turn."""
    trace: list[float]
    converged: bool


def improve(
    fit: Fit,
    answers: Array,
    item_of: Indices,
    weights: Array,
    most: int,
    tick: Callable[[], None],
    fixed: bool = False,
) -> Fit:
    """EM steps on equation 31, none of which lowers it. answers `[pattern, level]` are 0 or 1."""
    scores, profiles, trace, _ = fit
    same_item = (item_of[:, None] == item_of).astype(float)
    given = np.flatnonzero(answers)
    answered = np.maximum(answers.sum(axis=1, keepdims=True), 1)
    counts = weights[given // answers.shape[1]]
    pull = np.zeros(answers.shape)
    trace = list(trace)
    blank = ~answers.any(axis=1, keepdims=True)
    for iteration in range(most):
        tick()
        chances = np.maximum((scores @ profiles).ravel()[given], 1e-300)
        trace.append(float(counts @ np.log(chances)))
        settled = _SETTLED * (1 if fixed else 10) * abs(trace[-1]) + 1e-12
        if iteration and abs(trace[-1] - trace[-2]) < settled:
            return Fit(scores, profiles, trace, True)
        pull.ravel()[given] = 1 / chances
        updated = np.maximum(scores * (pull @ profiles.T / answered + blank), 1e-100)
        if not fixed:
            mass = profiles * ((scores.T * weights) @ pull) + 1e-100
            profiles = mass / (mass @ same_item)
        scores = updated
    return Fit(scores, profiles, trace, False)


def random_start(patterns: int, item_of: Indices, size: int, generator: np.random.Generator) -> Fit:
    mass = generator.random((size, len(item_of))) + 0.05
    return Fit(
        np.full((patterns, size), 1 / size),
        mass / (mass @ (item_of[:, None] == item_of)),
        [],
        False,
    )


def simulate_answers(chances: Array, item_of: Indices, generator: np.random.Generator) -> Array:
    """`[person, level]`: 1 at one level of each item, drawn with these chances."""
    waits = generator.standard_exponential(chances.shape) / np.maximum(chances, 1e-300)
    firsts = np.flatnonzero(np.diff(item_of, prepend=-1))
    return np.asarray(waits == np.minimum.reduceat(waits, firsts, axis=1)[:, item_of], dtype=float)


def fit_transitions(
    before: Array, after: Array, weights: Array, searches: Searches
) -> tuple[Array, float]:
    """Equation 32's stochastic matrix, by constrained least squares, and the spread about it."""
    from scipy.optimize import LinearConstraint, minimize

    size = before.shape[1]
    shares = weights / weights.sum()
    gram, cross = (before.T * shares) @ before, (before.T * shares) @ after

    def squares(flat: Array) -> tuple[float, Array]:
        matrix = flat.reshape(size, size)
        slopes = 2 * (gram @ matrix - cross)
        return float(((gram @ matrix - 2 * cross) * matrix).sum()), slopes.ravel()

    rows = LinearConstraint(np.kron(np.eye(size), np.ones(size)), 1, 1)
    found = minimize(
        squares,
        np.eye(size).ravel(),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * size**2,
        constraints=rows,
        options={"ftol": 1e-14, "maxiter": 1_000},
    )
    matrix: Array = np.clip(found.x.reshape(size, size), 0, 1)
    matrix /= matrix.sum(axis=1, keepdims=True)
    if stored := searches.recall():
        excess = squares(stored["matrix"])[0] - squares(matrix)[0]
        confirm(excess < _SAME_SQUARES, "the stored transitions fit best")
        matrix = stored["matrix"]
    searches.keep(matrix=matrix)
    expected = before @ matrix
    spread = (
        shares
        @ ((after - expected) ** 2).sum(axis=1)
        / max(shares @ (expected * (1 - expected)).sum(axis=1), 1e-12)
    )
    return matrix, float(min(spread, 1))


class Cohorts(NamedTuple):
    """Each is `[batch, step, ...]`."""

    hazard: Array
    """`[profile, profile]`: B, with senescence."""
    transitions: Array
    noise: Array
    """The share of a Bernoulli variance that a step adds."""
    shrink: Array
    """What the spread is multiplied by at the step's start."""
    admission: Array
    """`[profile]`: the chance of entering an institution."""
    discharge: Array
    returning: Array
    """`[profile]`: the scores of those discharged."""
    inside_survival: Array


def _stand_ins(second: Array) -> tuple[Array, Array]:
    """Weights `[point]` and scores `[point, profile]` whose second moments are `second`.

    There is one point for each profile. Pure types give the corners, and no spread gives the mean.
    """
    second = second + 1e-15 * np.eye(second.shape[-1])
    root = np.sqrt(second.sum(axis=-1))
    values, vectors = np.linalg.eigh(second / root[:, :, None] / root[:, None])
    points = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.swapaxes(1, 2)
    points = np.maximum(points * root[:, None] / root[:, :, None], 0)
    return root**2, points / points.sum(axis=-1, keepdims=True)


def _second_moments(weights: Array, points: Array, noise: Array) -> Array:
    """Of scores that vary about `points` with the share `noise` of a Bernoulli variance."""
    weighted, share = weights[..., None] * points, noise[:, None, None]
    pure = weighted.sum(axis=1)[:, None] * np.eye(points.shape[-1])
    return np.asarray((1 - share) * (weighted.swapaxes(1, 2) @ points) + share * pure)


def follow(
    cohorts: Cohorts, mean: Array, spread: Array, inside: Array
) -> tuple[Array, Array, Array]:
    """Survival over each step, and at its start the mean and the mean square of the scores.

    The last two are `[batch, step, profile]`, with the institution as a last profile.
    """
    survival = []
    means = []
    squares = []
    second = _second_moments(np.ones((len(mean), 1)), mean[:, None], spread)
    for hazard, transitions, noise, shrink, admission, discharge, returning, staying in zip(
        *(part.swapaxes(0, 1) for part in cohorts), strict=True
    ):
        mean = second.sum(axis=-1)
        outside = 1 - inside[:, None]
        second = second + (1 - shrink[:, None, None]) * (mean[..., None] * mean[:, None] - second)
        means.append(np.column_stack([outside * mean, inside]))
        squares.append(np.column_stack([outside * second.diagonal(0, 1, 2), inside]))
        weights, points = _stand_ins(second)
        hazards = np.minimum(((points @ hazard) * points).sum(axis=-1) / 2, 600)
        alive = outside * weights * np.exp(-hazards)
        kept = inside * staying
        admitted = alive * (points @ admission[..., None])[..., 0]
        survival.append(alive.sum(axis=1) + kept)
        inside = ratio(admitted.sum(axis=1) + kept * (1 - discharge), survival[-1], 0)
        people = np.column_stack([alive - admitted, kept * discharge])
        people = ratio(people, people.sum(axis=1, keepdims=True), 1 / people.shape[1])
        moved = np.concatenate([points @ transitions, returning[:, None]], axis=1)
        second = _second_moments(people, moved, noise)
    return np.stack(survival, axis=1), np.stack(means, axis=1), np.stack(squares, axis=1)
