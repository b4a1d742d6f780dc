"""The base scenario's premium, for the scenarios that keep it."""

from collections.abc import Callable

import numpy as np

from sojourn.calculations.insurance.policy.doubts import warn_of_solving_in_force
from sojourn.calculations.insurance.policy.lives import Lives
from sojourn.calculations.insurance.solving.premiums import yearly_premium
from sojourn.core.arrays import Array, Mask


class HeldPremium:
    """Serves one run, whose base scenario comes first."""

    def __init__(self) -> None:
        self._base = np.nan

    def or_solved(self, lives: Lives, solve: Callable[[Mask], Array]) -> Array:
        """`[case]`: the premium that has no amount. `solve` is told which cases need their own."""
        held = np.array([c.request.premium_basis == "base" and c.index > 0 for c in lives.cases])
        premium = solve(~held)
        if lives.cases[0].index == 0:
            self._base = yearly_premium(lives.contract, premium)[0]
        if lives.contract.product.unknown is None:
            return np.zeros(len(held))
        warn_of_solving_in_force(lives, ~held)
        return np.where(held, self._base, premium)
