"""The ordinary life table, full or abridged, with an open last row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.core.arrays import Array, Mask, ratio

GOMPERTZ_SPREAD = np.pi / np.sqrt(6)
"""Over the slope, the standard deviation of age at death (Pollard and Valkovics 1992)."""


def accumulate(weights: Array, gains: Array) -> Array:
    """total(x) = gains(x) + weights(x) total(x + n), for gains `[batch, age, ...]`."""
    totals = np.array(gains, dtype=float)
    weights = weights.reshape(*weights.shape, *[1] * (totals.ndim - 2))
    for age in reversed(range(totals.shape[1] - 1)):
        totals[:, age] += weights[:, age] * totals[:, age + 1]
    return totals


@dataclass(frozen=True)
class OrdinaryTable:
    """Arrays are `[batch, age]`, each for someone alive at the row's start."""

    ages: Array
    """`[age]`"""
    dying: Array
    years_if_dying: Array
    """In the open row, the life expectancy."""
    switched: Mask
    """Rows whose rate is too high for its ax, and which keep more survivors than that gives."""
    held: Mask
    """Those of them that are not yet high enough to be taken as a constant force."""

    @classmethod
    def of(cls, ages: Array, values: Array, is_rate: Mask, shares: Array) -> "OrdinaryTable":
        """From rates, q = n m / (1 + n (1 - ax) m), and the open row has L = l / m."""
        widths = np.append(np.diff(ages), 1.0)
        exposed = widths * values
        dying = np.where(is_rate, exposed / (1 + (1 - shares) * exposed), values)
        # That formula leaves nobody alive at n m = 1 / ax, from where a constant force takes over.
        # Just below, q is held at what that force gives there, so that it never falls as m rises.
        most = -np.expm1(-np.maximum(exposed, ratio(np.ones(1), shares, np.inf)))
        switched = is_rate & (dying > most)
        switched[:, -1] = False
        dying = np.where(switched, most, dying)
        keeping_rate = ratio(ratio(dying, exposed) - (1 - dying), dying)
        years = widths * np.where(switched, keeping_rate, shares)
        open_years = ratio(
            1 - (1 - shares[:, -1]) * values[:, -1] * ~is_rate[-1], values[:, -1], np.inf
        )
        dying[:, -1], years[:, -1] = 1, open_years
        return cls(ages, dying, years, switched, switched & (shares * exposed <= 1))

    @property
    def widths(self) -> Array:
        """Zero for the open row, which nobody survives."""
        return np.append(np.diff(self.ages), 0.0)

    @cached_property
    def years_lived(self) -> Array:
        return (1 - self.dying) * self.widths + self.dying * self.years_if_dying

    @property
    def rates(self) -> Array:
        return np.minimum(ratio(self.dying, self.years_lived, np.inf), 1e6)

    @cached_property
    def survivors(self) -> Array:
        return np.cumprod(np.insert(1 - self.dying[:, :-1], 0, 1, axis=1), axis=1)

    @cached_property
    def life_expectancy(self) -> Array:
        return accumulate(1 - self.dying, self.years_lived)

    @cached_property
    def standard_deviation(self) -> Array:
        """Of remaining life. Deaths in a row spread as a beta law with mean ax, evenly at a
        half."""
        years, widths = self.years_if_dying, self.widths
        within = years * (widths - years) / 3
        within[:, -1] = years[:, -1] ** 2
        later = np.roll(self.life_expectancy, -1, axis=1)
        squares = self.dying * (years**2 + within) + (1 - self.dying) * widths * (
            widths + 2 * later
        )
        return np.sqrt(np.maximum(accumulate(1 - self.dying, squares) - self.life_expectancy**2, 0))

    def gompertz_slope(self, first: float, last: float) -> Array:
        """`[batch]`: of the log rate on age, over closed rows; NaN without three positive rates."""
        rows = np.flatnonzero((self.ages[:-1] >= first) & (self.ages[:-1] <= last))
        if len(rows) < 3:
            return np.full(len(self.dying), np.nan)
        middles = (self.ages + self.widths / 2)[rows]
        rates = self.rates[:, rows]
        centred = middles - middles.mean()
        return np.asarray(
            np.log(np.where(rates > 0, rates, np.nan)) @ centred / (centred @ centred)
        )
