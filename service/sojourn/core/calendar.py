"""Years between dates, as birthdays and anniversaries count them."""

from calendar import monthrange
from datetime import date, timedelta
from typing import Any

import numpy as np

from sojourn.core.arrays import Array

_EPOCH = date(1970, 1, 1)


def days_of(text: str) -> float:
    """Since 1970, from YYYY-MM-DD."""
    return float((date.fromisoformat(text) - _EPOCH).days)


def written(days: Array) -> Any:
    """As YYYY-MM-DD, with None for NaN."""
    texts = np.nan_to_num(days).astype(np.int64).astype("datetime64[D]").astype(str).astype(object)
    texts[np.isnan(days)] = None
    return texts


def whole_months(start: date, end: date) -> int:
    """A start on the 31st recurs on a shorter month's last day."""
    is_last_day = end.day == monthrange(end.year, end.month)[1]
    short = end.day < start.day and not is_last_day
    return 12 * (end.year - start.year) + end.month - start.month - short


def date_of(days: float) -> date:
    return _EPOCH + timedelta(days)


def calendar_years(starts: Array, end: float) -> Array:
    """From each start to `end`, in days since 1970: whole calendar months, and the part of the
    month in progress. A start on the 31st recurs on a shorter month's last day."""
    dates = np.floor(np.nan_to_num(starts)).astype(np.int64).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    day_of_month = dates - months.astype("datetime64[D]")

    def recurrence(count: np.ndarray) -> Array:
        first, following = ((months + count + more).astype("datetime64[D]") for more in (0, 1))
        return np.asarray(np.minimum(first + day_of_month, following - 1).astype(float))

    whole = (np.datetime64(int(end), "D").astype("datetime64[M]") - months).astype(np.int64)
    whole -= recurrence(whole) > end
    last = recurrence(whole)
    following = recurrence(whole + 1)
    return np.where(np.isnan(starts), np.nan, (whole + (end - last) / (following - last)) / 12)
