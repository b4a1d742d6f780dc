"""Whether a price makes money: profit by year, its value, and the premium for a margin."""

from collections.abc import Sequence

import numpy as np

from sojourn.calculations.doubts.plausibility import warn_of_percentage
from sojourn.calculations.engine.batches import batches, in_batches
from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.insurance.policy.doubts import warn_of_fixed_settings
from sojourn.calculations.insurance.policy.sizes import Sizes, cells_of
from sojourn.calculations.insurance.profit.accounts import Test, shape_of_test
from sojourn.calculations.insurance.profit.projection import projections
from sojourn.calculations.insurance.profit.request import ProfitTestRequest
from sojourn.calculations.insurance.solving.held_premiums import HeldPremium
from sojourn.calculations.insurance.solving.premiums import yearly_premium
from sojourn.core.arrays import Array, ratio
from sojourn.core.valuation.profit import payback, rates_of_return
from sojourn.core.valuation.terms import SAME_DATE
from sojourn.limits import Limits

_ROUNDING = 1e-8  # of the value of all cash flows
_TRIALS = 4  # of the premium, where benefits depend on it
_PASSES = 5  # a profit test costs about so many valuations


def compute(cases: Sequence[Case[ProfitTestRequest]], report: Report) -> None:
    held = HeldPremium()

    def test(batch: Sequence[Case[ProfitTestRequest]]) -> None:
        for projection in projections(batch, report.limits):
            own = Test(projection, report.limits)
            _report(own, held.or_solved(projection.experience.lives, own.premium), report)

    warn_of_fixed_settings(cases)
    in_batches(cases, shape_of_test, cells_of, test)


def premiums_for_margin(
    cases: Sequence[Case[ProfitTestRequest]], limits: Limits
) -> dict[int, float]:
    """By the cases' indexes."""
    found: dict[int, float] = {}
    for batch in batches(cases, shape_of_test, cells_of):
        for projection in projections(batch, limits):
            test = Test(projection, limits)
            premiums = test.premium(np.ones(len(test.cases), dtype=bool))
            found.update(zip((case.index for case in test.cases), premiums, strict=True))
    return found


def _report(test: Test, premium: Array, report: Report) -> None:
    cases = test.cases
    accounts = test.accounts(premium)
    solved = test.projection.experience
    premiums, benefits, expenses, reserve, profit = accounts
    rounding = _ROUNDING * ((premiums + benefits + expenses) * test.discount).sum(axis=1)
    worth = profit * test.discount
    premiums_value = test.premiums_value(premium)
    returns = rates_of_return(np.where(np.abs(worth) > rounding[:, None], profit, 0), test.times)
    for case, rates in zip(cases, returns, strict=True):
        warn_of_percentage(case.warn, "risk_discount_rate", case.request.risk_discount_rate)
        if case.request.acquisition_expense and solved.lives.start:
            case.warn("term_unused", "acquisition_expense is not charged on a policy in force")
        if len(rates) > 1:
            listed = " and ".join(f"{rate:.1%}" for rate in rates)
            case.warn("several_rates_of_return", f"the profits are worth nothing at {listed}")
    report.add(
        "summary",
        cases,
        premium=yearly_premium(solved.lives.contract, premium),
        present_value=worth.sum(axis=1),
        premiums_value=premiums_value,
        margin=ratio(worth.sum(axis=1), premiums_value),
        rate_of_return=np.array([rates[0] if len(rates) == 1 else np.nan for rates in returns]),
        payback_year=payback(worth, test.times, rounding),
    )
    increase = np.diff(reserve, prepend=0)
    starts = np.append(-np.inf, solved.times)
    report.add(
        "years",
        cases,
        {"time": test.times},
        premiums=premiums,
        benefits=benefits,
        expenses=expenses,
        interest=profit - (premiums - benefits - expenses - increase),
        increase_in_reserve=increase,
        reserve=reserve,
        profit=profit,
        present_value=worth,
        cumulative_present_value=np.cumsum(worth, axis=1),
        keep=starts < solved.horizon.end[:, None] - 10 * SAME_DATE,
    )


def size_of(request: ProfitTestRequest, report: Report) -> Size:
    report.limits.check("max_states", len(request.model.schedule.states.names), "states", "/model")
    own = Sizes(request)
    by_trials = request.target_margin is not None and not own.contract.is_linear
    passes = _PASSES * (_TRIALS if by_trials else 1)
    further = passes * own.further_seconds
    return Size(2 + own.years, _PASSES * own.work, own.cells, further)
