"""Whether figures could be those of people and of money, in the units that the fields have."""

from collections.abc import Sequence

import numpy as np

from sojourn.core.arrays import Array
from sojourn.core.mortality.life_table import OrdinaryTable
from sojourn.core.mortality.sullivan import expectancy_variance
from sojourn.parameters.kit.schema import Warn

OLD_AGE = 85
"""Below it, a death rate above 1 or an open row is out of the ordinary."""

_OLDEST_MEAN_DEATH = 105  # no population's mean age at death, nor any forecast's, comes near
_LONGEST_WHEN_OLD = 12  # years of life expectancy, at any age
_SHORT_LIVES_FROM = 90  # the age from which an expectancy of under a year can be true
_FAST_GROWTH = 0.25
_FEW_DEATHS = 5
_WIDE_ERROR = 0.1


def warn_of_expectancies(
    warns: Sequence[Warn], ages: Array | float, years: Array, within: Array | float = np.inf
) -> None:
    """Judge each case's life expectancy, which counts at most `within` years."""
    ages = np.broadcast_to(ages, years.shape)
    for case in np.flatnonzero(
        years > np.maximum(_OLDEST_MEAN_DEATH - ages, _LONGEST_WHEN_OLD)
    ).tolist():
        warns[case](
            "implausible_value",
            f"life expectancy at {ages[case]:.4g} is {years[case]:,.1f} years, which no population "
            "has: check the units of the rates, and mortality at the oldest ages",
        )
    short = (years < np.minimum(1, np.divide(within, 4))) & (ages < _SHORT_LIVES_FROM)
    for case in np.flatnonzero(short).tolist():
        warns[case](
            "implausible_value",
            "life expectancy is under a year: values are fractions, not per 100 or per 1,000",
        )


def mortality_doubts(table: OrdinaryTable, deaths: Array, field: str) -> list[tuple[str, str]]:
    """Of one table, with its counts of deaths `[age]`, which are NaN where it has none."""
    doubts = []
    high = (table.rates[0] > 1) & (table.ages < min(table.ages[-1], OLD_AGE))
    if high.any():
        doubts.append(
            (
                "implausible_value",
                f"{field} has more than one death per year lived at age {table.ages[high][0]:g}: "
                "values are fractions, not per 100 or per 1,000",
            )
        )
    if np.isnan(deaths).all():
        return doubts
    years = table.life_expectancy[0, 0]
    error = np.sqrt(expectancy_variance(table, np.nan_to_num(deaths)[None])[0, 0])
    in_open_row = table.survivors[0, -1] * table.years_lived[0, -1]
    few_at_end = deaths[-1] < _FEW_DEATHS and in_open_row > _WIDE_ERROR * years
    if few_at_end or error > _WIDE_ERROR * years:
        doubts.append(
            (
                "few_deaths",
                f"{field} has too few deaths ({np.nansum(deaths):g} from age {table.ages[0]:g} on, "
                f"{np.nan_to_num(deaths[-1]):g} in the open row): its life expectancy of "
                f"{years:.1f} years has a standard error of {error:.1f}. Pool more years or areas, "
                "or give the open row a larger population's life_expectancy",
            )
        )
    return doubts


def warn_of_percentage(warn: Warn, field: str, yearly_rate: float) -> None:
    """A rate of interest or growth that looks like a percentage."""
    if yearly_rate > _FAST_GROWTH:
        warn("implausible_value", f"{field} is {yearly_rate:.0%} a year: 3% is written 0.03")
