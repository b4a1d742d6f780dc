"""A lifetime `elimination_basis`: unpaid days that add up over claims, and are served once."""

from dataclasses import replace

import numpy as np

from sojourn.contracts.compiler import Draft
from sojourn.contracts.contract import Contract
from sojourn.contracts.facts import Facts, drawn
from sojourn.contracts.term import Doubts, Term
from sojourn.core.arrays import Array, Mask
from sojourn.core.valuation.legs import Leg
from sojourn.core.valuation.terms import ClaimTerms
from sojourn.parameters.types.product import DAYS_A_YEAR, CashFlow

_A_DAY = 1 / DAYS_A_YEAR
_JUST_SERVED = 2 / 12  # in years: sooner after it, a claim cannot be read between two steps


def _all_terms(contract: Contract) -> list[ClaimTerms]:
    """Several benefits share the days that a policy has served."""
    every = (leg.claim_terms for leg in contract.legs)
    return [terms for terms in every if terms and terms.lifetime_elimination]


def _longest(contract: Contract) -> float:
    return max(terms.lifetime_elimination for terms in _all_terms(contract))


def _serving(facts: Facts, contract: Contract) -> Array:
    """The years that a present claim has counted."""
    begun = facts.time - facts.duration
    counted = [terms.states[facts.state] & terms.covers(begun) for terms in _all_terms(contract)]
    return np.asarray(facts.duration * np.any(counted, axis=0))


class LifetimeElimination(Term):
    field = "elimination_basis"

    @classmethod
    def applies(cls, flow: CashFlow) -> bool:
        return flow.elimination_basis == "lifetime" and flow.elimination_days > 0

    def shaped(self, leg: Leg, draft: Draft) -> Leg:
        terms = leg.claim_terms
        assert terms is not None
        once = replace(terms, elimination=0, lifetime_elimination=terms.elimination)
        return replace(leg, claim_terms=once)

    def settled(self, facts: Facts, contract: Contract) -> Facts:
        """Without the days, none was served before, unless an earlier claim was paid."""
        unserved = replace(facts, served=0 * facts.time)
        paid_before = facts.pool_used > drawn(unserved, contract) + _A_DAY
        given = np.maximum(facts.days_served / DAYS_A_YEAR - _serving(facts, contract), 0)
        assumed = paid_before * _longest(contract)
        return replace(facts, served=np.where(np.isnan(given), assumed, given))

    def doubts(self, given: Facts, facts: Facts, contract: Contract) -> Doubts:
        serving, longest = _serving(facts, contract), _longest(contract)
        if ((facts.pool_used > _A_DAY) & (facts.served + serving < longest - _A_DAY)).any():
            yield (
                "elimination_contradicted",
                "pool_used_years says that a claim has been paid, and elimination_served_days that "
                "the lifetime elimination is not yet served; both are taken as given",
            )
        if (np.isnan(given.days_served) & (facts.time > 0) & (serving < longest)).any():
            yield (
                "elimination_served_assumed",
                "earlier claims are taken to have served none of the lifetime elimination, or all "
                "of it if they drew on the pool: give elimination_served_days",
            )

    def alone(self, facts: Facts, contract: Contract, timed: Mask) -> Mask | bool:
        left = _longest(contract) - facts.served
        unserved = (left > _A_DAY) & (left > _serving(facts, contract) - _JUST_SERVED)
        return np.asarray(unserved & timed[facts.state])
