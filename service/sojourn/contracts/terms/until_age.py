"""`until_age`: a cash flow that stops at an attained age, after a term of each life's own."""

from dataclasses import replace

import numpy as np

from sojourn.contracts.compiler import Draft
from sojourn.contracts.contract import Contract
from sojourn.contracts.facts import Facts
from sojourn.contracts.term import Doubts, Term
from sojourn.core.arrays import Mask
from sojourn.core.tolerances import NEAR_AGE
from sojourn.core.valuation.legs import Leg, LumpSum, Rider

_NEAR_THE_END = 2 / 12  # in years: nearer, a value cannot be read between two steps


class UntilAge(Term):
    field = "until_age"
    by_issue_age = True

    @property
    def _age(self) -> float:
        assert self.flow.until_age is not None
        return self.flow.until_age

    def end(self, issue_age: float) -> float:
        return max(self._age - issue_age, 0)

    def shaped(self, leg: Leg, draft: Draft) -> Leg:
        return replace(leg, end_age=self._age)

    def doubts(self, given: Facts, facts: Facts, contract: Contract) -> Doubts:
        if (self._age <= facts.age - facts.time + self.flow.deferred_years).any():
            yield (
                "term_unused",
                f"{self.flow.name!r} never starts for a life who is {self._age:g} or older by then "
                "(until_age)",
            )

    def alone(self, facts: Facts, contract: Contract, timed: Mask) -> Mask | bool:
        """Lives of several issue ages share a sweep if the age does no more than stop payments."""
        if facts.are_issued_as(contract):
            return False
        own = contract.legs_of(self.place)[0]
        settled_late = isinstance(own, LumpSum) and own.dates.timing == "arrears"
        others_depend = any(
            isinstance(leg, Rider) or leg.reads or (leg.pool and leg.pool.ends_policy)
            for leg in contract.legs
        )
        stops_lapses = self.flow.kind == "premium" and contract.lapses_until < np.inf
        off_months = abs(12 * self._age - round(12 * self._age)) > NEAR_AGE
        if settled_late or others_depend or stops_lapses or off_months or self.flow.run_off:
            return True
        if own.is_event and own.on_dates and own.is_apart:
            return True
        waits = [leg.first_payment(0) - leg.dates.start for leg in contract.legs if leg.claim_terms]
        left = self._age - facts.age
        reach = _NEAR_THE_END + max(waits, default=0) * timed[facts.state]
        return np.asarray((left > -_NEAR_THE_END) & (left < reach))
