"""What a statistical forecast leaves on its table, so that whole futures can be drawn from it."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from sojourn.core.arrays import Array, interval_of
from sojourn.core.mortality.lee_carter import index_errors
from sojourn.parameters.compiled.schedule import TableSchedule
from sojourn.parameters.kit.schema import Age, Coefficient, Schema, Year

Spread = Annotated[float, Field(ge=0, le=1e6)]

_OWN_STREAM = 1  # of a seed, so that the paths share nothing with a fit's draws
_LARGEST_LOG = 50


class Sensitivity(Schema):
    age: Age
    """The age, in years, from which it holds."""
    value: Coefficient
    """The change in the log death rate for a unit of the index."""


class ForecastError(Schema):
    """The log rates stray from the table's with one index, a random walk whose drift is unsure."""

    base_year: Year
    """The last year that was observed."""
    volatility: Spread
    """The standard deviation of the index's yearly shocks."""
    drift_error: Spread
    """The standard error of its yearly drift."""
    sensitivities: Annotated[list[Sensitivity], Field(min_length=1, max_length=2_000)]
    """By age."""

    def draws(self, table: TableSchedule, count: int, seed: int) -> Iterator[Array]:
        """Values in the shape of the table's grid."""
        grid = table.grid
        rows = sorted(self.sensitivities, key=lambda row: row.age)
        ages, values = np.array([(row.age, row.value) for row in rows]).T
        by_age = values[interval_of(ages, grid.ages)]
        ahead = np.maximum(grid.years - self.base_year, 0)
        random = np.random.default_rng([seed, _OWN_STREAM])
        is_rate = table.is_rate[:, None, None, None]
        for path in index_errors(ahead, self.volatility, self.drift_error, count, random):
            factors = np.exp(np.minimum(np.outer(by_age, path), _LARGEST_LOG))[..., None, None]
            chances = 1 - (1 - np.minimum(grid.values, 1)) ** factors
            yield np.where(is_rate, grid.values * factors, chances)
