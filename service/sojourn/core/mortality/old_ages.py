"""Carrying mortality on to older ages than a table has, by Kannisto's logistic law."""

from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import Array

_HIGHEST = 0.95  # the law's force stays below 1, so a higher rate is taken as this
_LOWEST = 1e-12
_SLOPES = (0.08, 0.15)  # of the log odds in human populations, per year of age
_USUAL_SLOPE = 0.11  # where there is only one row to fit
_TREND_YEARS = 20  # the last years of age, whose rows give the slope
_LEVEL_YEARS = 10  # and those whose rows give the level
_QUARTER = 0.25
_QUARTER_MIDDLES = np.arange(_QUARTER / 2, 130, _QUARTER)  # in years ahead, until nobody is left


class Kannisto(NamedTuple):
    """The force z / (1 + z), where log z = level + slope * age. Each is `[..., 1]`."""

    level: Array
    slope: Array

    @classmethod
    def fit(cls, ages: Array, forces: Array) -> "Kannisto":
        """By least squares on the log odds of `forces` `[..., age]`."""
        odds = _log_odds(forces)
        centred = ages - ages.mean()
        slope = (odds @ centred / (centred @ centred))[..., None]
        return cls(odds.mean(axis=-1, keepdims=True) - slope * ages.mean(), slope)

    def forces(self, ages: Array) -> Array:
        return np.asarray(1 / (1 + np.exp(np.minimum(-self.level - self.slope * ages, 700))))


def _log_odds(forces: Array) -> Array:
    held = np.clip(forces, _LOWEST, _HIGHEST)
    return np.asarray(np.log(held / (1 - held)))


def expectancy_on_trend(middles: Array, rates: Array, age: float) -> float:
    """The life expectancy at `age` that the rows below it suggest; NaN if none has deaths.

    A few noisy rows say little about a slope, so it is held to what humans have.
    """
    usable = rates > 0
    middles, rates = middles[usable], rates[usable]
    if not middles.size:
        return np.nan
    recent = middles > middles[-1] - _TREND_YEARS
    can_fit = recent.sum() > 1
    slope = Kannisto.fit(middles[recent], rates[recent]).slope if can_fit else _USUAL_SLOPE
    slope = np.clip(slope, *_SLOPES)
    latest = middles > middles[-1] - _LEVEL_YEARS
    law = Kannisto(
        np.mean(_log_odds(rates[latest]) - slope * middles[latest], keepdims=True), slope
    )
    hazards = law.forces(age + _QUARTER_MIDDLES) * _QUARTER
    alive_at_middles = np.exp(hazards / 2 - np.cumsum(hazards))
    return float(alive_at_middles.sum() * _QUARTER)
