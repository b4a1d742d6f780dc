"""Where a calculation's numerical searches ended, kept so that a replay can confirm them.

A search magnifies rounding, so on another processor it stops at a slightly different point. A
replay therefore takes the stored point, checks that it is still an answer, and goes on from it.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sojourn.core.arrays import Array, NumericalError

Ending = dict[str, Array]

_AGREEMENT = 1e-4


class Searches:
    """One scenario's searches, in the order in which it makes them."""

    def __init__(self, stored: Iterable[Ending] = ()):
        self._stored = iter(stored)
        self.endings: list[Ending] = []

    def recall(self) -> Ending | None:
        """Where the next search ended in the run being confirmed; None if it has to be made."""
        return next(self._stored, None)

    def keep(self, **arrays: Any) -> None:
        self.endings.append({name: np.array(part, dtype=float) for name, part in arrays.items()})

    def settled(self, values: Array, scale: Array) -> Array:
        """Values that rounding disturbs as it does a search, such as standard errors from slopes
        found by differences. Stored ones stand, if they agree to a small part of their `scale`.

        NaN in the stored values marks those that the run did not show.
        """
        if stored := self.recall():
            known = ~np.isnan(stored["values"])
            gaps = np.abs(stored["values"] - values)
            confirm(~known | (gaps <= _AGREEMENT * scale), "the stored errors are the estimate's")
            values = np.where(known, stored["values"], values)
        self.keep(values=values)
        return values


def confirm(holds: Any, what: str) -> None:
    """Stop a replay unless `what` holds of a stored ending."""
    if not np.all(holds):
        raise NumericalError(f"it cannot be confirmed that {what}")


def first_of_lowest(losses: Array, tie: float) -> int:
    """The first place within `tie` of the lowest loss, so that rounding does not choose."""
    return int(np.argmax(losses <= np.min(losses) + tie))
