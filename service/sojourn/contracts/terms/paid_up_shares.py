"""`paid_up.shares`: a policy that lapses keeps a share of its benefit, by the year of the lapse."""

from dataclasses import dataclass

import numpy as np

from sojourn.contracts.compiler import Draft
from sojourn.contracts.term import Term
from sojourn.contracts.terms.paid_up import PaidUpBenefit
from sojourn.core.arrays import INSTANT, Array
from sojourn.core.valuation.holdings import Holding
from sojourn.core.valuation.legs import Leg
from sojourn.parameters.types.product import CashFlow


@dataclass(frozen=True, eq=False, kw_only=True)
class ReducedBenefit(PaidUpBenefit):
    """It is paid for as long as the whole benefit would have been, whatever the premiums."""

    shares: list[float]

    @property
    def is_linear(self) -> bool:
        return True

    def pools(self, holding: Holding, due: Array, size: Array) -> Array:
        return np.full((len(size), 1), np.inf)

    def share(self, times: Array) -> Array:
        return np.take(self.shares, (times + INSTANT).astype(np.intp), mode="clip")


class ReducedPaidUp(Term):
    field = "paid_up"
    stage = 3

    @classmethod
    def applies(cls, flow: CashFlow) -> bool:
        return bool(flow.paid_up and flow.paid_up.shares)

    def legs(self, legs: list[Leg], draft: Draft) -> list[Leg]:
        assert self.flow.paid_up is not None
        return [*legs[:-1], legs[-1].as_a(ReducedBenefit, shares=self.flow.paid_up.shares)]

    def kept_on_lapse(self, times: Array) -> Array:
        assert self.flow.paid_up is not None
        return np.take(self.flow.paid_up.shares or [], times.astype(np.intp), mode="clip")
