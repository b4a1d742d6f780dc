"""The parts of a pricing basis that lie outside the model: interest, lapse, selection, trend."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from sojourn.core.arrays import Array
from sojourn.core.kept import Kept
from sojourn.limits import Limits
from sojourn.parameters.compiled.grid import Rows, gather
from sojourn.parameters.compiled.schedule import States, TableSchedule
from sojourn.parameters.kit.marks import Holds
from sojourn.parameters.kit.references import Referable
from sojourn.parameters.kit.schema import (
    AgeRange,
    FieldError,
    Fraction,
    Growth,
    LivingState,
    Moment,
    Parameter,
    Schema,
    State,
    later_field,
    require_distinct,
)
from sojourn.parameters.types.model import Compiled
from sojourn.parameters.types.product import Factor, Span, StateList
from sojourn.parameters.types.scenarios import Adjustment

Rate = Annotated[float, Field(ge=-0.5, le=1), Holds.PERCENT]


class SpotRate(Schema):
    term: Span
    """Years from the valuation date."""
    rate: Rate
    """The annual effective spot rate, as a fraction."""


class SpotCurve(Parameter):
    """Forward rates are constant between terms, and the last spot rate holds beyond them."""

    type: Literal["spot_curve"]
    rows: Annotated[list[SpotRate], Field(min_length=1, max_length=2_400)]
    """One for each term."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        require_distinct((row.term for row in self.rows), "the term", "rows", "term")
        return self


def _kind_of_interest(value: Any) -> str:
    return "(curve)" if isinstance(value, dict | Parameter) else "(flat)"


Interest = Annotated[
    Annotated[Rate, Tag("(flat)")] | Annotated[SpotCurve, Referable(), Tag("(curve)")],
    Discriminator(_kind_of_interest),
]


def rates_of(interest: float | SpotCurve) -> list[float]:
    """A flat rate, or a curve's lowest and highest."""
    if isinstance(interest, SpotCurve):
        return [min(row.rate for row in interest.rows), max(row.rate for row in interest.rows)]
    return [interest]


class LapseRow(Schema):
    policy_year: Annotated[int, Field(ge=1, le=200)]
    """Counted from 1. The row runs to the next row's year, and the last holds for ever."""
    value: Fraction
    """The chance of lapsing in the year."""


_LAPSES = Kept[TableSchedule](most=64)


class LapseTable(Compiled[TableSchedule]):
    """Lapse by policy year. In an adjustment of it, `ages` are policy years."""

    type: Literal["lapse_table"]
    rows: Annotated[list[LapseRow], Field(min_length=1)]
    """Starting with policy year 1."""
    timing: Literal["anniversary", "continuous"] = "anniversary"
    """At the year's end, before the next premium; or at a constant rate through the year."""
    states: StateList | None = None
    """The states in which policies lapse. Default: the living states that are not claims."""
    when_paid_up: bool | None = later_field()
    """Whether a policy that has no premium left to pay still lapses. Default: it does, with a
    warning where that matters."""

    def compile(self, limits: Limits) -> TableSchedule:
        require_distinct((row.policy_year for row in self.rows), "the year", "rows", "policy_year")
        rows = tuple(sorted((row.policy_year, row.value) for row in self.rows))
        if rows[0][0] != 1:
            raise FieldError("there is no row for policy year 1", "rows")
        return _LAPSES.get((rows, limits.max_cells), lambda: self._by_year(np.array(rows), limits))

    @staticmethod
    def _by_year(rows: Array, limits: Limits) -> TableSchedule:
        years, values = rows.T
        every = np.arange(1.0, 201)
        place = np.arange(len(every))
        none = np.full(len(every), np.nan)
        held = values[np.searchsorted(years, every, side="right") - 1]
        return TableSchedule(
            states=States.of(["in_force", "lapsed"], [("in_force", "lapsed")]),
            grid=gather(Rows(place, place, none, none, 0 * place, held), every, ["lapse"], limits),
            widths=np.ones(len(every)),
            is_rate=np.zeros(len(every), dtype=bool),
        )


class _OnTransitions(Schema):
    usual = ("from", "to")

    from_: LivingState | None = Field(None, alias="from")
    """Only transitions out of this state. Default: all."""
    to: State | None = None
    """Only transitions into this state. Default: all."""


class Selection(_OnTransitions):
    """The effect of underwriting."""

    factors: Annotated[list[Factor], Field(min_length=1, max_length=200)]
    """Multiply the values, in their own measure, in policy years 1, 2, ...; later years have 1."""


class Improvement(_OnTransitions):
    """A trend in mortality or morbidity."""

    annual_change: Growth
    """Compound change per calendar year: -0.01 is an improvement of 1% a year."""
    base_year: Moment
    """The calendar year that the model's own values are for."""
    ages: AgeRange | None = None
    """The first and last age, in years, both included. Default: all."""

    def as_adjustment(self) -> Adjustment:
        return Adjustment.model_validate(self.model_dump())
