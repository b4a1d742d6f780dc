"""`waived_by`: a premium that is not collected in a covered claim, once elimination is over."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sojourn.contracts.compiler import Draft
from sojourn.contracts.contract import Contract
from sojourn.contracts.term import Term
from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.valuation.course import Status
from sojourn.core.valuation.legs import Annuity, Leg
from sojourn.core.valuation.path_payments import Life, Stays
from sojourn.core.valuation.path_values import PathValues
from sojourn.core.valuation.terms import Dates
from sojourn.errors import InvalidRequestError

_ALWAYS = Dates("continuous", 1, 0, np.inf)
_ROUNDING = 1e-10  # of what falls due

_SoFar = Callable[[Stays, Indices, Array], Array]


@dataclass(frozen=True, eq=False, kw_only=True)
class Waiver(Annuity):
    """The part of a premium that is not collected. Its amount is negative."""

    premium: Annuity
    claim_states: Mask

    def simulated(self, paths: PathValues, life: Life) -> Array:
        return paths.of_stays(life, self) + self._by_partner(
            paths, life, Stays.value_by, paths.ended
        )

    def waived_by(self, paths: PathValues, life: Life, until: Array) -> Array:
        """`[path]`: not discounted."""
        own = Stays(life, self).paid_by(np.arange(len(until)), until)
        return own + self._by_partner(paths, life, Stays.paid_by, until)

    def _by_partner(self, paths: PathValues, life: Life, so_far: _SoFar, until: Array) -> Array:
        """`[path]`: of a life's premium, what only the other life's claims waive."""
        total = np.zeros(len(until))
        for partner in (own for own in paths.lives if paths.joint_waiver and own is not life):
            theirs = partner.legs[life.legs.index(self)]
            assert isinstance(theirs, Waiver)
            in_claim = theirs.claim_states * 1.0
            waiving = Annuity(per_year=in_claim, dates=_ALWAYS, claim_terms=theirs.claim_terms)
            path, opens, closes, *_ = Stays(partner, waiving).stretches
            first, last = np.minimum([opens, closes], until[path])
            for sign, own in ((1, Stays(life, self.premium)), (-1, Stays(life, self))):
                parts = so_far(own, path, last) - so_far(own, path, first)
                total += sign * np.bincount(path, parts, len(total))
        return total

    def is_for_life(self, leads_to: Mask, status: Status, time: float) -> bool:
        """Whether a policy is in a covered claim, past its elimination, that only death ends."""
        terms = self.claim_terms
        if terms is None or (leads_to[status.state] & ~self.claim_states).any():
            return False
        served = status.duration >= terms.elimination + terms.elimination_left(status.served)
        return bool(served and terms.covers(np.array(time - status.duration)))


class WaivedBy(Term):
    field = "waived_by"

    def legs(self, legs: list[Leg], draft: Draft) -> list[Leg]:
        (premium,) = legs
        assert isinstance(premium, Annuity) and self.flow.waived_by
        claim = draft.annuity(self.flow.waived_by).claim
        in_claim = premium.per_year * claim.states
        if not in_claim.any():
            raise InvalidRequestError(
                "the premium is not due in that benefit's states, so there is nothing to waive: "
                "add them to in_states, or leave out waived_by to stop it as soon as a claim "
                "begins",
                self.pointer("waived_by"),
            )
        terms = replace(claim, benefit_years=np.inf, pool=None)
        waiver = premium.as_a(
            Waiver,
            per_year=in_claim,
            amount=-premium.amount,
            claim_terms=terms if terms.needs_clock or not terms.covers_all else None,
            premium=premium,
            claim_states=claim.states,
        )
        return [premium, waiver]

    def worthless(self, contract: Contract, status: Status, time: float, values: Array) -> Mask:
        """Where all that falls due is waived, the difference would be the error of the method, and
        a loss ratio would divide by it."""
        found = np.zeros(values.shape, dtype=bool)
        for place, leg in enumerate(contract.legs):
            if isinstance(leg, Waiver):
                due = contract.legs.index(leg.premium)
                equal = np.abs(values[:, due] - values[:, place]) < _ROUNDING * values[:, due]
                found[:, due] = found[:, place] = equal | leg.is_for_life(
                    contract.leads_to, status, time
                )
        return found
