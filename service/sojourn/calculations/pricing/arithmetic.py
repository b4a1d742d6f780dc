"""A manual's arithmetic, in decimals."""

import decimal
from datetime import date
from decimal import Decimal
from functools import lru_cache

from sojourn.core.calendar import whole_months
from sojourn.parameters.types.rate_manual import AgeRule, Rounding

EXACT = decimal.Context(prec=1_000)
"""Enough digits for every factor's."""

_RULES = {
    "half_up": decimal.ROUND_HALF_UP,
    "half_even": decimal.ROUND_HALF_EVEN,
    "up": decimal.ROUND_UP,
    "down": decimal.ROUND_DOWN,
}
_MONTHS_AHEAD = {"last_birthday": 0, "nearest_birthday": 6, "next_birthday": 12}


@lru_cache(maxsize=100_000)
def exact(number: float) -> Decimal:
    """As it was written."""
    return Decimal(repr(number))


def rounded(amount: Decimal, rounding: Rounding) -> Decimal:
    unit = exact(rounding.to)
    return EXACT.multiply(EXACT.divide(amount, unit).to_integral_value(_RULES[rounding.rule]), unit)


def age_on(day: date, born: date, rule: AgeRule) -> int:
    """-1 before birth."""
    return (whole_months(born, day) + _MONTHS_AHEAD[rule]) // 12 if born <= day else -1
