"""A product as the core sees it: legs, and their weights in each cash flow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.valuation.legs import Annuity, Leg, PaidUp
from sojourn.core.valuation.terms import Pool
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.schedule import States
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.types.product import DAYS_A_YEAR, Product

_A_DAY = 1 / DAYS_A_YEAR


@dataclass(frozen=True)
class Contract:
    product: Product
    legs: Sequence[Leg]
    fixed: Array
    """`[leg, cash flow]`: the weight of each leg in each cash flow."""
    per_premium: Array
    """The further weight for each unit of the premium that is solved for."""
    claim_states: Mask
    """`[living]`: where a benefit is paid, leaving aside a plain one that is paid in every
    state."""
    lapsing: Mask
    """`[living]`"""

    @property
    def names(self) -> list[str]:
        return [flow.name for flow in self.product.cash_flows]

    def of_kind(self, kind: str) -> Array:
        return np.array([flow.kind == kind for flow in self.product.cash_flows], dtype=float)

    @property
    def outgo(self) -> Array:
        """`[cash flow]`: 1 for what the insurer pays, and -1 for what it receives."""
        return 1 - 2 * self.of_kind("premium")

    @property
    def pools(self) -> list[Pool]:
        return [leg.pool for leg in self.legs if leg.pool]

    @property
    def last_payment(self) -> float:
        """The years from issue after which nothing at all is paid."""
        ends = [self.product.term or np.inf]
        for leg in self.legs:
            if leg.last_onset < leg.dates.end:
                ends.append(min(np.ceil(leg.last_onset + leg.longest_paid), leg.dates.end))
        return float(max(ends))

    @property
    def paid_up(self) -> list[PaidUp]:
        return [leg for leg in self.legs if isinstance(leg, PaidUp)]

    @property
    def lifetime_elimination(self) -> float:
        """The longest, in years."""
        terms = [leg.claim_terms for leg in self.legs if leg.claim_terms]
        return max((own.lifetime_elimination for own in terms), default=0)

    def drawn(self, state: Indices, time: Array, duration: Array, served: Array) -> Array:
        """What each claim alone has taken from a pool."""
        pooled = [leg for leg in self.legs if isinstance(leg, Annuity) and leg.pool]
        drawn = [leg.drawn(state, time, duration, served) for leg in pooled]
        return np.asarray(np.max([np.zeros(time.shape), *drawn], axis=0))

    def served_before(
        self, state: Indices, time: Array, duration: Array, days: Array, pool_used: Array
    ) -> Array:
        """The years of lifetime elimination that were served before any present claim, from all
        the `days` served. Where those are NaN, it is none, unless an earlier claim was paid."""
        paid_before = pool_used > self.drawn(state, time, duration, 0 * time) + _A_DAY
        given = np.maximum(days / DAYS_A_YEAR - self.time_serving(state, time, duration), 0)
        served = np.where(np.isnan(days), paid_before * self.lifetime_elimination, given)
        return np.asarray(served * (self.lifetime_elimination > 0))

    def paid_unserved(
        self, state: Indices, time: Array, duration: Array, served: Array, pool_used: Array
    ) -> Mask:
        """Whether the pool has been drawn on, though the lifetime elimination is not yet over."""
        in_all = served + self.time_serving(state, time, duration)
        return np.asarray((pool_used > _A_DAY) & (in_all < self.lifetime_elimination - _A_DAY))

    def time_serving(self, state: Indices, time: Array, duration: Array) -> Array:
        """The years that a present claim has counted towards a lifetime elimination."""
        serving = np.zeros(time.shape, dtype=bool)
        for terms in (leg.claim_terms for leg in self.legs):
            if terms and terms.lifetime_elimination:
                serving |= terms.states[state] & terms.covers(time - duration)
        return np.asarray(duration * serving)

    def weights(self, premium: Array) -> Array:
        """`[batch, leg, cash flow]`, given the premium `[batch]` that was solved for."""
        return self.fixed + premium[:, None, None] * self.per_premium


def living_states(names: Sequence[str], states: States, pointer: str) -> Mask:
    for index, name in enumerate(names):
        if name not in states.living_names:
            raise InvalidRequestError(
                f"{name!r} is not one of the living states {listing(states.living_names)}",
                f"{pointer}/{index}",
            )
    return np.array([name in names for name in states.living_names])
