"""Counts of people that a request gives, and their sums by age and state."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from sojourn.core.arrays import Array
from sojourn.core.tolerances import NEAR_AGE
from sojourn.errors import InvalidRequestError
from sojourn.parameters.kit.schema import Age, Amount, LivingState, Schema, Year, listing
from sojourn.parameters.types.population_table import Headcount


class Entrants(Schema):
    year: Year
    """The calendar year in which they make up the youngest age."""
    state: LivingState | None = None
    """Their state. Default: as the model has them at that age."""
    count: Amount
    """The number of people."""


class Migrants(Schema):
    year: Year
    """The calendar year in which they are first counted."""
    age: Age
    """Their age then, in years."""
    state: LivingState | None = None
    """Their state. Default: in proportion to those of that age."""
    count: Annotated[float, Field(ge=-1e15, le=1e15)]
    """Net arrivals over the step that ends in that year. Negative for net departures."""


class Total(Schema):
    year: Year
    """The calendar year."""
    age: Age | None = None
    """The age, in years. Default: all ages together."""
    count: Amount
    """The number of people that there must be."""


def tally(
    rows: Sequence[Headcount | Entrants | Migrants | Total],
    field: str,
    years: Array,
    ages: Array,
    states: Sequence[str],
) -> Array:
    """`[year, age, state]`, with one more state for rows that give none. Later years are left
    out."""
    counts = np.zeros((len(years), len(ages), len(states) + 1))
    seen = set()
    for index, row in enumerate(rows):
        year = getattr(row, "year", years[0])
        age = getattr(row, "age", None)
        state = getattr(row, "state", None)
        if state is not None and state not in states:
            raise InvalidRequestError(
                f"{state!r} is not one of the living states {listing(states)}",
                f"{field}/{index}/state",
            )
        if (year, age, state) in seen:
            raise InvalidRequestError("another row is for the same people", f"{field}/{index}")
        seen.add((year, age, state))
        if year <= years[-1]:
            first = 1 if hasattr(row, "year") else 0
            at = first + _place(years[first:], year, f"{field}/{index}/year")
            place = 0 if age is None else _place(ages, age, f"{field}/{index}/age")
            counts[at, place, len(states) if state is None else states.index(state)] = row.count
    return counts


def _place(axis: Array, value: float, pointer: str) -> int:
    found = np.flatnonzero(np.abs(axis - value) < NEAR_AGE)
    if not found.size:
        raise InvalidRequestError(
            f"must be one of {listing(axis.tolist(), 4)}, not {value:g}", pointer
        )
    return int(found[0])
