"""The life table that a reading's rows make, to check them by."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sojourn.core.arrays import Array, Indices, ratio
from sojourn.core.mortality.life_table import OrdinaryTable

_LOWEST_RATE = 1e-9
"""So that an open row in which nobody dies has a finite life expectancy."""


@dataclass(frozen=True)
class ByYear:
    """A table's rows as arrays `[year, age]`."""

    frame: pd.DataFrame
    ages: Array
    places: Indices
    """Of each year's row for each age, in the frame."""

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "ByYear | None":
        """None for a select table, or unless each year has each age once."""
        if "duration" in frame or frame.empty:
            return None
        age = frame["age"].to_numpy()
        year = frame["year"].to_numpy() if "year" in frame else np.zeros(len(frame))
        ages = np.unique(age)
        if len(frame) != len(ages) * len(np.unique(year)):
            return None
        places = np.lexsort((age, year)).reshape(-1, len(ages))
        return cls(frame, ages, places) if (age[places] == ages).all() else None

    def __getitem__(self, name: str) -> Array:
        if name not in self.frame:
            return np.full(self.places.shape, np.nan)
        return np.asarray(self.frame[name].to_numpy(float)[self.places])

    def life_table(self, measure: str, **changed: Array) -> OrdinaryTable:
        """As calculations make it, with any of `value`, `ax` and `life_expectancy` changed."""
        given = {name: self[name] for name in ("value", "ax", "life_expectancy")} | changed
        values = np.where(
            np.isnan(given["value"]), ratio(self["deaths"], self["exposure"]), given["value"]
        )
        is_rate = np.full(len(self.ages), measure == "rate")
        if "measure" in self.frame:
            own = self.frame["measure"].fillna(measure).to_numpy()
            is_rate = own[self.places[0]] == "rate"
        values = np.clip(np.nan_to_num(values), _LOWEST_RATE, np.where(is_rate, 1e6, 1))
        shares = np.clip(np.nan_to_num(given["ax"], nan=0.5), 0, 1)
        table = OrdinaryTable.of(self.ages, values, is_rate, shares)
        stated = given["life_expectancy"][:, -1]
        table.years_if_dying[:, -1] = np.where(
            np.isnan(stated), table.years_if_dying[:, -1], stated
        )
        return table
