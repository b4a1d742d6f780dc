"""Two courses for the same lives, made to divide policies alike."""

from dataclasses import replace

import numpy as np

from sojourn.core.arrays import Array, interval_of
from sojourn.core.kept import afresh
from sojourn.core.valuation.course import Course, Rates
from sojourn.core.valuation.layout import share_clock


def with_clocks_of_both(own: Course, other: Course) -> Course:
    """`own`, with every clock, band and onset that either has. Raises ClocksDifferError."""
    clocks = own.clocks
    for clock in set(other.clocks.tolist()) - {-1}:
        clocks = share_clock(clocks, other.clocks == clock)
    bands = np.union1d(own.bands, other.bands)
    onsets = np.union1d(own.onsets, other.onsets)
    places = np.add.outer(
        interval_of(own.onsets, onsets) * len(own.bands), interval_of(own.bands, bands)
    )

    def rates(times: Array) -> Rates:
        distinct, kind = own.rates(times)
        return Rates(distinct.take(places.ravel(), axis=1), kind)

    return replace(own, rates=rates, clocks=clocks, bands=bands, onsets=onsets, kept=afresh)
