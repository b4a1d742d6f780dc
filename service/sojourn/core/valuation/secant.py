"""Solving for premiums on which the benefits themselves depend."""

from collections.abc import Callable

import numpy as np

from sojourn.core.arrays import Array, ratio

_SETTLED = 1e-11  # of the premium: well within what a replay allows
_DISTINCT = 1e-3  # premiums so far apart must leave different shortfalls
_MOST_TRIALS = 60
_TRIALS_IF_SMOOTH = 20  # after which a small jump is taken to lie across the root


def root_from(shortfall: Callable[[Array], Array], first: Array, second: Array) -> Array:
    """The premiums `[batch]` that leave no shortfall, by the secant method from two guesses. NaN
    where it finds none."""
    previous, previous_gap, premium = first, shortfall(first), second
    flat = np.zeros(len(premium), dtype=bool)
    for trial in range(_MOST_TRIALS):
        gap = shortfall(premium)
        apart = np.abs(premium - previous) > _DISTINCT * premium
        flat |= apart & (gap != 0) & (np.abs(previous_gap - gap) <= _SETTLED * np.abs(gap))
        change = ratio(gap * (premium - previous), previous_gap - gap, 0)
        flat |= (premium == 0) & (previous == 0) & (gap != 0)  # the root is below 0
        settled = np.abs(change) <= (_SETTLED if trial < _TRIALS_IF_SMOOTH else _DISTINCT) * premium
        if (settled | flat).all():
            break
        previous, previous_gap = premium, gap
        premium = np.maximum(premium + change * ~settled, 0)
    return np.where(settled & ~flat, premium, np.nan)
