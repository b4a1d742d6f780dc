"""`at_term`: a lump sum at the cash flow's term, to a policy that is then in its states."""

from dataclasses import dataclass

import numpy as np

from sojourn.contracts.compiler import Draft
from sojourn.contracts.contract import Contract
from sojourn.contracts.facts import Facts
from sojourn.contracts.term import Term
from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.tolerances import NEAR_AGE
from sojourn.core.valuation.legs import Annuity, Event, Leg
from sojourn.core.valuation.path_payments import Life
from sojourn.core.valuation.terms import SAME_DATE, Dates
from sojourn.errors import InvalidRequestError


class _OnlyTheLast(Dates):
    def due(self, times: Array) -> Mask:
        return np.asarray(np.abs(times - self.end) < SAME_DATE)

    def every(self, end: float) -> Array:
        return np.array([self.end] if self.end <= end + SAME_DATE else [])


@dataclass(frozen=True, eq=False, kw_only=True)
class Maturity(Event, Annuity):
    """It is an annuity in arrears that has one date, and so comes before a lapse on that day."""

    @property
    def last_node(self) -> float:
        return self.dates.end

    @property
    def is_apart(self) -> bool:
        return True

    def accrual(self, moves: Array) -> Array:
        return np.zeros(moves.shape[:-1])

    def events(self, life: Life) -> tuple[Indices, Array]:
        path, state, start, end, _ = life.paths.in_force
        moment = self.dates.end - SAME_DATE
        paid = path[self.paying_states[state] & (start < moment) & (moment < end)]
        return paid, np.full(len(paid), self.dates.end)


class AtTerm(Term):
    field = "at_term"
    stage = 1
    is_lump_sum = True

    def shaped(self, leg: Leg, draft: Draft) -> Leg:
        is_too_late = (self.flow.term or 0) > (draft.product.term or np.inf)
        if leg.dates.end == np.inf or is_too_late:
            detail = "needs a term: its own, which is not after the product's, or the product's"
            raise InvalidRequestError(detail, self.pointer("at_term"))
        return leg.as_a(Maturity, dates=_OnlyTheLast("arrears", 1, 0, leg.dates.end))

    def alone(self, facts: Facts, contract: Contract, timed: Mask) -> Mask | bool:
        """A sweep's nodes are whole months."""
        months = 12 * contract.legs_of(self.place)[0].dates.end
        return abs(months - round(months)) > NEAR_AGE
