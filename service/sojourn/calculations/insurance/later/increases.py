"""What rate increases change, as policies that join a book and policies that leave it.

At an increase's anniversary, each policy that may then be in force leaves, and comes back at the
new premium or as its response has it. The book without increases is valued as ever, so only this
difference rests on following policies to a later date.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sojourn.calculations.engine.tables import Labels
from sojourn.calculations.insurance.later import responses
from sojourn.calculations.insurance.later.following import followed
from sojourn.calculations.insurance.portfolio.block import Block
from sojourn.calculations.insurance.portfolio.book import Book
from sojourn.calculations.insurance.portfolio.matching import having
from sojourn.core.arrays import INSTANT, Array, Mask
from sojourn.core.valuation.terms import SAME_DATE
from sojourn.parameters.types.product import PaidUpTerms, Product
from sojourn.parameters.types.rate_increases import RateIncrease

_LARGEST_USUAL = 5


class Change(NamedTuple):
    """Policies, at the anniversary on which they join or leave."""

    block: Block
    sign: int
    level: float
    """Their premium over that at today's rates."""
    surrenders: Array | None = None
    """Where they are not valued, but cost these."""
    kind: str = "benefit"


@dataclass(frozen=True)
class _Cohort:
    """Policies that have made the same choices so far."""

    block: Block
    product: str
    level: float = 1.0


class Increases:
    """For one of a book's blocks."""

    def __init__(self, book: Book, block: Block):
        self._book, self._block = book, block
        self._request = request = block.case.request
        self._listed = request.products[book.product[block.rows[0]]]
        self._time_now = np.zeros(len(book.product))
        self._time_now[block.rows] = block.time
        self.reached: set[int] = set()
        """The places of the increases that some policy gets."""

    def years_ahead(self, block: Block) -> Array:
        return np.asarray(block.time - self._time_now[block.rows])

    def changes(self, increases: Sequence[RateIncrease]) -> Iterator[Change]:
        block = self._block
        if block.contract.frozen or not block.contract.premiums:
            return
        cohorts = [_Cohort(responses.with_own_premiums(block), self._listed.name)]
        if len(block.contract.premiums) > 1:
            message = f"in {self._listed.name!r}, only the premium without an amount is increased"
            block.case.warn("increase_partial", message)
        for place, increase in sorted(enumerate(increases), key=lambda own: own[1].from_year):
            if increase.increase > _LARGEST_USUAL:
                message = f"an increase of {increase.increase:g} is {increase.increase:.0%}"
                block.case.warn("implausible_value", f"{message}: 40% is 0.4")
            going_on: list[_Cohort] = []
            for cohort in cohorts:
                gets, reached = self._reached(cohort, increase)
                going_on.append(replace(cohort, block=cohort.block.where(~gets)))
                if reached is not None and reached.rows.size:
                    self.reached.add(place)
                    yield from self._responding(replace(cohort, block=reached), increase, going_on)
            cohorts = [own for own in going_on if own.block.rows.size]

    def _attribute(self, name: str) -> Labels:
        if name != "product":
            return self._book.extract.attribute(name)
        return Labels(np.zeros(len(self._time_now), dtype=np.int32), [self._listed.name])

    def _reached(self, cohort: _Cohort, increase: RateIncrease) -> tuple[Mask, Block | None]:
        """Which of its policies get the increase, and those as they may then be."""
        block, year = cohort.block, self._request.year or 0
        now = self._time_now[block.rows]
        anniversary = np.maximum(np.ceil(now + increase.from_year - year - SAME_DATE), 1)
        matches = having(block.case, increase.when, self._attribute)
        gets = np.broadcast_to(matches, self._time_now.shape)[block.rows]
        if (gets & (passed := anniversary < now - SAME_DATE)).any():
            block.case.warn(
                "increase_under_way",
                f"some policies reached the increase from {increase.from_year:g} before the "
                "valuation date, and their premiums are taken to have it already",
            )
        if not (gets := gets & ~passed).any():
            return gets, None
        own = block.where(gets)
        years = np.maximum(anniversary[gets] - own.time, 0)
        return gets, followed(own, years, year + self.years_ahead(own)).everyone

    def _responding(
        self, cohort: _Cohort, increase: RateIncrease, going_on: list[_Cohort]
    ) -> Iterator[Change]:
        block, level = cohort.block, cohort.level * (1 + increase.increase)
        yield Change(block, -1, cohort.level)
        premium, paid = (
            block.holding.premium * (1 + increase.increase),
            responses.premiums_paid(block),
        )
        choosing, left = responses.are_paying(block), 1.0
        increased = responses.paying(block, premium, paid)
        for response in increase.responses if choosing.any() else ():
            if response.product == cohort.product != self._listed.name or not response.share:
                continue  # they have taken it already
            left -= response.share
            some = increased.where(choosing).times(response.share)
            if response.product:
                own_premium = some.holding.premium * response.premium_factor
                other = responses.on_another(some, self._product(response.product), own_premium)
                if responses.grows_otherwise(some, other):
                    self._warn_of_growth(response.product)
                going_on.append(_Cohort(other, response.product, level))
                yield Change(other, 1, level)
            elif response.paid_up:
                yield from (Change(own, 1, 1) for own in responses.paid_up(some, response.paid_up))
            else:
                yield from self._lapsing(some, increase, level)
        rest = increased.times(np.where(choosing, max(left, 0), 1))
        going_on.append(_Cohort(rest.where(rest.count > 0), cohort.product, level))
        yield Change(going_on[-1].block, 1, level)

    def _warn_of_growth(self, product: str) -> None:
        since = "the valuation date" if self._block.holding.todays else "issue"
        self._block.case.warn(
            "growth_restated",
            f"those who move to {product!r} get its growth from {since}, in place of what they had "
            "earned; `growth_years` stops growth and keeps the past",
        )

    def _product(self, name: str) -> Product:
        (other,) = (item.product for item in self._request.products if item.name == name)
        held = self._block.contract.product
        return responses.with_the_same_terms(other, self._listed.product, held)

    def _lapsing(self, block: Block, increase: RateIncrease, level: float) -> Iterator[Change]:
        for kind in ("benefit", "expense"):
            yield Change(block, 1, 1, responses.lump_sums(block, None, kind), kind)
        if terms := responses.own_terms(block):
            yield from (Change(own, 1, 1) for own in responses.paid_up(block, terms))
            block = block.where(block.time < terms.after_years - SAME_DATE)
        if (benefit := increase.contingent_benefit) and block.rows.size:
            earlier: Array | float
            if isinstance(benefit.earlier_increase, str):
                column = self._request.policies.further()[benefit.earlier_increase]
                earlier = np.nan_to_num(column.to_numpy()[block.rows])
            else:
                earlier = benefit.earlier_increase
            triggers = benefit.triggers.at(block.age - block.time)
            passed = block.where(np.asarray(level * (1 + earlier) - 1 >= triggers - INSTANT))
            kept = responses.paid_up(passed, PaidUpTerms(minimum_days=benefit.minimum_days))
            yield from (Change(own, 1, 1) for own in kept)
