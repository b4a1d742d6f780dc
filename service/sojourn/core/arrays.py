"""Array types and the one exception that the core raises."""

from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_FEW_KINDS = 8  # up to which a pass for each is quicker than one that counts all
_DENSE_KEYS = 8  # up to so many possible keys for each cell, counting is quicker than sorting
_MOST_KEYS = 2**62  # beyond which joined keys could overflow, and so are numbered afresh
_MANY_POINTS = 5_000  # for fewer, a search is as quick as a guess

INSTANT = 1e-9
"""Ages and times closer than this, in years, are the same moment."""

# glibc hands freed memory back to the system, and pays to have it again, until it has seen a block
# this large freed. That costs a quote a fifth of its time. The block's pages are never touched.
np.empty(30_000_000, dtype=np.uint8)


class NumericalError(ArithmeticError):
    """A method cannot reach its stated accuracy on these inputs."""


def ratio(numerator: Array, denominator: Array | float, otherwise: float = np.nan) -> Array:
    """Divide, giving `otherwise` where the denominator is zero."""
    out = np.empty(np.broadcast(numerator, denominator).shape)
    out.fill(otherwise)
    np.divide(numerator, denominator, out=out, where=np.not_equal(denominator, 0))
    return out


def overlap(low: Array, high: Array, start: Array | float, end: Array | float) -> Array:
    """The length that [low, high] shares with [start, end]."""
    return np.asarray(np.maximum(np.minimum(high, end) - np.maximum(low, start), 0))


def combined(columns: Array, weights: Array) -> Array:
    """`columns @ weights`, for one matrix of weights. `@` is slow where there is one column."""
    rows = columns.reshape(-1, len(weights))
    return np.asarray(np.dot(rows, weights).reshape(*columns.shape[:-1], weights.shape[1]))


def sum_by(group: Indices, rows: Array, size: int) -> Array:
    """Rows `[row, column]` added up into `[group, column]`."""
    return np.stack([np.bincount(group, column, size) for column in rows.T], axis=1).astype(float)


def classes_of(values: Array) -> Indices:
    """A number for each value, which those that differ only by rounding share."""
    rounded = np.round(values, 12)
    return np.searchsorted(np.unique(rounded), rounded)


def distinct(*keys: Indices) -> tuple[tuple[Indices, ...], Indices]:
    """Among keys that broadcast together: where each combination of them first stands, and each
    cell's place among those combinations. The keys are not negative."""
    joined, count = keys[0], int(keys[0].max()) + 1
    for key in keys[1:]:
        kinds = int(key.max()) + 1
        if count * kinds > _MOST_KEYS:
            joined, count = distinct(joined)[1], joined.size
        joined, count = joined * kinds + key, count * kinds
    if count > _DENSE_KEYS * joined.size:
        _, first, place = np.unique(joined, return_index=True, return_inverse=True)
        return np.unravel_index(first, joined.shape), place
    first = np.full(count, joined.size)
    np.minimum.at(first, joined.ravel(), np.arange(joined.size))
    used = first < joined.size
    return np.unravel_index(first[used], joined.shape), (np.cumsum(used) - 1).take(joined)


def counted(codes: Any, kinds: int, among: Mask) -> Indices:
    """How many of these cells have each code."""
    if kinds > _FEW_KINDS:
        return np.bincount(codes[among], minlength=kinds)
    return np.array([np.count_nonzero((codes == code) & among) for code in range(kinds)])


def interval_of(starts: Array, points: Array) -> Indices:
    """Index of the interval that holds each point; the first and last intervals are open."""
    points = points + INSTANT
    if np.size(points) < _MANY_POINTS or not _look_even(starts):
        return np.maximum(np.searchsorted(starts, points, side="right") - 1, 0)
    # A guess that is then checked is quicker than a search.
    spacings = (points - starts[0]) / (starts[1] - starts[0])
    found: Indices = np.fmin(np.fmax(spacings, 0), len(starts) - 1).astype(np.intp)
    bounds = np.concatenate([[-np.inf], starts[1:], [np.inf]])
    wrong = ~((bounds.take(found) <= points) & (points < bounds[1:].take(found)))
    found[wrong] = np.searchsorted(starts[1:], points[wrong], side="right")
    return found


def _look_even(starts: Array) -> bool:
    if len(starts) < 2:
        return False
    middle = len(starts) // 2
    first, second, halfway = starts[[0, 1, middle]].tolist()
    return bool(abs(first + middle * (second - first) - halfway) < (second - first) / 2)


def time_grid(start: float, end: float, *cuts: Array) -> Array:
    """`start`, `end` and the distinct `cuts` between them, in order."""
    inner = np.sort(np.concatenate([np.empty(0), *cuts]), kind="stable")  # it merges sorted runs
    inner = inner[(inner > start + 100 * INSTANT) & (inner < end - 100 * INSTANT)]
    later = inner[1:]
    return np.concatenate([[start], inner[:1], later[later - inner[:-1] > 100 * INSTANT], [end]])


def even_normals(count: int, generator: np.random.Generator) -> Array:
    """The standard normal law's quantiles at 1 / (count + 1) and its multiples, shuffled."""
    quantiles = [NormalDist().inv_cdf((place + 1) / (count + 1)) for place in range(count)]
    return generator.permutation(np.array(quantiles))
