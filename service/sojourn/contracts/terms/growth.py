"""`growth` and `factors`: an amount that is not today what it was at issue."""

import numpy as np

from sojourn.contracts.contract import Contract
from sojourn.contracts.facts import Facts
from sojourn.contracts.term import Doubts, Term
from sojourn.core.arrays import Mask
from sojourn.parameters.types.product import CashFlow


class Growing(Term):
    field = "growth"

    @classmethod
    def applies(cls, flow: CashFlow) -> bool:
        return bool(flow.growth or flow.factors) and flow.premiums_returned is None

    def doubts(self, given: Facts, facts: Facts, contract: Contract) -> Doubts:
        if not (facts.time.any() or facts.duration.any()):
            return
        leg, name = contract.legs_of(self.place)[0], self.flow.name
        grown = leg.size.grown(facts.holding)
        if facts.amounts_at is None and leg.amount:
            first = leg.size.grown(facts.holding._replace(time=0 * grown, duration=0 * grown))
            if (grown != first).any():
                yield (
                    "amounts_at_assumed",
                    f"{name!r} is taken at its first year's amount, and grown from issue. An "
                    "extract has today's: set amounts_at to 'valuation', or else to 'issue'",
                )
        elif facts.amounts_at == "valuation" and self.flow.factors:
            factors = np.take(self.flow.factors, facts.time.astype(np.intp), mode="clip")
            is_scale = self.flow.kind == "expense" or self.flow.on_lapse
            if (factors == 0).any() or (is_scale and (factors != 1).any()):
                yield (
                    "amounts_at_assumed",
                    f"{name!r} is taken as this year's amount, with later years' in proportion to "
                    "their factors; where this year's factor is 0, as the amount at a factor of 1",
                )

    def alone(self, facts: Facts, contract: Contract, timed: Mask) -> Mask | bool:
        growth = contract.legs_of(self.place)[0].growth
        return growth.from_claim and timed[facts.state]
