"""`dates_from: "claim"`: payment dates that count from the end of each claim's elimination.

Claims begin all through a step, so their dates fall between the nodes. Each payment is read off the
straight line between those who are in claim at the nodes on either side. A payment in the very step
in which its claim began has no node before it, and the line through the next two is carried back.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sojourn.contracts.compiler import Draft
from sojourn.contracts.contract import Contract
from sojourn.contracts.facts import Facts
from sojourn.contracts.term import Term
from sojourn.core.arrays import Array, Mask
from sojourn.core.valuation.clocks import LONG_AGO, Clocks
from sojourn.core.valuation.course import Status
from sojourn.core.valuation.legs import Annuity, Leg, OwnShares
from sojourn.core.valuation.path_payments import Stretches
from sojourn.core.valuation.terms import SAME_DATE, Dates
from sojourn.parameters.types.product import CashFlow

_AN_INSTANT = 1e-6  # in years: a simulation pays each instalment evenly over this
_STEPS_FOR_A_POOL = 3  # between two dates, so that one payment has left the pool before the next
_PARTS_FOR_ONE_PAYMENT = 5  # of a month, if that is the whole pool
_AFTER_THE_LAST = 2 / 12  # in years: the last payment is read from the nodes that follow it
_FINER = 2  # than the rates alone need


class _Due(NamedTuple):
    """Each `[node, slot]`, for one step."""

    made: Array
    """1 if a payment falls in the step."""
    size: Array
    """That, with the claim's own growth."""
    date: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class ClaimDated(Annuity):
    """To the grid its `dates` are continuous, since no date is every claim's."""

    schedule: Dates
    """Its timing and frequency."""

    @property
    def instalment(self) -> float:
        return 1 / self.schedule.frequency

    @property
    def claim_memory(self) -> float:
        return self.longest_paid + _AFTER_THE_LAST

    def _first_number(self, since: Array) -> Array:
        """Of the first payment that belongs to a time at least so long after the elimination."""
        side = self.schedule.covered_moment(np.zeros(1))
        first = self.schedule.timing == "arrears"
        return np.maximum(np.ceil((since - side) * self.schedule.frequency), first)

    def _due(self, began: Array, first: Array, last: Array) -> _Due:
        opens, closes = self.claim.paid_window(began)
        date = opens + self._first_number(first - opens) * self.instalment
        moment = self.schedule.covered_moment(date)
        first, last = self.dates.running(first, np.minimum(last, closes))
        made = 1.0 * ((first < moment) & (moment < last))
        lasted = (moment - began) * (began > LONG_AGO)  # whose growth would overflow
        return _Due(made, made * self.growth.in_claim(lasted), date)

    def own_shares(self, clocks: Clocks) -> OwnShares:
        began, nodes = (clocks.earliest + clocks.latest) / 2, clocks.nodes
        # Steps before the first node and after the last are empty.
        earlier, before, now, after = (
            np.pad(nodes, 2, "edge")[shift : shift + len(nodes), None] for shift in range(4)
        )
        coming, last, prior = (
            self._due(began, *ends) for ends in ((now, after), (before, now), (earlier, before))
        )
        width, last_width = (np.maximum(own, SAME_DATE) for own in (after - now, now - before))
        is_new, was_new = began > before + SAME_DATE, began > earlier + SAME_DATE
        up_to = last.size * np.where(is_new, 1, (last.date - before) / last_width)
        up_to -= prior.size * was_new * (before - prior.date) / last_width
        onward = coming.size * (after - coming.date) / width
        onward += last.size * is_new * (now - last.date) / width * (after > now)
        drained = np.stack([last.made * ~is_new + prior.made * was_new, 0 * onward])
        whole = np.stack([last.size * ~is_new + prior.size * was_new, 0 * onward])
        # Too few claims last until their clock settles for their dates to matter.
        settled = (clocks.latest == LONG_AGO) & (self.claim.benefit_years == np.inf)
        halves = np.stack([self.dates.running(*own) for own in ((before, now), (now, after))])
        evenly = np.maximum(halves[:, 1] - halves[:, 0], 0) / 2 / self.instalment * settled
        grown = self.growth.in_claim(clocks.cohort_edges[-1:])
        is_dated = clocks.latest > LONG_AGO
        return OwnShares(
            paid=np.stack([up_to, onward]) * is_dated + evenly * grown,
            drained=drained * is_dated + evenly,
            whole=whole * is_dated + evenly * grown,
            pending=np.stack([last.size * is_new, coming.size]) * is_dated,
        )

    def as_paid(self, stretches: Stretches) -> Stretches:
        opens = self.claim.paid_window(stretches.begun)[0]
        first, beyond = (self._first_number(own - opens) for own in stretches[1:3])
        own, number = stretches.repeated(first, beyond - 1)
        date = self.claim.paid_window(own.begun)[0] + number * self.instalment
        grown = self.growth.in_claim(self.schedule.covered_moment(date) - own.begun)
        date = date - _AN_INSTANT * (self.schedule.timing == "arrears")
        rate = self.instalment / _AN_INSTANT
        amounts, drains = own.amounts * rate * grown, own.drains * rate
        return own._replace(opens=date, closes=date + _AN_INSTANT, amounts=amounts, drains=drains)


def dated_from_claim(leg: Annuity, schedule: Dates) -> ClaimDated:
    dates = replace(leg.dates, timing="continuous", frequency=1)
    return leg.as_a(ClaimDated, dates=dates, schedule=schedule, claim_terms=leg.claim)


class DatesFromClaim(Term):
    field = "dates_from"
    stage = 2

    @classmethod
    def applies(cls, flow: CashFlow) -> bool:
        return flow.dates_from == "claim"

    def shaped(self, leg: Leg, draft: Draft) -> Leg:
        assert isinstance(leg, Annuity)
        return dated_from_claim(leg, leg.dates)

    def require_followable(self, contract: Contract) -> None:
        if self.flow.ends_policy:
            self.cannot_follow("dates_from 'claim' is combined with ends_policy", "dates_from")

    def month_parts(self, contract: Contract, status: Status, by_pace: float) -> float:
        """A payment leaves the pool at the next node, and so misses those who recover before it.
        That error is in proportion to the step, and to the payment's share of the pool."""
        if not (self.flow.lifetime_years or self.flow.paid_up):
            return _FINER * by_pace
        payments = max((self.flow.lifetime_years or np.inf) * self.flow.frequency, 1)
        between_dates = _STEPS_FOR_A_POOL * self.flow.frequency / 12
        return max(_FINER * max(by_pace, 1), between_dates, _PARTS_FOR_ONE_PAYMENT / payments)

    def alone(self, facts: Facts, contract: Contract, timed: Mask) -> Mask | bool:
        return np.asarray(timed[facts.state])
