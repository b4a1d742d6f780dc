"""Years between dates, as birthdays and anniversaries count them."""

import numpy as np

from sojourn.core.arrays import Array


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
