"""How far to believe actual over expected counts. Arrays are `[group]`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import Array, Indices, ratio

_SETTLED = 1e-11  # a step in a log factor
_MOST_STEPS = 60
_LONGEST_STEP = 2.0
_DEPENDENT = 1e-9  # of a column's own weight, which is left once the earlier ones are taken out


def exact_interval(actual: Array, confidence: float) -> tuple[Array, Array]:
    """For the mean of a Poisson count (Garwood, 1936)."""
    from scipy.special import gammaincinv

    tail = (1 - confidence) / 2
    lower = np.where(actual > 0, gammaincinv(np.maximum(actual, 1), tail), 0)
    return lower, np.asarray(gammaincinv(actual + 1, 1 - tail))


def limited_fluctuation(actual: Array, full_at: float) -> Array:
    return np.asarray(np.minimum(np.sqrt(actual / full_at), 1))


def buhlmann(actual: Array, expected: Array) -> tuple[Array, float]:
    """Bühlmann and Straub's credibility for Poisson counts, and the ratio of all the groups.

    The variance between groups is their weighted scatter, less what chance alone would give."""
    total = expected.sum()
    overall = float(actual.sum() / total)
    if len(actual) == 1:
        return np.ones(1), overall
    scatter = (expected * (actual / expected - overall) ** 2).sum()
    between = max(scatter - (len(actual) - 1) * overall, 0) / (total - (expected**2).sum() / total)
    return ratio(expected * between, expected * between + overall, 0), overall


class Regression(NamedTuple):
    """Logs of factors: the intercept's, and then each term's levels'."""

    estimates: Array
    """0 for a reference, minus infinity for a level without events, and NaN for one that the other
    terms explain."""
    errors: Array
    """NaN for any of those."""
    fitted: Array
    """`[group]`: the ratio."""
    settled: bool


def poisson_regression(actual: Array, offset: Array, terms: Sequence[Indices]) -> Regression:
    """A term is each group's level, numbered from 0. Its reference has the most events."""
    levels = [np.zeros(len(actual), dtype=np.intp), *terms]
    design = np.hstack([own[:, None] == np.arange(own.max() + 1) for own in levels]).astype(float)
    events = actual @ design
    firsts = np.cumsum([own.max() + 1 for own in levels])[:-1]
    references = firsts + [np.bincount(own, actual).argmax() for own in terms]
    used = design[:, events == 0].sum(axis=1) == 0
    estimates, errors = np.where(events == 0, -np.inf, np.nan), np.full(len(events), np.nan)
    estimates[references.astype(np.intp)] = 0
    free = np.flatnonzero(np.isnan(estimates))
    free = free[_independent(design[used][:, free])]
    design, counts, exposed = design[used][:, free], actual[used], offset[used]
    logs = np.zeros(len(free))
    logs[0] = np.log(counts.sum() / exposed.sum())
    for _ in range(_MOST_STEPS):
        means = exposed * np.exp(design @ logs)
        covariance = np.linalg.pinv(design.T @ (design * means[:, None]), hermitian=True)
        step = covariance @ (design.T @ (counts - means))
        logs += step * min(1, _LONGEST_STEP / max(np.abs(step).max(), _SETTLED))
        if np.abs(step).max() < _SETTLED:
            break
    estimates[free], errors[free] = logs, np.sqrt(np.diag(covariance))
    fitted = np.zeros(len(actual))
    fitted[used] = np.exp(design @ logs)
    # Where a factor runs off to 0, the steps shrink only because it has no weight left.
    settled = np.abs(step).max() < _SETTLED and fitted[used].min() > _DEPENDENT * fitted.max()
    return Regression(estimates, errors, fitted, bool(settled))


def _independent(design: Array) -> Indices:
    """The columns that the earlier ones do not give."""
    left = design.T @ design
    sizes, kept = np.diag(left).copy(), []
    for column in range(len(left)):
        if left[column, column] > _DEPENDENT * sizes[column]:
            kept.append(column)
            left -= np.outer(left[column], left[column]) / left[column, column]
    return np.array(kept, dtype=np.intp)
