"""`growth`, `growth_from` and `factors`: an amount that is not today what it was at issue."""

from dataclasses import replace

import numpy as np

from sojourn.contracts.compiler import Draft
from sojourn.contracts.contract import Contract
from sojourn.contracts.facts import Facts
from sojourn.contracts.term import Doubts, Term
from sojourn.core.arrays import Array, Mask, ratio
from sojourn.core.valuation.clocks import LONG_AGO, Clocks
from sojourn.core.valuation.legs import Leg
from sojourn.core.valuation.path_payments import Stretches
from sojourn.core.valuation.terms import Growth
from sojourn.parameters.types.product import CashFlow


class GrowthInClaim(Growth):
    """On each claim's own anniversaries."""

    def by_slot(self, clocks: Clocks, leg: Leg) -> Array | float:
        if leg.instalment and not leg.on_dates:  # its own shares have grown already
            return 1.0
        durations = clocks.nodes[:, None] - (clocks.earliest + clocks.latest) / 2
        durations[clocks.latest == LONG_AGO] = clocks.cohort_edges[-1]
        if leg.on_dates:
            return self.in_claim(leg.dates.covered_moment(durations))[None]
        # A known start may pass an anniversary within a half step. A cohort never spans one.
        halves = np.diff(clocks.nodes, prepend=-np.inf, append=np.inf).clip(max=clocks.step) / 2
        widths = np.stack([halves[:-1], halves[1:]])[..., None] * clocks.known
        last = durations + widths * np.array([0, 1])[:, None, None]
        since = ratio(np.minimum(last % 1, widths), widths, 1)
        return np.asarray(since * self.in_claim(last) + (1 - since) * self.in_claim(last - widths))

    def on_paths(self, stretches: Stretches) -> Stretches:
        """Each is cut at its claim's anniversaries."""
        years = np.floor(np.array([stretches.opens, stretches.closes]) - stretches.begun)
        own, year = stretches.repeated(*years)
        opens, closes = np.clip([own.opens, own.closes], own.begun + year, own.begun + year + 1)
        return own._replace(opens=opens, closes=closes, amounts=own.amounts * self.in_claim(year))


class Growing(Term):
    field = "growth"

    @classmethod
    def applies(cls, flow: CashFlow) -> bool:
        return bool(flow.growth or flow.factors) and flow.premiums_returned is None

    def shaped(self, leg: Leg, draft: Draft) -> Leg:
        in_claim = leg.growth.from_claim
        return replace(leg, growth=GrowthInClaim(**vars(leg.growth))) if in_claim else leg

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
