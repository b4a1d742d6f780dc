"""What a policy holds in money, and how that sizes the legs of its contract."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from sojourn.core.arrays import Array, Indices
from sojourn.core.valuation.terms import Growth


class Holding(NamedTuple):
    """Each `[policy]`, as it was stated."""

    units: Array
    premium: Array
    """The one that has no amount in the product."""
    premiums_paid: Array
    """NaN where it is not given, and so is as scheduled."""
    claims_paid: Array
    time: Array
    """When these were stated, in years since issue; and in what state, held for how long."""
    state: Indices
    duration: Array
    todays: bool
    """Whether amounts are those of that time, or of the first policy year."""

    def where(self, keep: Any) -> "Holding":
        return Holding._make([*(picked(column, keep) for column in self[:-1]), self.todays])

    def paying(self, premium: Array) -> "Holding":
        """With each of these premiums in place of its own."""
        if premium.shape == self.time.shape:
            return self._replace(premium=premium)
        columns = np.broadcast_arrays(*self._replace(premium=premium)[:-1])
        return Holding._make([*columns, self.todays])


def picked(column: Any, keep: Any) -> Any:
    """`column[keep]`. A column that a file lacks is one value, spread, and stays so."""
    if column.strides != (0,) or not len(column):
        return column[keep]
    return np.broadcast_to(column[0], len(np.empty(len(column), bool)[keep]))


@dataclass(frozen=True)
class Size:
    """What multiplies a leg's amount, in a policy."""

    per: Literal["unit", "premium", "policy", "premiums_paid"] = "unit"
    growth: Growth = field(default_factory=Growth)
    """The cash flow's, by which today's amount is above the first year's."""
    claim: tuple[bool, ...] = ()
    """By state: where growth from a claim's start has acted."""
    frozen: bool = False
    """Whether the leg itself grows no more, and so starts from today's amount."""

    def grown(self, held: Holding) -> Array:
        """Today's amount over the first year's. A factor of 0 says nothing of later years'."""
        factor = self.growth.at(held.time)
        if self.growth.factors:
            factor = np.where(factor > 0, factor, Growth(*self.growth.rising).at(held.time))
        if self.growth.from_claim:
            in_claim = np.take(self.claim, held.state)
            factor = factor * self.growth.in_claim(held.duration * in_claim)
        return np.where(factor > 0, factor, 1)

    def of(self, held: Holding) -> Array:
        """`[policy]`"""
        if self.per == "premiums_paid":
            return np.nan_to_num(held.premiums_paid)
        base = {"unit": held.units, "premium": held.premium}.get(self.per, np.ones(held.time.shape))
        if held.todays == self.frozen or self.growth == _LEVEL:
            return base
        return np.asarray(base * self.grown(held) if self.frozen else base / self.grown(held))


_LEVEL = Growth()
