"""`lifetime_years`, `ends_policy` and `reduced_by`: a pool for all claims, and what hangs on it."""

from dataclasses import replace

import numpy as np

from sojourn.contracts.compiler import Draft
from sojourn.contracts.contract import Contract
from sojourn.contracts.facts import Facts
from sojourn.contracts.term import Doubts, Term
from sojourn.core.arrays import INSTANT, Mask
from sojourn.core.valuation.course import Status
from sojourn.core.valuation.legs import Annuity, Leg
from sojourn.core.valuation.terms import Pool

_FEWEST_STEPS = 18  # in what is left of it
_MOST_MONTH_PARTS = 4
_BLURRED = 1.5 / 12  # in years: a little over the longest step
_FULL_CLAIMS = np.arange(1, 4)  # few lives have more


def with_pool(leg: Leg, pool: Pool) -> Annuity:
    assert isinstance(leg, Annuity)
    return replace(leg, claim_terms=replace(leg.claim, pool=pool))


class LifetimePool(Term):
    field = "lifetime_years"

    def shaped(self, leg: Leg, draft: Draft) -> Leg:
        # The pool drains by what is claimed, and grows with the amount, so it is counted in years.
        assert isinstance(leg, Annuity) and self.flow.lifetime_years
        return with_pool(leg, Pool(self.flow.lifetime_years, leg.per_year))

    def month_parts(self, contract: Contract, status: Status, by_pace: float) -> float:
        leg = contract.legs_of(self.place)[0]
        if leg.instalment or not leg.pool:
            return 0
        left = float(leg.pool.left(status.pool_used))
        years = (left if left > INSTANT else leg.pool.years) / leg.pool.drains.max()
        return float(min(_FEWEST_STEPS / 12 / years, _MOST_MONTH_PARTS))


class EndsPolicy(Term):
    field = "ends_policy"
    stage = 1
    effort = 3

    def shaped(self, leg: Leg, draft: Draft) -> Leg:
        assert leg.pool is not None
        return with_pool(leg, replace(leg.pool, ends_policy=True))

    def require_followable(self, contract: Contract) -> None:
        own = contract.legs_of(self.place)[0]
        if own.pool and own.pool.refills:
            self.cannot_follow("restoration_days is combined with ends_policy", "restoration_days")
        for place, flow in enumerate(contract.product.cash_flows):
            claims = flow.in_states and contract.legs_of(place)[0].claim_terms
            if flow is not self.flow and (claims or flow.waived_by not in (None, self.flow.name)):
                replace(self, place=place).cannot_follow(
                    f"the pool of {self.flow.name!r} ends the policy (ends_policy), and another "
                    "cash flow has claim terms, or is waived by another benefit"
                )

    def doubts(self, given: Facts, facts: Facts, contract: Contract) -> Doubts:
        """Every claim that lasts its benefit period draws just the same, and so they all end the
        policy or none does. A lattice tells which only if the pool is one claim of whole steps."""
        leg = contract.legs_of(self.place)[0]
        if leg.instalment or not (leg.pool and self.flow.benefit_years):
            return
        lasting = leg.pool.years / leg.pool.drains[leg.pool.drains > 0]
        gaps = np.abs(np.subtract.outer(lasting, self.flow.benefit_years * _FULL_CLAIMS))
        on_edge = gaps < _BLURRED
        months = 12 * self.flow.benefit_years
        if abs(months - round(months)) < INSTANT and not leg.dates.start:
            on_edge[:, 0] &= gaps[:, 0] > INSTANT
        if on_edge.any():
            yield (
                "pool_on_edge",
                f"the pool of {self.flow.name!r} runs out within weeks of the end of a benefit "
                "period, so a few days decide whether the policy ends. Only a simulation follows "
                "that; a valuation's other cash flows may be out by 10% or more",
            )

    def alone(self, facts: Facts, contract: Contract, timed: Mask) -> Mask | bool:
        """A sweep reads a waiver on both sides of a payment from the pool, and between those the
        policy's end jumps by a period."""
        in_large_steps = self.flow.timing != "continuous" and self.flow.frequency < 12
        waived = any(flow.waived_by for flow in contract.product.cash_flows)
        return in_large_steps and waived and timed[facts.state] | (facts.pool_used > 0)


class ReducedBy(Term):
    field = "reduced_by"
    stage = 1

    def legs(self, legs: list[Leg], draft: Draft) -> list[Leg]:
        assert self.flow.reduced_by is not None
        return [replace(leg, reads=draft.annuity(self.flow.reduced_by)) for leg in legs]
