"""`restoration_days`: a pool that is full again after long enough out of claim."""

from dataclasses import replace

import numpy as np

from sojourn.contracts.compiler import Draft
from sojourn.contracts.contract import Contract
from sojourn.contracts.facts import Facts
from sojourn.contracts.term import Doubts, Term
from sojourn.contracts.terms.lifetime_years import with_pool
from sojourn.core.arrays import Mask
from sojourn.core.valuation.course import Status
from sojourn.core.valuation.legs import Leg
from sojourn.parameters.types.product import DAYS_A_YEAR


class Restoration(Term):
    field = "restoration_days"
    stage = 1

    @property
    def _years(self) -> float:
        return (self.flow.restoration_days or 0) / DAYS_A_YEAR

    def _resting(self, facts: Facts, contract: Contract) -> Mask:
        return np.asarray(~contract.legs_of(self.place)[0].paying_states[facts.state])

    def shaped(self, leg: Leg, draft: Draft) -> Leg:
        assert leg.pool is not None
        return with_pool(leg, replace(leg.pool, restoration=self._years))

    def month_parts(self, contract: Contract, status: Status, by_pace: float) -> float:
        """A claim that ends and starts again within a step misses its refill."""
        return 2 if self._years < 1 / 12 else 0

    def doubts(self, given: Facts, facts: Facts, contract: Contract) -> Doubts:
        unknown = np.isnan(given.duration) & (facts.pool_used > 0)
        if (unknown & self._resting(facts, contract)).any():
            yield "duration_assumed", "with no duration, the last claim is taken as just ended"

    def aged(self, before: Facts, later: Facts, contract: Contract) -> Facts:
        restored = self._resting(later, contract) & (later.duration >= self._years)
        return replace(later, pool_used=later.pool_used * ~restored)
