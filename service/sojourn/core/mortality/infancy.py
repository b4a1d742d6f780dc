"""The part of the first year that is lived by infants who die in it, from their death rate."""

from typing import Literal

import numpy as np

from sojourn.core.arrays import Array

Rule = Literal["andreev_kingkade", "coale_demeny"]
Sex = Literal["female", "male", "both"]

# Each line is the rate from which it holds, its intercept and its slope. Andreev and Kingkade's
# (2015) are as in the Human Mortality Database's methods protocol, version 6, and Coale and
# Demeny's as in Preston, Heuveline and Guillot (2001), Table 3.3.
_Lines = tuple[tuple[float, float, float], ...]
_FIRST_YEAR: dict[Rule, dict[Sex, _Lines]] = {
    "andreev_kingkade": {
        "female": ((0, 0.14903, -2.05527), (0.01724, 0.04667, 3.88089), (0.06891, 0.31411, 0)),
        "male": ((0, 0.14929, -1.99545), (0.0230, 0.02832, 3.26021), (0.08307, 0.29915, 0)),
    },
    "coale_demeny": {
        "female": ((0, 0.053, 2.800), (0.107, 0.350, 0)),
        "male": ((0, 0.045, 2.684), (0.107, 0.330, 0)),
    },
}
_ONE_TO_FIVE: dict[Sex, _Lines] = {
    "female": ((0, 1.522, -1.518), (0.107, 1.361, 0)),
    "male": ((0, 1.651, -2.816), (0.107, 1.352, 0)),
}
_ROUNDS = 8  # each gains more than a digit


def _on_lines(by_sex: dict[Sex, _Lines], sex: Sex, rates: Array) -> Array:
    if sex == "both":
        return (_on_lines(by_sex, "female", rates) + _on_lines(by_sex, "male", rates)) / 2
    starts, intercepts, slopes = np.array(by_sex[sex]).T
    line = np.searchsorted(starts, rates, side="right") - 1
    return np.asarray(intercepts[line] + slopes[line] * rates)


def infant_years(rule: Rule, sex: Sex, values: Array, is_rate: bool) -> tuple[Array, Array]:
    """The years lived in the row by those who die at 0, and by those who die at 1 to 4.

    `values` are the first year's. Only Coale and Demeny give a rule for the second.
    """
    rates = values
    for _ in range(0 if is_rate else _ROUNDS):
        rates = values / (1 - (1 - _on_lines(_FIRST_YEAR[rule], sex, rates)) * values)
    return _on_lines(_FIRST_YEAR[rule], sex, rates), _on_lines(_ONE_TO_FIVE, sex, rates)
