"""Array types and the one exception that the core raises."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

INSTANT = 1e-9
"""Ages and times closer than this, in years, are the same moment."""


class NumericalError(ArithmeticError):
    """A method cannot reach its stated accuracy on these inputs."""


def ratio(numerator: Array, denominator: Array | float, otherwise: float = np.nan) -> Array:
    """Divide, giving `otherwise` where the denominator is zero."""
    out = np.full(np.broadcast_shapes(np.shape(numerator), np.shape(denominator)), float(otherwise))
    np.divide(numerator, denominator, out=out, where=np.not_equal(denominator, 0))
    return out


def interval_of(starts: Array, points: Array) -> Indices:
    """Index of the interval that holds each point; the first and last intervals are open."""
    return np.maximum(np.searchsorted(starts, points + INSTANT, side="right") - 1, 0)


def time_grid(start: float, end: float, *cuts: Array) -> Array:
    """`start`, `end` and the distinct `cuts` between them, in order."""
    inner = np.sort(np.concatenate([np.empty(0), *cuts]))
    inner = inner[(inner > start + 100 * INSTANT) & (inner < end - 100 * INSTANT)]
    inner = inner[np.diff(inner, prepend=-np.inf) > 100 * INSTANT]
    return np.concatenate([[start], inner, [end]])
