"""Whether a table could be that of people, where the file has nothing else to check it by."""

import numpy as np
import pandas as pd

from sojourn.core.arrays import Array
from sojourn.readers.mortality.life_table import ByYear
from sojourn.readers.options import Reading

_ADULT = 40
_RETIRED = 60
_OLD = 85
_MOST_REACH_OLD = 0.78
"""More than have reached 85, among any nation's women."""
_LOWEST_YOUNG = 1e-5
_LOWEST_AT_55, _SLOPE = 0.0008, 0.1
"""A Gompertz law with under half the mortality of the longest-lived nation's women."""
_LEAST_RISE = 1.2  # over twenty years or more of adult life
_HIGHEST_WORKING = 0.1
"""A yearly rate that no population has had at most ages from 5 to 60."""


def _lowest_rates(ages: Array) -> Array:
    adult = _LOWEST_AT_55 * np.exp(_SLOPE * (np.minimum(ages, 100) - 55))
    return np.where(ages >= _ADULT, adult, _LOWEST_YOUNG)


def with_yearly_ages_filled(reading: Reading, frame: pd.DataFrame) -> pd.DataFrame:
    """Probabilities at ages years apart cover the gaps, unless they are far too low for that.
    Then they are yearly, and those between are interpolated."""
    table = ByYear.of(frame)
    if table is None or len(table.ages) < 2 or (table.ages % 1).any():
        return frame
    ages = table.ages
    widths = np.diff(table.ages)
    values = table["value"]
    if (widths == 1).all() or not ((values > 0) & (values <= 1)).all():
        return frame
    if reading.options.step != 1:
        adults = (ages[:-1] >= _ADULT) & (widths > 1)
        too_low = values[:, :-1] / widths < _lowest_rates(ages[:-1] + widths / 2)
        has_bands = np.isfinite(table["end"][:, :-1][:, adults]).any()
        if reading.options.step or not adults.any():
            return frame
        if has_bands or not too_low[:, adults].all():
            return _level_if_yearly(reading, table)
        reading.guess(
            "the probabilities are too low to cover the gaps in age, and were taken as yearly",
            f"step={min(widths.max(), 10):g}",
            "layout_assumed",
        )
    reading.warn("ages_filled", "ages between the file's were interpolated, on a logarithmic scale")
    every = np.arange(ages[0], ages[-1] + 1)
    before = np.searchsorted(ages, every, side="right") - 1
    between = np.exp([np.interp(every, ages, np.log(year)) for year in values])
    is_given = np.broadcast_to(ages[before] == every, between.shape)
    filled = frame.iloc[table.places[:, before].ravel()].reset_index(drop=True)
    figures = [name for name in filled if name not in ("row", "column", "year")]
    filled.loc[~is_given.ravel(), figures] = np.nan
    return filled.assign(
        age=np.tile(every, len(values)),
        end=np.nan,
        value=np.where(is_given, values[:, before], between).ravel(),
    )


def _level_if_yearly(reading: Reading, table: ByYear) -> pd.DataFrame:
    """Groups' probabilities on which people would outlive any population are for a year in each."""
    widths, frame = np.append(np.diff(table.ages), 1), table.frame
    over_groups = 1 - (1 - table["value"]) ** widths
    as_given, as_yearly = (
        table.life_table("probability", value=own).survivors[:, table.ages <= _OLD][:, -1]
        for own in (table["value"], over_groups)
    )
    if (
        table.ages[0] > _RETIRED
        or table.ages[-1] < _OLD
        or (as_given < _MOST_REACH_OLD).any()
        or (as_yearly >= _MOST_REACH_OLD).any()
    ):
        return frame
    taken = "the probabilities are too low to cover their groups, and were taken as yearly in each"
    reading.guess(taken, f"step={min(widths.max(), 10):g}", "layout_assumed")
    every = np.arange(table.ages[0], table.ages[-1] + 1)
    filled = frame.iloc[table.places[:, np.searchsorted(table.ages, every, "right") - 1].ravel()]
    filled = filled.drop(columns=["lx", "Lx", "ex", "ax"], errors="ignore").reset_index(drop=True)
    return filled.assign(age=np.tile(every, len(over_groups)), end=np.nan)


def judge(reading: Reading, frame: pd.DataFrame, measure: str) -> None:
    if "duration" in frame:
        frame = frame[frame["duration"] == 0].drop(columns="duration")
    table = ByYear.of(frame)
    if table is None:
        return
    ours = table.life_table(measure)
    ages = table.ages
    reading.life_expectancy = float(ages[0]), float(ours.life_expectancy[-1, 0])
    rates = np.median(ours.rates, axis=0)
    if len(ages) > 1:  # the open row may only close the table
        ages = ages[:-1] + np.diff(ages) / 2
        rates = rates[:-1]
    working = (ages >= 5) & (ages < _RETIRED)
    adult = (ages >= _ADULT) & (ages < _OLD)
    spans_adults = adult.any() and np.ptp(ages[adult]) >= 20 and rates[adult][0] > 0
    rise = rates[adult][-1] / rates[adult][0] if spans_adults else np.inf
    if ((rates >= 1) & (ages < _OLD)).any() or _mostly(rates[working] > _HIGHEST_WORKING):
        doubt = "mortality is higher than any population's"
    elif _mostly(rates < _lowest_rates(ages) / 2):
        doubt = "mortality is far lower than any population's"
    elif rise < 0.5:
        doubt = "mortality falls with age"
    elif rise < _LEAST_RISE and reading.account.get("scale"):  # any figures could be so scaled
        doubt = "mortality hardly rises with age"
    else:
        return
    reading.warn("implausible_value", f"as read, {doubt}: check scale=, measure= and column=")


def _mostly(marks: np.ndarray) -> bool:
    return bool(2 * marks.sum() > len(marks))
