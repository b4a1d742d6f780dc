"""How claims end, by the time in claim and the age at onset."""

from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.core.arrays import Array, interval_of
from sojourn.parameters.kit.references import Referable
from sojourn.parameters.kit.schema import (
    Age,
    FieldError,
    Parameter,
    Schema,
    State,
    Years,
    later_field,
    require_distinct,
)
from sojourn.parameters.types.product import Factor, StateList

_MOST_CELLS = 1_000_000


class TerminationRate(Schema):
    onset_age: Age
    """For claims that begin from this age, until the next one given."""
    duration: Years
    """Years in claim from which it holds, until the next row for that age."""
    value: Annotated[float, Field(ge=0, le=1e6)] | None = None
    """The rate per year. Null leaves the model's own."""


class TerminationTable(Parameter):
    """Rates of leaving a claim, by recovery and death together."""

    type: Literal["termination_table"]
    rows: Annotated[list[TerminationRate], Field(min_length=1)]
    """The first age stands for younger ones. Before an age's first row, the model's rates hold."""

    @cached_property
    def onset_ages(self) -> list[float]:
        return sorted({row.onset_age for row in self.rows})

    @cached_property
    def durations(self) -> list[float]:
        return sorted({0.0, *(row.duration for row in self.rows)})

    @cached_property
    def _values(self) -> Array:
        values = np.full((len(self.onset_ages), len(self.durations)), np.nan)
        ages = {age: place for place, age in enumerate(self.onset_ages)}
        times = {time: place for place, time in enumerate(self.durations)}
        for row in sorted(self.rows, key=lambda row: row.duration):
            values[ages[row.onset_age], times[row.duration] :] = row.value
        return values

    def at(self, onset_ages: Array, durations: Array) -> Array:
        """NaN where the model's own rates hold."""
        age = interval_of(np.array(self.onset_ages), np.maximum(onset_ages, 0))
        return np.asarray(self._values[age, interval_of(np.array(self.durations), durations)])

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        require_distinct(((row.onset_age, row.duration) for row in self.rows), "the row", "rows")
        if len(self.onset_ages) * len(self.durations) > _MOST_CELLS:
            raise FieldError(f"the ages and durations make over {_MOST_CELLS:,} cells", "rows")
        return self


class TerminationRow(Schema):
    duration: Years
    """Years in claim from which the factor holds, until the next row for the same `to`."""
    factor: Factor
    """Multiplies the rates of leaving the claim. It is 1 before the first row."""
    to: State | None = None
    """Only for moves into this state, such as recovery. Default: every way out."""
    onset_age: Age | None = None
    """Only for claims that begin from this age, until the next one given for the same `to`.
    Default: at any age."""


class Termination(Schema):
    """How the rates of recovery and death depend on the time in claim."""

    usual = ("rows",)

    states: StateList
    """The states of a claim. Moving among them does not restart its clock."""
    rows: Annotated[list[TerminationRow], Field(max_length=5_000)] = []
    """Factors by duration. Rows with and without `to`, or `onset_age`, multiply together."""
    table: Annotated[TerminationTable, Referable()] | None = later_field()
    """Rates of leaving by all ways together, on which the factors act. The move to `table_to` takes
    what the model's other ways out leave of them."""
    table_to: State | None = later_field()
    """Default: the model's first state, which is recovery."""

    @property
    def durations(self) -> list[float]:
        own = {row.duration for row in self.rows}
        return sorted(own.union(self.table.durations if self.table else ()))

    @property
    def onset_ages(self) -> list[float]:
        own = {row.onset_age for row in self.rows if row.onset_age is not None}
        return sorted(own.union(self.table.onset_ages if self.table else ()))

    def factors(self, target: str | None, durations: Array) -> Array:
        """`[onset, duration]`: from the rows for one `to`; first for onsets before all the ages."""
        curves: dict[float | None, list[tuple[float, float]]] = {None: []}
        for row in self.rows:
            if row.to == target:
                curves.setdefault(row.onset_age, []).append((row.duration, row.factor))

        def curve(rows: list[tuple[float, float]]) -> Array:
            starts, values = np.array([(-1, 1), *sorted(rows)], dtype=float).T
            return np.asarray(values[interval_of(starts, durations)])

        by_onset = [curve([])]
        for age in self.onset_ages:
            by_onset.append(curve(curves[age]) if age in curves else by_onset[-1])
        return np.stack(by_onset) * curve(curves[None])

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if not (self.rows or self.table):
            raise FieldError("give at least one row, or a table", "rows")
        if self.table_to and not self.table:
            raise FieldError("goes with a table", "table_to")
        keys = ((row.duration, row.to, row.onset_age) for row in self.rows)
        require_distinct(keys, "the row", "rows")
        return self
