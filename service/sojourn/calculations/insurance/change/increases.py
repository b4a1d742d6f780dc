"""What the opening's rate increases were expected to bring in, and to cost, within the period."""

from typing import Any

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.report import Report
from sojourn.calculations.insurance.change.policies import Valued
from sojourn.calculations.insurance.later.effects import Effects
from sojourn.calculations.insurance.portfolio.block import YEARS
from sojourn.core.arrays import Array, Indices, ratio, sum_by
from sojourn.core.valuation.terms import SAME_DATE

_WHOLE_YEARS = 0.01


def paid_by_increases(
    case: Case[Any], opening: Valued, groups: Indices, years: float, report: Report
) -> Array:
    """`[row, kind]`, valued at the opening. It is right for each group, not for each row."""
    none = np.zeros(opening.values.shape)
    if not opening.by_increases.any():
        return none
    portfolio = opening.blocks[0].case.request
    increases, end = portfolio.rate_increases or (), (portfolio.year or 0) + years
    if not (begun := [own for own in increases if own.from_year < end - SAME_DATE]):
        return none
    if abs(years - round(years)) > _WHOLE_YEARS:
        message = "the expected cash flows of a rate increase are spread evenly over a part year"
        case.warn("increase_in_period", f"{message}: give actual.premiums")
    if any(own.responses for own in begun):
        case.warn(
            "increase_in_period",
            "the responses that an increase expected are in 'rate increases', and the lapses and "
            "changes that came are in their own rows: read them together",
        )
    count = int(groups.max()) + 1
    effect = Effects(opening.book, opening.blocks, increases, groups, report).computed(count)
    within = np.clip(years - np.arange(YEARS), 0, 1)
    sizes = np.abs(opening.by_increases).sum(axis=1, keepdims=True)
    shares = ratio(sizes, sum_by(groups, sizes, count)[groups], 0)
    return np.asarray((within @ effect.cash_flows[1])[groups] * shares)
