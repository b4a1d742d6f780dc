"""The increase that a block supports, once the responses to it are counted."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.report import Report
from sojourn.calculations.insurance.later.effects import Effects
from sojourn.calculations.insurance.portfolio.block import YEARS
from sojourn.calculations.insurance.portfolio.book import Book, quiet_case
from sojourn.calculations.insurance.portfolio.tasks import gather, parts_of
from sojourn.calculations.insurance.portfolio.unused import unused_columns
from sojourn.calculations.insurance.rate_reviews.request import RateReviewRequest
from sojourn.calculations.insurance.rate_reviews.rule import excess_claims, shares_of
from sojourn.core.arrays import Array, ratio
from sojourn.errors import CalculationFailedError
from sojourn.parameters.types.rate_increases import RateIncrease

_SETTLED = 5e-3  # of 1 plus the increase: the last correction is good to a fiftieth of itself
_MOST_TRIALS = 6
_SMALLEST_TRIAL = 0.05
_HIGHEST = 100
_NEGLIGIBLE = 1e-9  # of all the premiums and claims


class _Block:
    """Its amounts are `[3, year]`: premiums, the part of them from increases, and claims."""

    def __init__(self, case: Case[RateReviewRequest], report: Report):
        self._request, self._report = case.request, report
        portfolio = case.request.portfolio
        assert portfolio is not None
        self._known = portfolio.rate_increases or []
        # The responses' products are known to be held by nobody yet.
        named = {"checks": 0, "rate_increases": [*self._known, *case.request.phased(0)]}
        own = quiet_case(portfolio.model_copy(update=named))
        own = replace(own, warn=case.warn, advance=case.advance)
        self._book = Book(own, incurred=True)
        self._blocks = list(self._book.blocks())
        unused_columns(own, self._book.extract)
        if rejected := int((self._book.extract.faults.codes > 0).sum()):
            case.warn(
                "policies_rejected", f"{rejected:,} policies cannot be valued, and are left out"
            )
        self._groups = np.zeros(len(self._book.product), dtype=np.intp)
        self._plain = np.zeros((2, YEARS))
        for block, tasks in (p for b in self._blocks for p in parts_of(b, self._groups, report)):
            found = gather(block, [task() for task in tasks], self._groups, 1)
            claims = found.incurred[0, 0] @ block.contract.of_kind("benefit")
            self._plain += found.cash_flows[0, 0, :, 0], claims
            case.advance(0)

    @property
    def is_linear(self) -> bool:
        """Whether the increase changes nothing but its own premium, so that one trial is enough."""
        request = self._request
        by_triggers = request.increase and request.increase.contingent_benefit
        by_premiums = self._known or any(block.contract.riders for block in self._blocks)
        return len(request.phases) == 1 and not by_triggers and not by_premiums

    def amounts(self, increases: Sequence[RateIncrease]) -> Array:
        every = [*self._known, *increases]
        effect = Effects(self._book, self._blocks, every, self._groups, self._report).computed(1)
        premium = self._plain[0] + effect.cash_flows[0, 0, :, 0]
        original = (self._plain[0] + effect.at_todays_rates) * (1 - self._request.added_now)
        claims = self._plain[1] + sum(own[0, 0] for own in effect.incurred.values())
        return np.array([premium, premium - original, claims * self._request.claims_factor])


def review(case: Case[RateReviewRequest], report: Report) -> None:
    request, block = case.request, _Block(case, report)
    now, past = request.first_year, len(request.history)
    years = np.arange(now - past, now + YEARS)
    worth = (1 + request.interest) ** (now - years - 0.5)
    history = np.array([(y.premium, y.added_premium, y.claims) for y in request.history])
    history = history.reshape(-1, 3).T
    before = np.hstack([history, block.amounts([])])
    excess = excess_claims(case, worth[:past])
    original_share, added_share = shares_of(request)

    def margin(amounts: Array) -> float:
        premium, added, claims = amounts @ worth
        return float(claims - excess - original_share * (premium - added) - added_share * added)

    increase, after = 0.0, before
    if margin(before) > 0:
        increase, after = _solved(case, block, before, worth, margin)
    (premium, added, claims), (premium_after, _, claims_after) = before @ worth, after @ worth
    report.add(
        "summary",
        [case],
        lifetime_loss_ratio=(claims - excess) / premium,
        maximum_increase=increase,
        loss_ratio_after_increase=(claims_after - excess) / premium_after,
        claims_value=claims - excess,
        original_premium_value=premium - added,
        added_premium_value=added,
        margin=margin(before),
    )
    to_come = np.cumsum(np.abs(before).sum(axis=0)[::-1])[::-1]
    keep, by_year = to_come > _NEGLIGIBLE * to_come[0], {"year": years}
    figures = {"premium": before[0], "premium_after_increase": after[0], "claims": before[2]}
    report.add("years", [case], by_year, **figures, value_factor=worth, keep=keep)
    sides = {
        f"{name}_{side}": own
        for side, (paid, _, incurred) in (("before", before), ("after", after))
        for name, own in (
            ("premium", paid),
            ("claims", incurred),
            ("loss_ratio", ratio(incurred, paid)),
        )
    }
    report.add("exhibit", [case], by_year, **sides, added_premium_after=after[1], keep=keep)
    starts, steps = np.array([(own.from_year, own.increase) for own in request.phased(increase)]).T
    report.add("phases", [case], {"from_year": starts}, increase=steps)


def _solved(
    case: Case[RateReviewRequest],
    block: _Block,
    before: Array,
    worth: Array,
    margin: Callable[[Array], float],
) -> tuple[float, Array]:
    """Each trial values the responses. Between trials, only the increase's own premium is taken to
    move, in step with the part of it that has come by each year. So two or three are enough."""
    from scipy.optimize import brentq

    request, past = case.request, len(case.request.history)
    years = request.first_year + np.arange(-past, YEARS)
    # A phase reaches about half of its first year's premiums.
    come = sum(own.weight * np.clip(years - own.year + 0.5, 0, 1) for own in request.phases)
    come = np.where(
        years < min(own.year for own in request.phases),
        0,
        np.maximum(come, min(own.weight for own in request.phases)),
    )
    known_share = ratio(before[0] - before[1], before[0], 1)

    def at(increase: float, amounts: Array, trial: float, gained: Array) -> Array:
        more = gained * (ratio((1 + increase) ** come - 1, (1 + trial) ** come - 1, 1) - 1)
        return np.asarray(amounts + np.array([more, more, 0 * more]))

    def root(amounts: Array, trial: float, gained: Array) -> float:
        if margin(at(_HIGHEST, amounts, trial, gained)) > 0:
            detail = "no increase is enough: too little premium is left to which it could apply"
            raise CalculationFailedError(detail, "/portfolio")
        if margin(at(0, amounts, trial, gained)) <= 0:
            return 0.0
        return float(
            brentq(lambda own: margin(at(own, amounts, trial, gained)), 0, _HIGHEST, xtol=1e-13)
        )

    doubled = before[0] * (2**come - 1)
    increase = root(before + np.array([doubled, doubled, 0 * doubled]), 1, doubled)
    for _ in range(_MOST_TRIALS):
        trial = max(increase, _SMALLEST_TRIAL)
        amounts = np.hstack([before[:, :past], block.amounts(request.phased(trial))])
        gained = amounts[0] - ratio(amounts[0] - amounts[1], known_share, 0)
        earlier, increase = increase, root(amounts, trial, gained)
        if block.is_linear or abs(increase - earlier) < _SETTLED * (1 + increase):
            break
    else:
        message = (
            f"the increase moves between {earlier:.2%} and {increase:.2%}, as triggers are passed"
        )
        case.warn("increase_unsettled", message)
    if not increase:
        message = "the responses alone would meet the test, so no increase is supported with them"
        case.warn("increase_unsettled", message)
        return 0.0, before
    return increase, at(increase, amounts, trial, gained)
