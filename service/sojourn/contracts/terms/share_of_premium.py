"""`share_of_premium`: commission and the like, paid with each premium that is collected."""

from dataclasses import replace

from sojourn.contracts.compiler import Draft
from sojourn.contracts.term import Term
from sojourn.core.valuation.legs import Leg


class ShareOfPremium(Term):
    field = "share_of_premium"

    def legs(self, legs: list[Leg], draft: Draft) -> list[Leg]:
        """The premiums' own, between its deferral and its term."""
        (own,) = legs
        shares = []
        for flow in (flow for flow in draft.product.cash_flows if flow.kind == "premium"):
            premium = draft.annuity(flow.name)
            start = max(premium.dates.start, self.flow.deferred_years)
            share = replace(
                premium,
                dates=replace(
                    premium.dates, start=start, end=min(premium.dates.end, own.dates.end)
                ),
                amount=premium.amount * (self.flow.share_of_premium or 0),
                end_age=min(premium.end_age, own.end_age),
            )
            shares += draft.legs_of(flow, share)
        return shares
